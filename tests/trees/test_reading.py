"""Files as people save them."""

import gzip
import io
import sys
import tracemalloc

import numpy as np
import pytest
from Bio import AlignIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import jboot as jb
from jboot.trees import _text
from tests.trees.cases import evolved, nexus, woodmouse

CLEAN = {"Mus musc": "ACGTACGTAC-T", "Éléphant": "ACGTNCGTACRT", "rat": "ACCTACGAACGT"}
FILES = {
    "fasta": "; mice\n>Mus musc\nACGTAC\nGTAC-T\n>Éléphant\nACGTNC GTACRT\n> rat\nACCTACGAACGT\n",
    "strict": " 3 12\nMus musc  ACGTACGTAC-T\nÉléphant  ACGTNCGTACRT\nrat       ACCTACGAACGT\n",
    "interleaved": "3 12 I\nMus musc  ACG TAC\nÉléphant  ACG TNC\nrat       ACC TAC\n"
    "\nGTAC-T\nGTACRT\nGAACGT",
    "wrapped": "3 12\nMus musc  ACGTAC\nGTAC-T\nÉléphant  ACGTNC\nGTACRT\nrat  ACCTAC\nGAACGT\n",
    "one space": "3 12\nMus musc ACGTACGTAC-T\nÉléphant ACGTNCGTACRT\nrat ACCTACGAACGT\n",
    "dots": "3 12\nMus musc  ACGTACGTAC-T\nÉléphant  ....N.....R.\nrat       ..C....A..G.\n",
    "nexus": "#NEXUS\n[a note]\nbegin data;\ndimensions ntax=3 nchar=12;\nformat datatype=dna gap=-;\n"
    "matrix\n'Mus musc' ACGTACGTAC-T\nÉléphant ACGTNCGTACRT\nrat ACCTAC\nGAACGT\n;\nend;\n"
    "begin trees;\ntree broken = ((;\nend;\n",
    "nexus blocks": "#nexus\nBEGIN TAXA;\nDIMENSIONS NTAX=3;\nTAXLABELS 'Mus musc' Éléphant rat;\nEND;\n"
    "BEGIN CHARACTERS;\nDIMENSIONS NCHAR=12;\nFORMAT DATATYPE=DNA MATCHCHAR=. GAP=- INTERLEAVE;\nMATRIX\n"
    "'Mus musc' ACGTAC\nÉléphant ....N.\nrat ..C...\n\n"
    "'Mus musc' GTAC-T\nÉléphant ....R.\nrat .A..G.\n;\nEND;",
    "pir": ">DL;Mus musc\nthe house mouse\nACGTAC\nGTAC-T*\n>DL;Éléphant\na cat\nACGTNC GTACRT\n*\n"
    ">DL;rat\nrat\nACCTACGAACGT*\n",
    "clustal": "CLUSTAL W (1.83)\n\nMus musc  ACGTAC 6\nÉléphant  ACGTNC 6\nrat       ACCTAC 6\n"
    "          ** * *\n"
    "\nMus musc  GTAC-T 11\nÉléphant  GTACRT 12\nrat       GAACGT 12\n          * ** *\n",
}
SAVED = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "lower case": lambda text: text.replace("ACG", "acg").replace("GTA", "gta").encode(),
    "rna": lambda text: text.replace("GTA", "GUA").replace("CCT", "CCU").encode(),
    "accents apart": lambda text: text.replace("É", "E\u0301").encode(),
} | {
    name: lambda text, name=name: text.encode(name)
    for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")
}


@pytest.mark.parametrize("layout", FILES)
def test_every_layout_reads_the_same_however_it_is_saved(read, layout):
    for way, save in SAVED.items():
        if (layout, way) == ("pir", "blank lines"):  # a blank line may be a description
            with pytest.raises(ValueError, match="blank lines hide"):
                read(save(FILES[layout]))
            continue
        found = read(save(FILES[layout]))
        assert dict(zip(found.names, found.sequences, strict=True)) == CLEAN, way
        assert found.n_sites == 12


