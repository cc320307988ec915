"""FASTA files, and the formats that also start each sequence with a >."""

import io
import re
import string

from jboot._extras import require
from jboot._status import warn
from jboot.trees._alphabets import Alphabet
from jboot.trees._dots import is_a2m
from jboot.trees._records import Pairs, Records, common_alphabet

_PIR_ALPHABETS: dict[str, Alphabet | None] = {"P1": "protein", "F1": "protein", "XX": None}
_PIR_ALPHABETS |= dict.fromkeys(("D1", "DL", "DC", "RL", "RC", "N1", "N3"), "dna")
_PIR_TITLE = re.compile(rf">\s*({'|'.join(_PIR_ALPHABETS)});(.*)", re.IGNORECASE)
_ANNOTATIONS = re.compile(r"(ss_pred|ss_conf|ss_dssp|sa_dssp)\b")
"""HH-suite adds these rows to an alignment."""
_WITHOUT_INSERTIONS = str.maketrans("", "", string.ascii_lowercase + ".")


def read_fasta_or_pir(lines: list[str], *, is_named_a3m: bool) -> Records:
    """From all the lines, as a blank one may be the description of a PIR entry."""
    lines = [line.strip() for line in lines]
    titles = [line for line in lines if line.startswith(">")]
    if all(map(_PIR_TITLE.match, titles)):
        if any(line.endswith("*") for line in lines):
            return _read_pir(lines)
        note = (
            "The titles are those of a PIR file, but no sequence ends in *. So the file is read as FASTA, "
            "with the line after a title as part of its sequence. If it is PIR, end each sequence with *."
        )
        warn([note])
    parser = require("Bio.SeqIO.FastaIO", "to read a FASTA file").SimpleFastaParser
    uncommented = "\n".join(line for line in lines if line and line[0] not in ";#")
    pairs = [(title.strip(), text) for title, text in parser(io.StringIO(uncommented))]
    _check_not_a3m(pairs, is_declared=is_named_a3m or "#A3M#" in lines)
    return Records(pairs)


def _check_not_a3m(pairs: Pairs, *, is_declared: bool) -> None:
    """A3M writes insertions in lower case, and leaves out the gaps that would line them up."""
    if annotation := next((name for name, _ in pairs if _ANNOTATIONS.match(name)), None):
        raise ValueError(f"the row {annotation!r} describes a structure, and is no sequence; remove it")
    texts = [text for _, text in pairs]
    is_ragged = len(set(map(len, texts))) > 1
    if not (is_ragged or is_declared):
        return
    n_matches = {len(text.translate(_WITHOUT_INSERTIONS)) for text in texts}
    if len(n_matches) > 1 or 0 in n_matches:
        return
    if is_ragged or (all(map(str.isascii, texts)) and not is_a2m(texts)):
        raise ValueError(
            "the file is A3M, whose lower-case letters are insertions that are not aligned; "
            "remove them, or convert the file to A2M or aligned FASTA"
        )


def _read_pir(lines: list[str]) -> Records:
    """An entry is a title, one line of description, and a sequence that ends in a star."""
    starts = [number for number, line in enumerate(lines) if line.startswith(">")]
    pairs, alphabets, descriptions = [], [], []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        code, _, name = (part.strip() for part in lines[start][1:].partition(";"))
        description, *body = lines[start + 1 : end] or [""]
        # MODELLER puts lines of comments and references between the entries.
        text = "\n".join(line for line in body if not line.startswith(("C;", "R;", "#", ";"))).rstrip()
        if not text.endswith("*"):
            raise ValueError(f"the PIR entry {name!r} needs a line of description, then a sequence, then a *")
        if not description and "\n\n" in text.lstrip():
            raise ValueError(
                f"blank lines hide which line of the PIR entry {name!r} describes it; remove them"
            )
        pairs.append((name, text[:-1]))
        alphabets.append(_PIR_ALPHABETS[code.upper()])
        descriptions.append(description)
    _check_described(descriptions, [text for _, text in pairs])
    return Records(pairs, common_alphabet(alphabets))


def _check_described(descriptions: list[str], texts: list[str]) -> None:
    """Without descriptions, the first line of every sequence would be lost."""
    width = len(descriptions[0])
    is_as_wide = set(map(len, descriptions)) == {width} and width >= len(texts[0].partition("\n")[0]) > 0
    if is_as_wide and set("".join(descriptions)) <= set("-").union(*texts):
        raise ValueError(
            "the line after each PIR title must be a description, but looks like part of the sequence; "
            "put a description or a blank line there"
        )
