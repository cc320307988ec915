"""Parquet files and folders of them, a batch of rows at a time.

Each file is read by itself and in its own types, so that nothing is filled in or rounded to fit another.
"""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jboot._archive import PathLike, check_path
from jboot._arrays.tables import TIME_UNITS
from jboot._extras import require
from jboot.stream import _arrow
from jboot.stream._folders import Partition, list_files

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


class _File(NamedTuple):
    path: Path
    partition: Partition
    folder: Path | None
    """The one in which it was found."""


def read_files(
    paths: Sequence[PathLike], columns: Sequence[str] | None, rows_for: Callable[[int], int]
) -> Iterator["pa.Table"]:
    """`rows_for` gives a batch's rows from its number of columns."""
    files = [file for path in paths for file in _expand(path)]
    units = _check_files(files, columns)
    for file in files:
        yield from _read_file(file, columns, units, rows_for)


def _expand(path: PathLike) -> list[_File]:
    if _URI.match(os.fspath(path)):
        raise ValueError(
            f"chunks must be a local path, but {str(path)!r} is a URI; "
            "download the files, or open them with pyarrow.dataset and pass the dataset"
        )
    local = Path(path).expanduser()
    if not local.is_dir():
        return [_File(local, {}, None)]
    return [_File(file, partition, local) for file, partition in list_files(local).items()]


def _check_files(files: Sequence[_File], columns: Sequence[str] | None) -> dict[str, str | None]:
    """So that a bad last file does not waste the pass over the others.

    Returns:
        The names of all the columns, in the order in which they first come. One of times has its finest unit.
    """
    seen: set[Path] = set()
    first_in_folder: dict[Path, tuple[Path, set[str]]] = {}
    first_with_column: dict[str, tuple[Path, str]] = {}
    units: dict[str, str | None] = {}
    for file in files:
        with _open(file.path) as reader:
            types = _find_types(reader, file, columns)
            index = _arrow.find_index(reader.schema_arrow) if columns is None else []
            n_rows = reader.metadata.num_rows
        if (place := file.path.resolve()) in seen:
            raise ValueError(f"chunks has the file {str(file.path)!r} twice, so its rows would count twice")
        seen.add(place)
        if not n_rows:
            continue
        names = set(types) - set(index)
        if file.folder is not None:
            other, expected = first_in_folder.setdefault(file.folder, (file.path, names))
            if names != expected:
                raise ValueError(
                    f"only one of {str(other)!r} and {str(file.path)!r} has the column "
                    f"{min(names ^ expected)!r}; name columns that all the files have with columns="
                )
        for name, dtype in types.items():
            known = [unit for unit in (units.get(name), getattr(dtype, "unit", None)) if unit]
            units[name] = max(known, key=TIME_UNITS.index, default=None)
            if name in names and (kind := _arrow.classify(dtype)) != "null":
                other, expected_kind = first_with_column.setdefault(name, (file.path, kind))
                if kind != expected_kind:
                    raise ValueError(
                        f"column {name!r} holds {expected_kind} in {str(other)!r}, but {kind} in "
                        f"{str(file.path)!r}; give it one type, or leave it out with columns="
                    )
    return units


def _find_types(
    reader: "pq.ParquetFile", file: _File, columns: Sequence[str] | None
) -> dict[str, "pa.DataType"]:
    """The columns to take from this file: stored ones, those of its partition, and a range of row labels."""
    arrow, schema = sys.modules["pyarrow"], reader.schema_arrow
    types = {field.name: field.type for field in schema}
    if len(types) < len(schema):
        repeated = [name for name in columns or types if len(schema.get_all_field_indices(name)) > 1]
        if repeated:
            raise ValueError(
                f"{str(file.path)!r} has more than one column named {repeated[0]!r}; rename them"
            )
    for name, value in file.partition.items():
        types.setdefault(name, arrow.scalar(value).type)  # some writers store the column too
    for name in _arrow.find_ranges(schema, reader.metadata.num_rows):
        types.setdefault(name, arrow.int64())
    if absent := [name for name in columns or () if name not in types]:
        raise ValueError(f"{str(file.path)!r} has no column {absent[0]!r}; its columns are {list(types)}")
    return {name: types[name] for name in columns or _arrow.name_columns(types)}


def _read_file(
    file: _File, columns: Sequence[str] | None, units: dict[str, str | None], rows_for: Callable[[int], int]
) -> Iterator["pa.Table"]:
    with _open(file.path) as reader:
        arrow, schema = sys.modules["pyarrow"], reader.schema_arrow
        types = _find_types(reader, file, columns)
        stored = [name for name in schema.names if name in types]
        ranges = _arrow.find_ranges(schema, reader.metadata.num_rows)
        index = _arrow.find_index(schema) if columns is None else []
        start = 0
        for group in range(reader.num_row_groups):
            for batch in reader.iter_batches(rows_for(len(types)), [group], stored, use_threads=False):
                arrays = {name: _convert_unit(batch[name], units[name], name) for name in stored}
                for name in types.keys() - arrays.keys():
                    if name in file.partition:
                        arrays[name] = arrow.repeat(file.partition[name], len(batch))
                    else:
                        arrays[name] = _arrow.to_array(ranges[name][start : start + len(batch)])
                start += len(batch)
                yield _arrow.mark_index(arrow.table({n: arrays[n] for n in units if n in arrays}), index)


def _convert_unit(array: "pa.Array", unit: str | None, name: str) -> "pa.Array":
    """Times in a finer unit, which loses nothing."""
    arrow = sys.modules["pyarrow"]
    if getattr(array.type, "unit", unit) == unit:
        return array
    try:
        if arrow.types.is_timestamp(array.type):
            return array.cast(arrow.timestamp(unit, array.type.tz))
        return array.cast(arrow.duration(unit)) if arrow.types.is_duration(array.type) else array
    except arrow.ArrowInvalid:
        raise ValueError(
            f"column {name!r} is in {unit} in one file, which cannot hold its values in another; "
            "give it one unit in all the files"
        ) from None


@contextlib.contextmanager
def _open(path: Path) -> Iterator["pq.ParquetFile"]:
    arrow, parquet = (require(name, "to read a Parquet file") for name in ("pyarrow", "pyarrow.parquet"))
    with check_path(path, "chunks").open("rb") as source:
        start = source.read(4)
        if start != b"PAR1":
            what = "is not a Parquet file; pass its rows as frames or arrays" if start else "is empty"
            raise ValueError(f"{str(path)!r} {what}")
        try:
            yield parquet.ParquetFile(source, buffer_size=_arrow.BUFFER_BYTES, **_arrow.READ_OPTIONS)
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(f"{str(path)!r} is truncated or damaged ({error}); copy it again") from error
