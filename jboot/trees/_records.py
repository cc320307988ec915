"""Names and sequences as a file, a dict or one of Biopython's objects holds them."""

import dataclasses
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from jboot.trees._alphabets import Alphabet

if TYPE_CHECKING:
    from Bio import Align, SeqRecord

Pairs = list[tuple[str, str]]


@dataclasses.dataclass(frozen=True)
class Records:
    """Named sequences that are not yet checked, and what their source declares of them."""

    pairs: Pairs
    alphabet: Alphabet | None = None
    respects_case: bool = False


def holds_sequences(data: object) -> bool:
    """Whether the data are meant for `Alignment`, and are no matrix or frame."""
    if isinstance(data, list | tuple):
        return bool(data) and _is_biopython(data[0], "SeqRecord", "SeqRecord")
    is_alignment = any(_is_biopython(data, "Align", name) for name in ("Alignment", "MultipleSeqAlignment"))
    return is_alignment or isinstance(data, Mapping | Iterator)


def read_records(sequences: object) -> Records:
    if isinstance(sequences, Records):
        return sequences
    if _is_biopython(sequences, "Align", "Alignment"):
        return _from_coordinates(cast("Align.Alignment", sequences))
    given = sequences.items() if isinstance(sequences, Mapping) else sequences
    pairs = [_to_pair(item) for item in (given if isinstance(given, Iterable) else [given])]
    alphabet = _annotated_alphabet(sequence for _, sequence in pairs)
    return Records([(name, _to_text(name, sequence)) for name, sequence in pairs], alphabet)


def common_alphabet(declared: Iterable[Alphabet | None]) -> Alphabet | None:
    """The one alphabet of the sequences that declare any."""
    alphabets = {alphabet for alphabet in declared if alphabet}
    if len(alphabets) > 1:
        raise ValueError("some sequences are declared to be nucleotides and others protein; keep one kind")
    return alphabets.pop() if alphabets else None


def _is_biopython(value: object, module: str, name: str) -> bool:
    """An object of Biopython's can exist only once its module is loaded."""
    return isinstance(value, getattr(sys.modules.get(f"Bio.{module}"), name, ()))


def _to_pair(item: object) -> tuple[str, object]:
    if _is_biopython(item, "SeqRecord", "SeqRecord"):
        return str(cast("SeqRecord.SeqRecord", item).id), item
    if isinstance(item, tuple | list) and len(item) == 2:
        return str(item[0]), item[1]
    raise TypeError(
        "sequences must be a dict from names to sequences, a list of such pairs, "
        "or one of Biopython's alignments or a list of its SeqRecords"
    )


def _from_coordinates(alignment: "Align.Alignment") -> Records:
    """A `Bio.Align.Alignment` keeps its sequences without gaps, and they need not have names."""
    sequences = alignment.sequences
    names = [getattr(sequence, "id", str(number)) for number, sequence in enumerate(sequences)]
    texts = [row.tobytes().decode() for row in np.asarray(alignment, "S1")]
    return Records(list(zip(names, texts, strict=True)), _annotated_alphabet(sequences))


def _annotated_alphabet(sequences: Iterable[object]) -> Alphabet | None:
    def declared(sequence: object) -> Alphabet | None:
        molecule = str(getattr(sequence, "annotations", {}).get("molecule_type")).lower()
        if "dna" in molecule or "rna" in molecule:  # as in "mRNA" and "genomic DNA"
            return "dna"
        return "protein" if "protein" in molecule else None

    return common_alphabet(map(declared, sequences))


def _to_text(name: object, sequence: object) -> str:
    letters = getattr(sequence, "seq", sequence)
    if isinstance(letters, str) or any(_is_biopython(letters, "Seq", kind) for kind in ("Seq", "MutableSeq")):
        return str(letters)
    raise TypeError(
        f"sequence {name!r} must be a str, got {type(letters).__name__}; "
        "convert it, or if it holds numbers pass a matrix or a frame"
    )