@pytest.mark.parametrize(
    "kind", ["fasta", "phylip", "phylip-sequential", "phylip-relaxed", "nexus", "clustal"]
)
@pytest.mark.parametrize("n_sites", [7, 50, 173])
def test_what_biopython_writes_is_read_back(read, kind, n_sites):
    sequences = {f"GATTACAGT{name[1]}": text for name, text in evolved(5, n_sites).items()}
    alignment = AlignIO.read(io.StringIO("".join(f">{n}\n{s}\n" for n, s in sequences.items())), "fasta")
    for record in alignment:
        record.annotations["molecule_type"] = "DNA"
    assert read(format(alignment, kind)) == jb.trees.Alignment(sequences)


def test_long_relaxed_names(read):
    found = read("2 4\nHomo sapiens neanderthalensis   AC GT\nPan_troglodytes_verus\tACGA\n")
    assert found.names == ("Homo sapiens neanderthalensis", "Pan_troglodytes_verus")
    assert read("2 4\nfirst\nACGT\nsecond\nACGA\n").names == ("first", "second")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("2 6\nM. m.  AC\tG\nR.r.\t..T\nT\tAC\n..G", {"M. m.": "ACGTAC", "R.r.": "ACTTAG"}),
        ("2 4\nMus  musc ACGT\nRattus ratACGA\n", {"Mus  musc": "ACGT", "Rattus rat": "ACGA"}),
        ("2 4 I\na A\nt GC\nc AC\nGT\n", {"a": "AcAC", "t": "GCGT"}),
        ("2 4 S\na A\nt GC\nc AC\nGT\n", {"a": "AtGC", "c": "ACGT"}),
        ("2 4\na AC\nb ACGA\nGT\n", {"a": "ACGT", "b": "ACGA"}),
        ("2 6\na 01\nb 11\n01 10\n00 11\n", {"a": "010110", "b": "110011"}),
        ("CLUSTAL\nMUSCLE AC\n b  ACG\n\nb  A\nMUSCLE  GT", {"MUSCLE": "ACGT", "b": "ACGA"}),
    ],
)
def test_files_that_biopython_alone_refuses(read, content, expected):
    assert read(content) == jb.trees.Alignment(expected)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "mice").write_bytes(FILES["fasta"].encode())
    assert jb.trees.read_alignment("~/mice") == jb.trees.Alignment(CLEAN)


def test_the_woodmouse_file(reference):
    found, expected = woodmouse(reference), reference.expected("trees")["woodmouse"]
    assert (list(found.names), found.n_sites) == (expected["taxa"], expected["n_sites"])
    assert {letter: "".join(found.sequences).count(letter) for letter in "ACGNT"} == expected["char_counts"]
    assert np.isfinite(found.coded()).all(0).sum() == expected["n_complete_sites"]


def in_each_format(*pairs):
    rows = "\n".join(f"{name:<10}{text}" for name, text in pairs)
    return ["".join(f">{n}\n{s}\n" for n, s in pairs), f"3 4\n{rows}", nexus(rows), f"CLUSTAL\n\n{rows}"]


@pytest.mark.parametrize("text", ["ACG", "ACGTT"])
def test_an_unequal_length_names_the_sequence(read, text):
    for content in in_each_format(("one", "ACGT"), ("odd", text), ("cat", "ACGT")):
        with pytest.raises(ValueError, match=r"file: .*(odd.*length|length.*odd)"):
            read(content)


def test_a_duplicate_is_named(read):
    for content in in_each_format(("twin", "ACGT"), ("one", "ACGA"), ("twin", "ACGT")):
        with pytest.raises(ValueError, match=r"'twin'.*duplicate"):
            read(content)


