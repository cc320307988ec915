"""PHYLIP files, which do not say where a name ends or whether the sequences are interleaved.

So each layout is tried against the sizes in the header. Biopython's readers take no dots and few kinds of
name, and do not say which sequence is too short.
"""

import re
from collections.abc import Callable
from typing import NoReturn

from jboot.trees._alphabets import read_sequence
from jboot.trees._records import Pairs

HEADER = re.compile(r"(\d+)\s+(\d+)(\s+[A-Za-z\s]*)?$")

_STRICT_WIDTH = 10

Cut = Callable[[str], list[str]]


def read_phylip(lines: list[str]) -> Pairs:
    """The names and sequences, from lines that are not blank."""
    n_taxa, n_sites = map(int, lines[0].split()[:2])
    body = [re.sub(r"[^\S ]", " ", line.replace("\t", "  ")) for line in lines[1:]]
    if any(line.split() == lines[0].split() for line in body):
        raise ValueError("the file holds several PHYLIP alignments; save each in a file of its own")
    if not 0 < n_taxa <= len(body):
        raise ValueError(f"the PHYLIP header promises {n_taxa:,} sequences, but {len(body):,} lines follow")
    options = set("".join(lines[0].split()[2:]).upper())
    for cut in _CUTS:
        layouts = {"I": _interleaved(body, cut, n_taxa), "S": _sequential(body, cut, n_sites)}
        fitting = {option: pairs for option, pairs in layouts.items() if _fits(pairs, n_taxa, n_sites)}
        if len(fitting) == 2 and fitting["I"] != fitting["S"]:
            return _choose_layout(fitting, options)
        if fitting:
            return fitting.popitem()[1]
    _explain(body, n_taxa, n_sites)


def _fits(pairs: Pairs, n_taxa: int, n_sites: int) -> bool:
    return len(pairs) == n_taxa and all(len(text) == n_sites and text.isascii() for _, text in pairs)


def _choose_layout(layouts: dict[str, Pairs], options: set[str]) -> Pairs:
    """The header may end in I for interleaved, or in S for sequential."""
    declared = [pairs for option, pairs in layouts.items() if option in options]
    plausible = [pairs for pairs in layouts.values() if not any(map(_has_digit, pairs))]
    for candidates in (declared, plausible):
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(
        "the PHYLIP file can be read both as interleaved and as sequential; "
        "end its first line with I or S to say which it is"
    )


def _explain(lines: list[str], n_taxa: int, n_sites: int) -> NoReturn:
    """Name the fault under the layout that comes nearest to the header."""

    def misfit(records: Pairs) -> tuple[int, int, int]:
        """How many sequences are wrong, how many of those are absent, and by how many letters."""
        errors = [abs(len(text) - n_sites) for _, text in records]
        n_wrong = abs(len(records) - n_taxa) + sum(map(bool, errors))
        return n_wrong, max(n_taxa - len(records), 0), sum(errors)

    by_cut = [(_interleaved(lines, cut, n_taxa), _sequential(lines, cut, n_sites)) for cut in _CUTS]
    nearest = min((records for pair in by_cut for records in pair), key=misfit)
    for name, text in nearest:
        if len(text) != n_sites:
            raise ValueError(
                f"sequence {name!r} has length {len(text):,}, but the PHYLIP header gives {n_taxa:,} "
                f"sequences of length {n_sites:,}; align the sequences, or correct the header"
            )
    if len(nearest) == n_taxa:
        for name, text in nearest:
            read_sequence(name, text)  # it names the letter outside ASCII
    raise ValueError(f"the PHYLIP header promises {n_taxa:,} sequences, but the file has {len(nearest):,}")


def _at_first_space(line: str) -> list[str]:
    return line.split(maxsplit=1)


def _at_wide_space(line: str) -> list[str]:
    return re.split(r"\s\s+", line.strip(), maxsplit=1)


def _at_column(line: str) -> list[str]:
    """Unless that cuts a word after a wide space, and so would hide the extra letters of a long sequence."""
    if re.search(r"\S\s\s+\S\S+$", line[: _STRICT_WIDTH + 1]):
        return _at_wide_space(line)
    return [line[:_STRICT_WIDTH], line[_STRICT_WIDTH:]]


def _at_last_space(line: str) -> list[str]:
    """Unless a wide space has ended the name already, so that it would take in part of the sequence."""
    return parts if len(parts := _at_wide_space(line)) > 1 else line.rsplit(maxsplit=1)


_CUTS = _at_first_space, _at_wide_space, _at_column, _at_last_space


def _start(line: str, cut: Cut) -> tuple[str, str]:
    name, *rest = cut(line)
    return name.strip(), _letters(rest)


def _letters(lines: list[str]) -> str:
    return "".join("".join(lines).split())


def _has_digit(record: tuple[str, str]) -> bool:
    """A name that is taken for part of a sequence often shows in this way."""
    return bool(re.search(r"[\d_]", record[1]))


def _interleaved(lines: list[str], cut: Cut, n_taxa: int) -> Pairs:
    starts = [_start(line, cut) for line in lines[:n_taxa]]
    return [(name, text + _letters(lines[n_taxa + i :: n_taxa])) for i, (name, text) in enumerate(starts)]


def _sequential(lines: list[str], cut: Cut, n_sites: int) -> Pairs:
    records, place = [], 0
    while place < len(lines):
        name, text = _start(lines[place], cut)
        pieces, length = [text], len(text)
        place += 1
        # A line that would overrun is left for the next name, so that a short sequence is reported alone.
        while place < len(lines) and length + len(more := _letters([lines[place]])) <= n_sites:
            pieces.append(more)
            length += len(more)
            place += 1
        records.append((name, "".join(pieces)))
    return records
