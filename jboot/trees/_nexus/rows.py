"""The MATRIX command, as a row of symbols for each taxon."""

from collections.abc import Iterator

from jboot.trees._alignment import read_names
from jboot.trees._nexus.commands import WORD, fold_name, unquote
from jboot.trees._nexus.format import STATE_SET, Format, collapse_set
from jboot.trees._records import Pairs


def read_rows(matrix: str, declared: Format, n_taxa: int, n_sites: int) -> Pairs:
    """The sizes are only compared with what is there, so false ones cost nothing."""
    lines = [line.strip() for line in matrix.split("\n") if line.strip()]
    # With one line for each taxon, a short sequence must not swallow the next one.
    if declared.is_interleaved or len(lines) == n_taxa:
        pairs = _read_interleaved(iter(lines), declared, n_taxa)
    else:
        pairs = _read_sequential(iter(lines), declared, n_sites)
    if len(pairs) != n_taxa:
        fault = "too many" if len(pairs) > n_taxa else "too few"
        raise ValueError(f"its matrix has {fault} taxa: {len(pairs):,}, where NTAX={n_taxa:,}")
    for name, text in pairs:
        if len(text) != n_sites:
            raise ValueError(f"sequence {name!r} has length {len(text):,}, but NCHAR={n_sites:,}")
    return pairs


def _read_interleaved(lines: Iterator[str], declared: Format, n_taxa: int) -> Pairs:
    """The first block sets the order of the taxa. Later ones may have any."""
    pieces: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for line in lines:
        name, rest = _split_name(line)
        if len(pieces) < n_taxa:
            if name in pieces:
                read_names([*pieces, name])  # it names the duplicate
            pieces[name] = []
            spellings[fold_name(name)] = name
        elif name not in pieces:
            if fold_name(name) not in spellings:
                raise ValueError(f"{name[:40]!r} is not among the first NTAX={n_taxa:,} names of its matrix")
            name = spellings[fold_name(name)]
        pieces[name].append(_read_symbols(rest or next(lines, ""), declared))
    return [(name, "".join(texts)) for name, texts in pieces.items()]


def _read_sequential(lines: Iterator[str], declared: Format, n_sites: int) -> Pairs:
    pairs = []
    for line in lines:
        name, rest = _split_name(line)
        pieces = [_read_symbols(rest, declared)]
        length = len(pieces[0])
        while length < n_sites and (more := next(lines, None)):
            pieces.append(_read_symbols(more, declared))
            length += len(pieces[-1])
        if length != n_sites:
            raise ValueError(
                f"sequence {name!r} does not end at length NCHAR={n_sites:,}; "
                "is it too long or too short, or is INTERLEAVE missing?"
            )
        pairs.append((name, "".join(pieces)))
    return pairs


def _split_name(line: str) -> tuple[str, str]:
    word = next(WORD.finditer(line))
    return unquote(word[0]), line[word.end() :]


def _read_symbols(text: str, declared: Format) -> str:
    words = STATE_SET.sub(lambda states: collapse_set(states[0]), text).split()
    if declared.has_tokens and (long := next((word for word in words if len(word) > 1), None)):
        raise ValueError(f"its states are words (TOKENS), such as {long[:20]!r}; save it with NOTOKENS")
    return "".join(words)