def test_nexus_quotes_signs_and_coded_characters(read):
    found = read(nexus("'it''s (x), y' 01(01)1\nb 0{0 1}1#\nc 1101", "datatype=standard missing=#"))
    assert found == jb.trees.Alignment({"it's (x), y": "01?1", "b": "0?1?", "c": "1101"})
    found = read(nexus('a(1) A{CG}GT\nHIV-1/x ACGT\n"b {x}" ACGT'))
    assert found == jb.trees.Alignment({"a(1)": "A?GT", "HIV-1/x": "ACGT", "b {x}": "ACGT"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n \n", "empty"),
        ("name,sequence\na,ACGT\n", "no known format"),
        (">a\n>b\n", "no sites"),
        (">a\nACGT\n>\nACGT\n", "number 2 has no name"),
        (">a\nAC!T\n>b\nACGT\n", "'a' has '!' at site 3"),
        ("3 4\na ACGT\nb ACGT\n", "promises 3 sequences"),
        ("2 4\na ACGT\nb ACGT\nc ACGT\n", "promises 2 sequences, but the file has 3"),
        ("2 4\nMus musc  ACGT ACGT\nrat  ACGT\n", "'Mus musc' has length 8"),
        ("CLUSTAL\n\na  ACGT ACGT\nb  ACGT ACGA\n", "is not a name followed by a sequence"),
        ("2 4\na ACGT\nb ACGT\n" * 2, "several"),
        ("2 4\na AC\u2013T\nb ACGT\n", "'a' has '\u2013' at site 3"),
        ("CLUSTAL O(1.2.4) multiple sequence alignment\n\na  ACGT\nb  ACGT\n" * 2, "several"),
        ("CLUSTAL\n\na  AC\na  AG\nb  AC\nb  AT\n", "'a' is a duplicate"),
        ("CLUSTAL\n", "no sequences"),
        ("2 4\nMus musc  ACGT\nE. coli  ACGTT\n", "'E. coli' has length 5"),
        (nexus("a AC\u2013T\nb ACGT\nc ACGT"), "'a' has '\u2013' at site 3"),
        (nexus("a 1 2 3 4\nb 1 2 3 5\nc 1 2 3 6", "datatype=Continuous"), "numbers, not sequences"),
        ("2 4\na A\nt GC\nc AC\nGT\n", "both as interleaved and as sequential"),
        ("#NEXUS\nbegin trees;\nend;\n", "no DATA"),
        (nexus("a ACGT\nb ACGT"), "too few taxa"),
        (nexus("a AC\nG\nb AC\nGT\nc AC\nGT"), "'a' does not end at length NCHAR=4"),
        (nexus("a ACGT\nb ACGT\nc ACGT", "datatype=dna transpose"), "transposed"),
        (nexus("a ACGT\nb ACGT\nc ACGT") + nexus("a ACGT\nb ACGT\nc ACGT")[7:], "several"),
        ("# STOCKHOLM 1.0\na ACGT\nb ACGT\n//\n", "looks like Stockholm"),
        ("#MEGA\n!Title mice;\n#a\nACGT\n#b\n...A\n", "looks like MEGA"),
        ("PileUp\n\n MSF: 4 Type: N Check: 0 ..\n//\na ACGT\n", "looks like MSF"),
        ("mice.msf  MSF: 4  Type: N  Check: 0 ..\n//\na ACGT\n", "looks like MSF"),
        ("@a\nACGT\n+\n>III\n@b\nACGT\n+\nIIII\n", "looks like FASTQ"),
        ("#FormatVersion Mauve1\n> 1:1-4 +\nACGT\n> 2:1-4 +\nACGT\n", "looks like XMFA"),
        (">a\nMKVL\n>b\nMKqqV-\n", "is A3M"),
        ("#A3M#\n>a\nMqKVL\n>b\nMKVqL\n", "is A3M"),
        (">ss_pred\nCHHC\n>a\nMKVL\n>b\nMKIL\n", "'ss_pred' describes a structure"),
        (">P1;a\nMKVL*\n>P1;b\nMKIL*\n", "'a' needs a line of description"),
        (">P1;a\nx\nMKVL*\n>P1;b\ny\nMKIL\n", "'b' needs a line of description"),
        (">DL;a\nACGT\nTGCA*\n>DL;b\nACGA\nTGCA*\n", "looks like part of the sequence"),
        (">P1;a\nx\nACGT*\n>DL;b\ny\nACGA*\n", "nucleotides and others protein"),
        (gzip.compress(b">a\nACGT\n")[:-6], "gzip file is damaged"),
        (FILES["fasta"].encode("cp1252"), "line 5 is not utf-8.*encoding="),
    ],
)
def test_a_bad_file_gets_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_code_page_can_be_named(read):
    assert read(FILES["fasta"].encode("cp1252"), encoding="cp1252") == jb.trees.Alignment(CLEAN)


