"""From a file's text to its format, and so to its alignment."""

import os
import re

from jboot._archive import check_path
from jboot._arrays.keywords import explains_keywords
from jboot.trees._alignment import Alignment
from jboot.trees._alphabets import Alphabet, read_alphabet
from jboot.trees._clustal import TITLE, read_clustal
from jboot.trees._fasta import read_fasta_or_pir
from jboot.trees._nexus import read_nexus
from jboot.trees._phylip import HEADER, read_phylip
from jboot.trees._records import Records
from jboot.trees._text import read_text

_OTHER_FORMATS = {
    "Stockholm": r"#\s*STOCKHOLM",
    "MEGA": r"#MEGA\b",
    "MSF": r"PileUp|!![AN]A_MULTIPLE|.*\bMSF:\s*\d",
    "MAF": r"##maf",
    "XMFA": r"#FormatVersion",
    "FASTQ or SAM": "@",
    "GenBank": r"LOCUS\s",
}
"""How the first lines of formats that are not read begin."""


@explains_keywords
def read_alignment(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    alphabet: str | None = None,
    dots: str | None = None,
) -> Alignment:
    """Read a FASTA, PHYLIP, NEXUS, Clustal or PIR file, which may be gzipped. Its content tells the format.

    Args:
        path: The file. The name of a FASTA sequence is the whole of its title line.
        encoding: Needed only for a legacy code page, such as "cp1252". UTF-8, -16 and -32 are found.
        alphabet: "dna", "rna", "protein" or "standard". By default it is the one that a NEXUS or PIR file
            declares, and otherwise it is guessed from the letters.
        dots: As for `Alignment`, for any dots whose meaning the file does not declare.

    Returns:
        The `Alignment`, without any sites that a NEXUS file eliminates or excludes.
    """
    file, chosen = check_path(path), read_alphabet(alphabet)
    try:
        records = _parse(read_text(file, encoding), chosen, is_named_a3m=".a3m" in file.suffixes)
        return Alignment(records, alphabet=chosen, dots=dots)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _parse(text: str, alphabet: Alphabet | None, *, is_named_a3m: bool) -> Records:
    # A file that went through two conversions to Windows has \r\r\n.
    every_line = re.split("\r{0,2}\n|\r", text) if "\r" in text else text.split("\n")
    lines = [line.rstrip() for line in every_line if line.strip()]
    if not lines:
        raise ValueError("the file is empty")
    first = lines[0].strip()
    if first.upper().startswith("#NEXUS"):
        return read_nexus("\n".join(lines), alphabet)
    if HEADER.match(first):
        return Records(read_phylip(lines))
    if TITLE.match(first):
        return Records(read_clustal(lines))
    uncommented = (line for line in map(str.strip, lines) if line[0] not in ";#")
    if next(uncommented, "").startswith(">") and not re.match(_OTHER_FORMATS["XMFA"], first):
        return read_fasta_or_pir(every_line, is_named_a3m=is_named_a3m)
    for name, start in _OTHER_FORMATS.items():
        if re.match(start, first[:200], re.IGNORECASE):
            raise ValueError(
                f"the file looks like {name}, which is not read; save it as aligned FASTA, "
                "or pass the alignment that Biopython reads from it"
            )
    raise ValueError(
        f"the first line, {first[:40]!r}, starts no known format: FASTA and PIR start "
        "with >, PHYLIP with two numbers, NEXUS with #NEXUS and Clustal with CLUSTAL"
    )
