"""From the symbols that a NEXUS file defines to the letters of an alignment."""

import numpy as np

from jboot._status import warn
from jboot.trees._alphabets import AMBIGUOUS, GAPS, Alphabet, is_among, read_sequence, to_matrix, to_texts
from jboot.trees._nexus.format import Format
from jboot.trees._nexus.sites import SiteLists
from jboot.trees._records import Pairs

_MATCH = "\x1a"
"""It stands in for the match character. Decoding has taken any other out of the text."""


def translate_rows(pairs: Pairs, declared: Format, alphabet: Alphabet | None) -> np.ndarray:
    """`(taxa, sites)` letters, with gaps, missing states, equated symbols and matches put in our terms."""
    table = str.maketrans(_build_meanings(declared, alphabet))
    texts = [text.translate(table) for _, text in pairs]
    if _MATCH in texts[0]:
        raise ValueError(f"its first sequence has MATCHCHAR={declared.matchchar}, with nothing to match")
    for (name, _), text in zip(pairs, texts, strict=True):
        read_sequence(name, text.replace(_MATCH, "?"))
    for sign in set(declared.symbols) & set(GAPS) - set(map(chr, table)):
        if any(sign in text for _, text in pairs):
            raise ValueError(
                f"its SYMBOLS make {sign!r} a state, but that marks a gap here; use a letter for it"
            )
    letters = to_matrix(texts)
    return np.where(letters == ord(_MATCH), letters[0], letters)


def resolve_alphabet(letters: np.ndarray, declared: Format, lists: SiteLists) -> Alphabet | None:
    """The declared one. Sites of several are all made coded characters, which changes `letters` in place."""
    parts = [(alphabet, lists.read(sites)) for alphabet, sites in declared.parts]
    if parts and (sum(sites.astype(int) for _, sites in parts) != 1).any():  # type: ignore[union-attr]
        raise ValueError("its mixed DATATYPE must list each site once")
    if len({alphabet for alphabet, _ in parts}) == 1:
        return parts[0][0]
    if declared.alphabet in ("dna", "protein") and _uses_added_symbols(letters, declared):
        parts = [(declared.alphabet, np.ones(letters.shape[1], bool))]
    for alphabet, sites in parts:
        table = _build_recoding(alphabet)
        letters[:, sites] = table[letters[:, sites]]
    return "standard" if parts else declared.alphabet


def warn_of_symbols(letters: np.ndarray, declared: Format, alphabet: Alphabet | None) -> None:
    used = set().union(*to_texts(letters)) - set(GAPS)
    notes = []
    if declared.respects_case and alphabet in ("dna", "protein") and len(used) > len(_fold(used)):
        notes.append(
            "The NEXUS file has RESPECTCASE, but case means nothing in DNA or protein, and is not kept. "
            "Pass alphabet='standard' to make each symbol a state."
        )
    if alphabet == declared.alphabet == "standard":
        listed = set(declared.symbols)
        if not declared.respects_case:
            used, listed = _fold(used), _fold(listed)
        if unlisted := used - listed if listed else used & {"X"}:  # X is often meant as unknown
            notes.append(
                f"The NEXUS matrix has {', '.join(map(repr, sorted(unlisted)))}, which its SYMBOLS do not "
                "list. Each is read as a state. List it, or if it is unknown write ?."
            )
    warn(notes)


def _fold(symbols: set[str]) -> set[str]:
    return set(map(str.upper, symbols))


def _build_meanings(declared: Format, alphabet: Alphabet | None) -> dict[str, str]:
    unknown = AMBIGUOUS[alphabet] if alphabet else ""
    signs = {declared.gap: "-", declared.missing: "?", declared.matchchar: _MATCH}
    signs.pop("", None)
    meanings = declared.equates | signs
    if not declared.respects_case:
        others = {symbol.swapcase(): meaning for symbol, meaning in meanings.items()}
        meanings = {s: m for s, m in others.items() if len(s) == 1 and s not in declared.symbols} | meanings
    resolved = {}
    for symbol, meaning in meanings.items():
        followed = {symbol}
        while symbol not in signs and meaning in declared.equates | signs and meaning not in followed:
            followed.add(meaning)
            meaning = meanings[meaning]
        # An ambiguity code is unknown already, and says more than a question mark.
        if symbol in signs or meaning != "?" or symbol.upper() not in unknown:
            resolved[symbol] = meaning
    return resolved


def _uses_added_symbols(letters: np.ndarray, declared: Format) -> bool:
    """SYMBOLS may add states to the bases or amino acids, such as 0 and 1 for coded gaps."""
    added = {symbol for symbol in declared.symbols if symbol.isascii() and symbol.isalnum()}
    if declared.alphabet == "dna":
        added = _fold(added) - set("ACGTU" + AMBIGUOUS["dna"])
    else:
        added = set(filter(str.isdigit, added))
    return bool(added) and bool(is_among(letters, "".join(added) + "".join(added).lower()).any())


def _build_recoding(alphabet: Alphabet) -> np.ndarray:
    """For each ASCII code, the symbol of a coded character that means the same."""
    symbols = "".join(map(chr, range(128)))
    if alphabet != "standard":
        symbols = symbols.upper().translate(dict.fromkeys(map(ord, AMBIGUOUS[alphabet]), "?"))
    if alphabet == "dna":
        symbols = symbols.replace("U", "T")
    return to_matrix([symbols])[0]
