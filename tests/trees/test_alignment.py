"""Alphabets, dots, and Biopython's objects."""

import io

import numpy as np
import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import MutableSeq, Seq
from Bio.SeqRecord import SeqRecord

import jboot as jb
from jboot._arrays.digests import digest
from jboot.trees._taxa import read_taxa
from tests.trees.cases import FIVE, nexus


def raw(data):
    return jb.trees.distances(data, distance="raw")[0, 1]


@pytest.mark.parametrize(
    ("alphabet", "distance"), [("standard", 3 / 6), ("Protein", 2 / 5), ("dna", 1 / 4), ("rna", 1 / 4)]
)
def test_an_argument_names_the_alphabet(read, alphabet, distance):
    found = jb.trees.Alignment({"a": "ACUBDA", "b": "acgdna"}, alphabet=alphabet)
    assert read(">a\nACUBDA\n>b\nacgdna\n", alphabet=alphabet) == found
    assert raw(found) == pytest.approx(distance)


@pytest.mark.parametrize(
    ("first", "second", "alphabet", "message"),
    [
        ("ABCDABCD", "ADCBADCB", "dna", "taken for DNA"),
        ("019AB", "019BA", "protein", "mix digits and letters"),
    ],
)
def test_a_doubtful_guess_draws_a_warning(first, second, alphabet, message):
    with pytest.warns(jb.ResamplingWarning, match=f"{message}.*alphabet="):
        assert jb.trees.Alignment({"a": first, "b": second}).alphabet == alphabet


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphabet": "amino"}, "alphabet must be one of"),
        ({"alphabet": "dna"}, "'b' has 'L' at site 2"),
        ({"alphabet": "protein"}, "'b' has '1' at site 3"),
        ({"dots": True}, "dots must be one of"),
        ({"dots": "match"}, "has a dot too"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jb.trees.Alignment({"a": "A.GT", "b": "AL1T"}, **options)


@pytest.mark.parametrize("second", ["A......C", "ACGT.CGA", "A......."])
def test_dots_that_may_be_matches_draw_a_warning(read, second):
    content = f">a\nACGTACGT\n>b\n{second}\n"
    with pytest.warns(jb.ResamplingWarning, match="dots='match'"):
        assert read(content).sequences[1] == second
    assert read(content, dots="gap").sequences[1] == second
    assert raw(read(content, dots="match")) == (0 if second.endswith(".") else 0.125)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("ACGTACGT", ".......C", "ACGTACGC"),
        ("acgtacgt", ".......c", "ACGTACGC"),
        ("ACGT", "AC..", "AC.."),
        ("A.GTA", "ACG.A", "ACG.A"),
        ("MKvlE", "LR..D", "LR..D"),
    ],
)
def test_dots_whose_meaning_is_plain(first, second, expected):
    assert jb.trees.Alignment({"a": first, "b": second}).sequences[1] == expected


def test_biopythons_objects_are_alignments():
    sequences = {"a": "ACGTACGT", "b": "ACGTACGA", "c": "AC--ACTT"}
    text, expected = "".join(f">{n} a mouse\n{s}\n" for n, s in sequences.items()), jb.trees.tree(sequences)
    for make in (
        lambda file: AlignIO.read(file, "fasta"),
        lambda file: Align.read(file, "fasta"),
        lambda file: SeqIO.parse(file, "fasta"),
        lambda file: list(SeqIO.parse(file, "fasta")),
        lambda file: SeqIO.to_dict(SeqIO.parse(file, "fasta")),
        lambda file: {record.id: MutableSeq(record.seq) for record in SeqIO.parse(file, "fasta")},
    ):
        assert jb.trees.Alignment(make(io.StringIO(text))) == jb.trees.Alignment(sequences)
        assert jb.trees.tree(make(io.StringIO(text))).newick() == expected.newick()


@pytest.mark.slow
def test_support_takes_biopythons_records():
    records = [SeqRecord(Seq(text), name) for name, text in FIVE.items()]
    found, expected = (jb.trees.support(d, distance="raw", key=0, n_resamples=500) for d in (records, FIVE))
    assert found.newick() == expected.newick()


def test_a_pairwise_alignment_has_numbers_for_names():
    alignment = Align.Alignment(["ACGT", "AGT"], np.array([[0, 1, 2, 4], [0, 1, 1, 3]]))
    assert jb.trees.Alignment(alignment) == jb.trees.Alignment({"0": "ACGT", "1": "A-GT"})


def test_the_molecule_type_of_records_is_honored():
    alignment = AlignIO.read(io.StringIO(nexus("a ACDN\nb ACND", "datatype=protein", n_taxa=2)), "nexus")
    assert raw(alignment) == 0.5
    alignment[0].annotations = {"molecule_type": "genomic DNA"}
    with pytest.raises(ValueError, match="nucleotides and others protein"):
        raw(alignment)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (">a\nACGU\n>b\nacn-\n>c\nRCGA\n", "c972e85a5c5f8c0c"),
        (nexus("a MKVX\nb MBI-\nc LKV*", "datatype=protein"), "df7a38e707dee20d"),
        (
            nexus("a 01(01)2\nb ..1.\nc 11-0", 'datatype=standard symbols="012" matchchar=.'),
            "09bc2cf48d6f2b12",
        ),
    ],
    ids=["dna", "protein", "standard"],
)
def test_checkpoints_of_d245483_know_their_alignments(read, content, expected):
    patterns = read_taxa(read(content), "raw", "pairwise", None, None).patterns
    assert digest([patterns.values, patterns.of_site]).startswith(expected)
