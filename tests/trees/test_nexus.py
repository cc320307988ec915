"""What a NEXUS file declares is honored, warned of or refused."""

import pytest

import jboot as jb
from tests.trees.cases import nexus

DNA = "a ACGTACGT\nb ACGAACCT"


def pair(rows, options="datatype=dna", **more):
    return nexus(rows, options, **{"n_taxa": 2, "n_sites": 8} | more)


def raw(alignment):
    return jb.trees.distances(alignment, distance="raw")[0, 1]


@pytest.mark.parametrize(
    ("options", "first", "second", "alphabet", "distance"),
    [
        ('datatype=standard symbols="ABCD"', "ABCDABCD", "ADCBADCB", "standard", 4 / 8),
        ('symbols = "A B C D"', "ABCDABCD", "adcbadcb", "standard", 4 / 8),
        ('datatype=Standard symbols="0~9 A~Z"', "BJXZ0UN9", "XZXZ0TN?", "standard", 3 / 7),
        ("datatype=protein", "ACDGHKMX", "ACDGKHNA", "protein", 3 / 7),
        ("DATA=PROTEIN MISS=0", "ACGTACGN", "ACGTAC0A", "protein", 1 / 7),
        ("datatype=rna", "ACGURYKM", "ACCTAAAA", "dna", 1 / 4),
        ('symbols="ACGT"', "ACGTACGN", "ACGTACCA", "dna", 1 / 7),
        ("datatype=restriction", "01010101", "0101011-", "standard", 1 / 7),
        ('datatype=standard respectcase symbols="AaBb"', "AaBbAaBb", "AABBAaBb", "standard", 2 / 8),
        ("respectcase", "AaCcAaCc", "AACCAaCc", "standard", 2 / 8),
        ('datatype=standard respectcase symbols="Nn0" missing=N', "nnN00000", "n0000000", "standard", 1 / 7),
        ('datatype=standard symbols="01" missing=N gap=_', "nN_00000", "11110000", "standard", 1 / 5),
        (
            'datatype=standard symbols="01" equate="A=0 b = 1 x=(01)"',
            "AbxB0000",
            "01100000",
            "standard",
            1 / 7,
        ),
        ('datatype=standard symbols="01" equate="E=0 e=1 F=E"', "EeF00000", "01000001", "standard", 1 / 8),
        ('datatype=dna equate="R=A 1=C" equate="Z={A G}"', "R1ZTACGT", "GCATACGT", "dna", 1 / 7),
        ("datatype=dna matchchar=.", "ACGTACGT", "A......C", "dna", 1 / 8),
        ("datatype=dna matchchar=- gap='.'", "ACGTACGT", "A---..-C", "dna", 1 / 6),
        ("datatype=dna gap=.", "ACGTACGT", "C.......", "dna", 1),
        ("datatype=dna", "A{C}GTACGT", "AG(AG)TACGT", "dna", 1 / 7),
        ('datatype=dna symbols="01"', "ACGUN010", "ACGTA011", "standard", 1 / 7),
        ('datatype=dna symbols="01"', "ACGTNACG", "ACGTAACC", "dna", 1 / 7),
        ("datatype=mixed(DNA:1-4, Protein:5-6, Standard:7-.)", "AUNCNXB1", "ATAGDAB0", "standard", 3 / 6),
        ("datatype=mixed(dna:1-.\\2,rna:2-.\\2)", "ACGTACGN", "ACGUACCA", "dna", 1 / 7),
        ("datatype=standard tokens", "0 1 0 1 0 1 0 (0 1)", "0 1 0 1 0 1 1 1", "standard", 1 / 7),
        ("labels=left transpose=no interleave=no notokens", "ACGT\nACGT", "ACGTAC\nGA", "dna", 1 / 8),
        ("items=(states) statesformat=StatesPresent", "ACGTACGT", "ACGTACGA", "dna", 1 / 8),
    ],
)
def test_the_format_is_honored(read, options, first, second, alphabet, distance):
    found = read(pair(f"a {first}\nb {second}", options))
    assert (found.alphabet, found.n_sites) == (alphabet, 8)
    assert raw(found) == pytest.approx(distance)


def test_ambiguity_codes_keep_their_letters(read):
    found = read(pair("a ACGTACGR\nb ACGTACGn", 'datatype=dna missing=N equate="R={AG}"'))
    assert found.sequences == ("ACGTACGR", "ACGTACGN")


def test_the_argument_takes_the_place_of_the_datatype(read):
    content = pair("a ACGTACGN\nb ACGTACCA", "datatype=protein")
    with pytest.raises(ValueError, match=r"are protein.*alphabet='dna'"):
        jb.trees.distances(read(content))
    assert (raw(read(content)), raw(read(content, alphabet="dna"))) == pytest.approx((2 / 8, 1 / 7))


def test_case_that_is_respected_can_be_coded(read):
    found = read(pair("a AaAaAaAa\nb AAAAAAAa", 'datatype=standard respectcase symbols="Aa"'))
    assert found.variable_sites().coded({"a": 0, "A": 1}).tolist() == [[0, 0, 0], [1, 1, 1]]


