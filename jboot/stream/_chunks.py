"""From whatever holds the rows to samples of a modest size."""

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.checks import check_untraced
from jboot._arrays.labels import read_row_values
from jboot._arrays.missing import incomplete_rows
from jboot._arrays.parts import is_scalar
from jboot._arrays.samples import Independent, Sample, leaves_of, read_sample
from jboot.stream import _arrow, _parquet

_MOST_ROWS, _MOST_CELLS = 2**17, 2**22


class Chunk(NamedTuple):
    sample: Sample
    """The rows that are kept."""
    places: np.ndarray
    """Where they stood among all the chunk's rows."""
    labels: np.ndarray | None
    """Of their clusters."""
    n_read: int


def pieces(source: Any, columns: Sequence[str] | None) -> Iterator[Any]:
    """The source's chunks with just these columns. Long ones are cut up, and empty ones passed over."""
    for chunk in _chunks(source, columns):
        if isinstance(chunk, Independent):
            raise TypeError(
                "a stream is one sample, so it takes no jb.Independent; put the group in a column, "
                "and sum each group apart with jb.stream.of_sums"
            )
        check_untraced(chunk, "a stream", "use jb.bootstrap")
        yield from _cut(chunk if columns is None else _selected(chunk, columns))


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _chunks(source: Any, columns: Sequence[str] | None) -> Iterator[Any]:
    source = [source] if _is_path(source) else source
    if isinstance(source, list | tuple) and all(map(_is_path, source)):
        yield from _parquet.read_files(source, columns, _most_rows)
        return
    if hasattr(source, "collect_batches"):
        raise TypeError("chunks is a lazy frame; pass its .collect_batches()")
    if type(source).__name__ in ("ParquetFile", "ParquetDataset"):
        raise TypeError(f"chunks is a {type(source).__name__}; pass the path of the file or folder instead")
    if _arrow.is_dataset(source) or _is_one_chunk(source):
        source = [source]
    if not isinstance(source, Iterable):
        raise TypeError(
            f"chunks must be an iterable of arrays, dicts, frames or paths, got {type(source).__name__}"
        )
    for item in source:
        if isinstance(item, tuple) and item and np.isscalar(item[0]):
            raise TypeError(
                f"chunks holds {item!r:.60}, which looks like one row and not a chunk; "
                "pass many rows at a time, as np.array(rows)"
            )
        if _is_path(item):
            yield from _parquet.read_files([item], columns, _most_rows)
        elif _arrow.is_dataset(item):
            yield from _arrow.scan(item, columns, _most_rows)
        else:
            yield _arrow.read_table(item, columns) if _arrow.is_table(item) else item


def _is_one_chunk(source: Any) -> bool:
    if isinstance(source, list):
        first = source[0]
        is_record = isinstance(first, Mapping) and any(map(is_scalar, first.values()))
        return is_record or (np.isscalar(first) and not _is_path(first))
    is_array = any(hasattr(source, name) for name in ("shape", "__array__", "__dlpack__"))
    return is_array or isinstance(source, Mapping | tuple | Independent)


def _selected(chunk: Any, columns: Sequence[str]) -> Any:
    names = (
        chunk
        if isinstance(chunk, Mapping)
        else getattr(chunk, "column_names", getattr(chunk, "columns", None))
    )
    if names is None:
        raise TypeError(f"columns picks from frames and dicts, but a chunk is a {type(chunk).__name__}")
    if absent := [name for name in columns if name not in names]:
        raise ValueError(f"a chunk has no column {absent[0]!r}; its columns are {list(names)}")
    if isinstance(chunk, Mapping):
        return {name: chunk[name] for name in columns}
    return chunk.select(list(columns)) if hasattr(chunk, "column_names") else chunk[list(columns)]


def _most_rows(width: int) -> int:
    return max(1, min(_MOST_ROWS, _MOST_CELLS // max(width, 1)))


def _cut(chunk: Any) -> Iterator[Any]:
    leaves, structure = leaves_of(chunk)
    try:
        [length] = set(map(len, leaves))
    except (TypeError, ValueError):  # `read_sample` will say what is wrong
        yield chunk
        return
    step = _most_rows(sum(math.prod(getattr(leaf, "shape", ())[1:]) for leaf in leaves))
    for start in range(0, length, step):
        rows = slice(start, min(start + step, length))
        yield chunk if length <= step else structure.build(getattr(x, "iloc", x)[rows] for x in leaves)


def read_chunk(piece: Any, clusters: str | None, nan_policy: str) -> Chunk:
    if _arrow.is_table(piece):
        piece = _arrow.drop_index(piece, clusters)
    sample, labels = read_sample(piece, "the chunk"), None
    checked = {} if nan_policy == "propagate" else {c.description: c.values for c in sample.columns()}
    if clusters is not None:
        labels, address = read_row_values(clusters, "clusters", sample, piece)
        assert address is not None
        sample, checked["clusters"] = dataclasses.replace(sample, roles=(("clusters", address),)), labels
    places = np.flatnonzero(~incomplete_rows(checked, np.ones(len(sample), bool), nan_policy))
    if len(places) == len(sample):
        return Chunk(sample, places, labels, len(sample))
    return Chunk(sample.subset(places), places, None if labels is None else labels[places], len(sample))
