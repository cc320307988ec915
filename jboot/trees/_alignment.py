"""Aligned sequences, and the numbers that stand for their letters."""

import collections
import copy
import dataclasses
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_number
from jboot.trees._alphabets import (
    AMBIGUOUS,
    GAPS,
    NO_BASE,
    NO_STATE,
    Alphabet,
    check_alphabet,
    guess_alphabet,
    read_alphabet,
    read_sequence,
    to_matrix,
    to_texts,
)
from jboot.trees._dots import DOTS, resolve_dots
from jboot.trees._records import Records, read_records

CODING = {"A": 1, "G": 2, "C": 5, "T": 6}
"""Betinec's. The two bases of a transition are 1 apart, and those of a transversion further."""


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Alignment:
    """Named sequences of one length, in upper case. In nucleotide data, U is read as T.

    Args:
        sequences: A dict from names to sequences, or pairs of a name and a sequence. Or one of Biopython's
            alignments or a list of its `SeqRecord`s, whose ids are the names.
        alphabet: "dna" or "rna", "protein", or "standard" for coded characters, in which every letter and
            digit is a state. By default it is the records' `molecule_type`, or is guessed from the letters.
        dots: Whether a dot is a "gap", or a "match" of the first sequence. By default it is guessed.

    >>> import jboot as jb
    >>> jb.trees.Alignment({"mouse": "acgu-n", "rat": "ACGTAC"})
    Alignment(2 sequences, 6 sites)
    """

    names: tuple[str, ...]
    sequences: tuple[str, ...]
    alphabet: Alphabet
    """One of "dna", which RNA has too, "protein" and "standard"."""
    _respects_case: bool = dataclasses.field(compare=False)

    def __init__(
        self,
        sequences: Mapping[str, object] | Iterable[object] | Records,
        *,
        alphabet: str | None = None,
        dots: str | None = None,
    ) -> None:
        if dots is not None:
            check_choice(dots, "dots", DOTS)
        records = read_records(sequences)
        declared = read_alphabet(alphabet) or records.alphabet
        names = read_names(name for name, _ in records.pairs)
        texts = [read_sequence(name, text) for name, text in records.pairs]
        _check_lengths(names, texts)
        texts = resolve_dots(texts, dots)
        respects_case = records.respects_case and declared == "standard"
        if not respects_case:
            texts = [text.upper() for text in texts]
        if declared:
            check_alphabet(names, texts, declared)
        chosen = declared or guess_alphabet(texts)
        if chosen == "dna":
            texts = [text.replace("U", "T") for text in texts]
        vars(self).update(names=names, sequences=tuple(texts), alphabet=chosen, _respects_case=respects_case)

    @property
    def n_sites(self) -> int:
        return len(self.sequences[0])

    def variable_sites(self) -> "Alignment":
        """The alignment without the sites at which all the known letters are the same."""
        states = states_of(self)
        varies = ((states != states.max(0)) & (states != 0)).any(0)
        if not varies.any():
            raise ValueError("the alignment has no variable site")
        # Read anew, these few sites might make protein look like DNA, or a gap like a match.
        kept = copy.copy(self)
        vars(kept)["sequences"] = tuple(to_texts(to_matrix(self.sequences)[:, varies]))
        return kept

    def coded(self, coding: Mapping[str, float] | None = None) -> np.ndarray:
        """A `(sequences, sites)` matrix of numbers, with NaN for any letter that `coding` lacks.

        By default A, G, C and T are 1, 2, 5 and 6, as they are for `distance="euclidean"`.
        """
        if coding is None:
            check_nucleotides(self, "the default coding")
        elif not isinstance(coding, Mapping) or not coding:
            raise TypeError(f"coding must be a dict from letters to numbers, got {coding!r}")
        table = np.full(128, np.nan)
        for letter, value in (coding or CODING).items():
            if not isinstance(letter, str) or len(letter) != 1 or NO_STATE.match(letter):
                raise ValueError(f"the keys of coding must be single letters, got {letter!r}")
            symbol = letter if self._respects_case else letter.upper()
            symbol = "T" if symbol == "U" and self.alphabet == "dna" else symbol
            table[ord(symbol)] = check_number(value, f"coding[{letter!r}]")
        return table[to_matrix(self.sequences)]

    def __repr__(self) -> str:
        return f"Alignment({len(self.names):,} sequences, {self.n_sites:,} sites)"


def read_name(name: Any) -> str:
    """An accent may be typed as part of its letter or after it, and both must name one taxon."""
    return unicodedata.normalize("NFC", str(name))


def read_names(given: Iterable[Any]) -> tuple[str, ...]:
    names, seen = tuple(map(read_name, given)), dict[str, int]()
    for number, name in enumerate(names, 1):
        if not name.strip():
            raise ValueError(f"taxon number {number} has no name; give it one")
        if seen.setdefault(name, number) != number:
            raise ValueError(
                f"the name {name!r} is a duplicate: taxa number {seen[name]} and {number} both have it; "
                "rename or remove one"
            )
    return names


def states_of(alignment: Alignment) -> np.ndarray:
    """`(sequences, sites)` small integers, with 0 for a gap or an ambiguous letter. Bases have `CODING`."""
    table = np.zeros(128, np.int8)
    if alignment.alphabet == "dna":
        check_nucleotides(alignment, "an alignment of nucleotides")
        table[list(map(ord, CODING))] = list(CODING.values())
    else:
        table[:] = np.arange(128)
        table[list(map(ord, GAPS + AMBIGUOUS[alignment.alphabet]))] = 0
    return table[to_matrix(alignment.sequences)]


def check_nucleotides(alignment: Alignment, user: str) -> None:
    kind = "coded characters" if alignment.alphabet == "standard" else "protein"
    for name, text in zip(alignment.names, alignment.sequences, strict=True):
        if found := NO_BASE.search(text.upper()):
            fix = f"the sequences are {kind}, so use distance='raw'"
            if alignment.alphabet == "dna":
                fix = "correct it or put N there, or if the sequences are protein pass alphabet='protein'"
            raise ValueError(
                f"{user} needs DNA or RNA, but sequence {name!r} has {found[0]!r} at site "
                f"{found.start() + 1:,}, which is no nucleotide code; {fix}"
            )
    if alignment.alphabet != "dna":
        raise ValueError(
            f"{user} needs DNA or RNA, but the sequences are {kind}; use distance='raw', "
            "or if they are bases read them with alphabet='dna'"
        )


def _check_lengths(names: tuple[str, ...], texts: list[str]) -> None:
    lengths = list(map(len, texts))
    if not any(lengths):
        raise ValueError(f"the alignment is empty: it has no {'sites' if texts else 'sequences'}")
    [(usual, _)] = collections.Counter(filter(None, lengths)).most_common(1)
    for name, length in zip(names, lengths, strict=True):
        if length != usual:
            raise ValueError(
                f"sequence {name!r} has length {length:,}, but {names[lengths.index(usual)]!r} has length "
                f"{usual:,}; align the sequences first"
            )
