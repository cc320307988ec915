"""What the letters of sequences stand for: bases, amino acids, or the states of coded characters."""

import re
import string
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from jboot._arrays.checks import check_choice
from jboot._status import warn

Alphabet = Literal["dna", "protein", "standard"]

GAPS = "-?.~"
AMBIGUOUS: dict[Alphabet, str] = {"dna": "RYSWKMBDHVNX", "protein": "BJZX*", "standard": ""}
"""The letters that name no one state, and so are as unknown as a gap."""
NO_STATE = re.compile(f"[^A-Za-z0-9*{re.escape(GAPS)}]")
NO_BASE = re.compile(f"[^ACGTU{AMBIGUOUS['dna']}{re.escape(GAPS)}]")

_NAMES: dict[str, Alphabet] = {"dna": "dna", "rna": "dna", "protein": "protein", "standard": "standard"}
_FOREIGN = {"dna": NO_BASE, "protein": re.compile("[0-9]")}
_LEAST_SHARE_OF_BASES = 0.75
"""About 0.3 of a protein's letters are ones that DNA uses most."""


def read_alphabet(given: str | None) -> Alphabet | None:
    if given is None:
        return None
    return _NAMES[check_choice(given.lower() if isinstance(given, str) else given, "alphabet", _NAMES)]


def guess_alphabet(texts: Sequence[str]) -> Alphabet:
    """From upper-case letters. It warns where another alphabet is as likely, and would change a distance."""
    n_letters = sum(map(len, texts)) - _count(texts, GAPS)
    # A stray letter among bases is a slip, which must not turn every N into an amino acid.
    if _count(texts, "ACGTUN") >= _LEAST_SHARE_OF_BASES * n_letters:
        return "dna"
    if not any(map(NO_BASE.search, texts)):
        note = (
            "The sequences are taken for DNA, but over a quarter of their letters are then ambiguity codes, "
            "which count as unknown. Pass alphabet='dna', 'protein' or 'standard' to say what they are."
        )
        warn([note])
        return "dna"
    n_digits = _count(texts, string.digits)
    if 2 * n_digits >= n_letters and not _count(texts, AMBIGUOUS["protein"]):
        return "standard"
    if n_digits:
        note = (
            "The sequences mix digits and letters. Each digit is taken for a state, and B, J, X, Z and * for "
            "unknown amino acids. Pass alphabet='standard' if all are states, or remove any numbering."
        )
        warn([note])
    return "protein"


def check_alphabet(names: Sequence[str], texts: Sequence[str], alphabet: Alphabet) -> None:
    if alphabet not in _FOREIGN:
        return
    for name, text in zip(names, texts, strict=True):
        if found := _FOREIGN[alphabet].search(text):
            raise ValueError(
                f"the alphabet is declared to be {alphabet!r}, but sequence {name!r} has {found[0]!r} "
                f"at site {found.start() + 1:,}; correct it, or name the right one with alphabet="
            )


def read_sequence(name: str, given: str) -> str:
    """The letters without spaces, in their own case."""
    text = "".join(given.split())
    if found := NO_STATE.search(text):
        raise ValueError(
            f"sequence {name!r} has {found[0]!r} at site {found.start() + 1:,}, which is neither a letter "
            "nor a gap; write a gap as - and an unknown letter as ?"
        )
    return text


def to_matrix(texts: Iterable[str]) -> np.ndarray:
    """`(sequences, sites)` ASCII codes."""
    return np.stack([np.frombuffer(text.encode(), np.uint8) for text in texts])


def to_texts(letters: np.ndarray) -> list[str]:
    return [row.tobytes().decode() for row in letters]


def is_among(letters: np.ndarray, chosen: str) -> np.ndarray:
    table = np.zeros(128, bool)
    table[list(map(ord, chosen))] = True
    return table[letters]


def _count(texts: Sequence[str], letters: str) -> int:
    return sum(text.count(letter) for text in texts for letter in letters)
