"""Dots, which some programs write for a gap and others for "as in the first sequence"."""

import string
from collections.abc import Sequence

import numpy as np

from jboot._status import warn
from jboot.trees._alphabets import GAPS, is_among, to_matrix, to_texts

DOTS = ("gap", "match")

_UNCLEAR = (
    "The dots are read as gaps, but may mean that a letter matches the first sequence. "
    "Pass dots='match' or dots='gap' to Alignment or read_alignment."
)


def resolve_dots(texts: list[str], dots: str | None) -> list[str]:
    """The sequences with each dot that is a match spelled out. One that is a gap stays."""
    if not any("." in text for text in texts) or (dots or _guess_dots(texts)) == "gap":
        return texts
    if "." in texts[0]:
        raise ValueError("dots='match' refers to the first sequence, but that has a dot too; put a - there")
    letters = to_matrix(texts)
    return to_texts(np.where(letters == ord("."), letters[0], letters))


def is_a2m(texts: Sequence[str]) -> bool:
    """Whether lower case and dots keep to columns of their own, which are those of insertions."""
    is_inserted = is_among(to_matrix(texts), string.ascii_lowercase + ".")
    is_padded = (is_inserted == is_inserted[0]).all()
    return bool(is_padded) and any(letter.isupper() for letter in set(texts[0]))


def _guess_dots(texts: list[str]) -> str:
    """A program that writes matches as dots never spells one out, and puts none in the first sequence."""
    dotted = [text.upper() for text in texts[1:] if "." in text]
    if not dotted or is_a2m(texts):
        return "gap"
    letters = to_matrix([texts[0].upper(), *dotted])
    letters = letters[:, ~is_among(letters[0], GAPS + "NX")]
    n_spelled = np.count_nonzero(letters[1:] == letters[0])
    n_dots = np.count_nonzero(letters[1:] == ord("."))
    if "." in texts[0]:
        is_clear = n_spelled > 0 or n_dots == 0
    elif n_spelled == 0:
        return "match"
    else:  # some programs fill out the ends of a partial sequence with dots
        is_clear = n_spelled >= n_dots and not any("." in text.strip(GAPS) for text in dotted)
    if not is_clear:
        warn([_UNCLEAR])
    return "gap"