@pytest.mark.parametrize(
    ("commands", "assumptions", "kept"),
    [
        ("eliminate 2-4;", "", [1, 5, 6, 7, 8]),
        ("ELIMINATE 1 3 - .\\2;", "", [2, 4, 6, 8]),
        ("", "exset * none = ;", range(1, 9)),
        ("", "exset spare = 1-4;", range(1, 9)),
        ("", "exset * old = 1; exset*'new one' (CHARACTERS = 'a (b)') = 7-8; exset spare = 2;", range(1, 7)),
        ("", "exset * bad (vector) = 1100 0001;", range(3, 8)),
        (
            "eliminate 1;",
            "charset 3rd = 3-.\\3; charset 'odd ones' = 3rd 8; exset * x = Odd_ones;",
            [2, 4, 5, 7],
        ),
        ("", "options deftype=unord; typeset * t = unord: 1-8; wtset * w = 1: all;", range(1, 9)),
    ],
)
def test_sites_that_are_left_out(read, commands, assumptions, kept):
    blocks = f"begin assumptions; {assumptions} end;"
    found = read(pair("a 12345678\nb ........", "matchchar=.", commands=commands, blocks=blocks))
    assert found.sequences == ("".join(map(str, kept)),) * 2


def test_interleaved_blocks_may_differ_in_order(read):
    rows = "'a 1' AC\nb .G\nc TT\n\nc .A\nB A.\na_1 GT"
    found = read(nexus(rows, "datatype=dna interleaved matchchar=."))
    assert (found.names, found.sequences) == (("a 1", "b", "c"), ("ACGT", "AGAT", "TTGA"))


def test_names_and_comments(read):
    found = read(nexus("O'Brien AC[it's [very]\nodd;]GT\na(1) AC\nGT\n'x;[y]' [&z] ACGA"))
    assert found == jb.trees.Alignment({"O'Brien": "ACGT", "a(1)": "ACGT", "x;[y]": "ACGA"})
    assert read(pair("2 ACGTACGT\n1 ACGTACGA", commands="taxlabels 'a b' c;")).names == ("c", "a b")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pair(DNA, blocks="begin assumptions; wtset * w = 2: 1-3, 1: 4-8; end;"), "WTSET is not applied"),
        (pair(DNA, blocks="begin assumptions; wtset * w (vector) = 1 1 1 1 1 1 1 3; end;"), "WTSET"),
        (pair(DNA, blocks="begin assumptions; typeset * t = unord: 1-7, ord: 8; end;"), "unordered"),
        (pair(DNA, blocks="begin assumptions; options deftype=dollo; end;"), "unordered"),
        (pair(DNA, commands="options gapmode=newstate;"), "GAPMODE"),
        (pair(DNA, blocks="begin mrbayes; exclude 1-3; end;"), "EXCLUDE of the NEXUS file's MRBAYES"),
        (pair(DNA, blocks="begin paup; delete a; endblock;"), "DELETE"),
        (pair(DNA, "datatype=dna diploid"), "DIPLOID, which is not known"),
        (pair(DNA, "datatype=codon"), "DATATYPE=codon"),
        (pair(DNA, commands="reverse;"), "REVERSE, which is not known"),
        (pair(DNA, commands="taxlabels a c;"), "'b', which is not among"),
        (pair(DNA, 'datatype=standard symbols="ACG"'), "'T', which its SYMBOLS do not list"),
        (pair("a ACGTACGT\nb acgaACCT", "datatype=dna respectcase"), "RESPECTCASE"),
    ],
)
def test_what_is_not_applied_draws_a_warning(read, content, message):
    with pytest.warns(jb.ResamplingWarning, match=message):
        assert read(content).sequences == ("ACGTACGT", "ACGAACCT")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pair("a ACGTACGT\nb ACGTACGE"), "declared to be 'dna'.*'b' has 'E' at site 8"),
        (pair("ACGTACGT\nACGTACGA", "nolabels"), "NOLABELS"),
        (pair(DNA, "labels=no"), "NOLABELS"),
        (pair("a red blue 0\nb red pink 1", "tokens"), "TOKENS"),
        (pair(DNA, "items=(min max)"), "ITEMS"),
        (pair(DNA, "statesformat=frequency"), "STATESFORMAT"),
        (pair(DNA, "datatype=mixed(dna:1-4,continuous:5-8)"), "numbers, not sequences"),
        (pair(DNA, "datatype=mixed(dna:1-4,standard:6-8)"), "each site once"),
        (pair(DNA, 'equate="A=CG"'), "EQUATE"),
        (pair(DNA, "missing=no"), "MISSING must be one symbol"),
        (pair(DNA, "matchchar=T"), "nothing to match"),
        (pair("a 0101010-\nb 01010101", 'symbols="01-"'), "make '-' a state"),
        (pair(DNA, commands="eliminate 7-9;"), "no range of the sites 1 to 8"),
        (pair(DNA, commands="eliminate all;"), "leaves no site"),
        (pair(DNA, blocks="begin sets; charset x = x; exset * y = x; end;"), "'x', which is no CHARSET"),
        (pair(DNA, blocks="begin assumptions; exset * y (vector) = 01; end;"), "a 0 or a 1 for each site"),
        (pair("a ACGT\nb ACGT\na ACGT\nc ACGT", "interleave"), "'c' is not among the first NTAX=2"),
        (pair("a ACGT\nb ACGT\na ACGT\na ACGT", "interleave"), "'a' has length 12"),
        (pair(DNA + "\nc ACGTACGT"), "too many taxa"),
        (pair(DNA, n_sites="many"), "NCHAR as a positive number"),
        (pair(DNA, blocks="assumptions; exset * x = 1; end;"), "END with no BEGIN"),
        (pair("'a\n1' ACGTACGT\nb ACGTACGT"), "does not end at length"),
        (pair(DNA + " [open"), "never closed"),
        (pair(DNA + " ]"), "closes no comment"),
    ],
)
def test_what_cannot_be_honored_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