@pytest.mark.parametrize("layout", ["fasta", "clustal"])
def test_without_biopython_the_error_says_how_to_install_it(read, monkeypatch, layout):
    monkeypatch.setitem(sys.modules, "Bio", None)
    with pytest.raises(ImportError, match="pip install biopython"):
        read(FILES[layout])


def test_pir_declares_the_alphabet_and_describes_each_sequence(read):
    found = read(">P1;a\nfirst one\nACDN\nACDN*\nC; a comment\n\n>F1;b\n\nANDCACDN\n*\n")
    assert (found.names, found.sequences) == (("a", "b"), ("ACDNACDN", "ANDCACDN"))
    assert jb.trees.distances(found, distance="raw")[0, 1] == 0.25
    records = [SeqRecord(Seq(text), name, name, "a mouse") for name, text in evolved(3, 130).items()]
    assert read("".join(format(record, "pir") for record in records)) == jb.trees.Alignment(evolved(3, 130))
    with pytest.warns(jb.ResamplingWarning, match="read as FASTA"):
        assert read(">F1;size=2\nACGT\n>D1;size=5\nACGA\n").names == ("F1;size=2", "D1;size=5")


def test_a3m_is_known_by_its_name_where_its_rows_are_of_one_length(tmp_path):
    path = tmp_path / "hits.a3m"
    path.write_text(">a\nMqKVL\n>b\nMKVqL\n")
    with pytest.raises(ValueError, match="is A3M"):
        jb.trees.read_alignment(path)
    path.write_text(">a\nMKVL\n>b\nMK-L\n")
    assert jb.trees.read_alignment(path).sequences == ("MKVL", "MK-L")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"2 {10**9}\na ACGT\nb ACGT\n", "has length 4"),
        (f"{10**9} 4\na ACGT\nb ACGT\n", "2 lines follow"),
        (nexus("a ACGT\nb ACGT\nc ACGT", n_sites=10**12, commands="eliminate 1-.\\3;"), "has length 4"),
        (nexus("a ACGT\nb ACGT\nc ACGT").replace("ntax=3", f"ntax={10**12}"), "too few taxa"),
        pytest.param(gzip.compress(b"A" * 2**22) * 5000, "unpacks to over 100 MB", id="21 GB in gzip"),
    ],
)
def test_false_sizes_are_refused_before_anything_large_is_made(read, content, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


def test_a_file_beyond_memory_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(_text, "_COPIES", 10**15)
    with pytest.raises(ValueError, match=r"of text would take.*fewer sequences"):
        read(b"\xff is not decoded")


def test_variable_sites_keep_the_meaning_of_their_letters():
    gapped = jb.trees.Alignment({"a": "ACGT", "b": "AC..", "c": "ACAA"})
    assert gapped.variable_sites().sequences == ("GT", "..", "AA")
    protein = jb.trees.Alignment({"a": "LEFKSA", "b": "LEFRTA", "c": "LEFKTG"}).variable_sites()
    assert jb.trees.distances(protein, distance="raw")[0] == pytest.approx([0, 2 / 3, 2 / 3])
    with pytest.raises(ValueError, match="needs DNA"):
        jb.trees.distances(protein)


def test_what_is_no_alignment_or_coding():
    with pytest.raises(TypeError, match="dict from names to sequences"):
        jb.trees.Alignment(None)
    for coding in ({}, [1, 2, 5, 6]):
        with pytest.raises(TypeError, match="dict from letters to numbers"):
            jb.trees.Alignment(CLEAN).coded(coding)


def test_variable_sites_and_codings():
    alignment = jb.trees.Alignment({"a": "AAC-G", "b": "AGCTU", "c": "ANNTG"})
    assert alignment.variable_sites().sequences == ("AG", "GT", "NG")
    np.testing.assert_array_equal(alignment.coded()[0], [1, 1, 5, np.nan, 2])
    np.testing.assert_array_equal(alignment.coded({"a": 0, "g": 0, "c": 1, "u": 1})[1], [0, 0, 1, 1, 1])
