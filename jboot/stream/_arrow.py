"""Arrow's tables and datasets as chunks.

pandas stores a frame's index as columns, and lists them in the schema. They label the rows and are no data,
so a chunk carries them marked, and they are dropped unless `columns` or `clusters` names them.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jboot._arrays.tables import UNNAMED_INDEX

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.dataset as ds

BUFFER_BYTES = 2**20
"""Without a buffer, each column of a row group is read whole."""
READ_OPTIONS = {"pre_buffer": False, "page_checksum_verification": True}

_INDEX_MARK = b"jboot.index"
_AS_PYARROW_READS = "pick other columns with columns=, or pass scanner.to_reader() to accept that"


def is_table(value: object) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(value, arrow.Table | arrow.RecordBatch)


def is_dataset(value: object) -> bool:
    datasets = sys.modules.get("pyarrow.dataset")
    return datasets is not None and isinstance(value, datasets.Dataset | datasets.Scanner)


def find_index(schema: "pa.Schema") -> list[str]:
    """The names of the levels of a pandas index."""
    levels = [level if isinstance(level, str) else level["name"] for level in _list_levels(schema)]
    # A range is stored as its ends alone, so a column of the same name is another thing.
    stored = {level for level in _list_levels(schema) if isinstance(level, str)}
    return [name for name in levels if isinstance(name, str) and (name in stored or name not in schema.names)]


def find_ranges(schema: "pa.Schema", n_rows: int) -> dict[str, range]:
    """A named `RangeIndex`, unless the schema has outlived the rows that it was written for."""
    levels = [level for level in _list_levels(schema) if isinstance(level, dict)]
    ranges = {level["name"]: range(level["start"], level["stop"], level["step"]) for level in levels}
    names = set(find_index(schema))
    return {name: labels for name, labels in ranges.items() if name in names and len(labels) == n_rows}


def name_columns(names: Iterable[str]) -> list[str]:
    """All but the levels of an index that have no name to be asked for by."""
    return [name for name in names if not name.startswith(UNNAMED_INDEX)]


def to_array(labels: range) -> np.ndarray:
    return np.fromiter(labels, np.int64, len(labels))


def mark_index(table: "pa.Table", index: Sequence[str]) -> "pa.Table":
    return table.replace_schema_metadata({_INDEX_MARK: json.dumps(list(index))})


def read_table(chunk: "pa.Table | pa.RecordBatch", columns: Sequence[str] | None) -> "pa.Table":
    arrow = sys.modules["pyarrow"]
    table = arrow.Table.from_batches([chunk]) if isinstance(chunk, arrow.RecordBatch) else chunk
    ranges = find_ranges(table.schema, len(table))
    for name, labels in ranges.items():
        table = table.append_column(name, [to_array(labels)])
    if columns is not None:
        return mark_index(table, [])
    # A named level is a column that the caller can see and select, as `jb.bootstrap` takes it too.
    unnamed = set(table.column_names) - set(name_columns(table.column_names))
    return mark_index(table, [*ranges, *unnamed])


def drop_index(table: "pa.Table", clusters: str | None) -> "pa.Table":
    index = json.loads((table.schema.metadata or {}).get(_INDEX_MARK, "[]"))
    dropped = [name for name in table.column_names if name in index and name != clusters]
    return table.drop_columns(dropped).replace_schema_metadata()


def classify(dtype: "pa.DataType") -> str:
    """Columns of one class mean the same, whatever their width, unit or encoding."""
    types = sys.modules["pyarrow"].types
    if types.is_dictionary(dtype):
        return classify(dtype.value_type)
    if any(test(dtype) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)):
        return "numbers"
    if any(test(dtype) for test in (types.is_list, types.is_large_list, types.is_fixed_size_list)):
        return f"lists of {classify(dtype.value_type)}"
    if types.is_timestamp(dtype) or types.is_date(dtype):
        return "dates with a time zone" if getattr(dtype, "tz", None) else "dates"
    if types.is_duration(dtype):
        return "durations"
    name = str(dtype).removeprefix("large_").removesuffix("_view")
    return "text" if name in ("string", "binary") else name


def scan(
    source: "ds.Dataset | ds.Scanner", columns: Sequence[str] | None, rows_for: Callable[[int], int]
) -> Iterator["pa.Table"]:
    """The rows in the dataset's own order. `rows_for` gives a batch's rows from its number of columns."""
    arrow, datasets = sys.modules["pyarrow"], sys.modules["pyarrow.dataset"]
    is_scanner = isinstance(source, datasets.Scanner)
    schema = source.dataset_schema if is_scanner else source.schema
    available = source.projected_schema.names if is_scanner else schema.names
    if absent := [name for name in columns or () if name not in available]:
        raise ValueError(f"the dataset has no column {absent[0]!r}; its columns are {available}")
    names = name_columns(available) if columns is None else list(columns)
    takes_all = columns is None and available == schema.names
    index = find_index(schema) if takes_all else []
    # A scanner may compute a column from any of the others.
    used = names if set(names) <= set(schema.names) else schema.names
    checker = _FileChecker(schema, used, takes_all=takes_all)
    scanner = source if is_scanner else _build_scanner(source, names, rows_for(len(names)))
    try:
        for batch, fragment in scanner.scan_batches():
            checker.check(fragment)
            yield mark_index(arrow.Table.from_batches([batch]).select(names), index)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(
            f"the dataset cannot be read ({error}); are its files intact, and of one schema?"
        ) from error


def _list_levels(schema: "pa.Schema") -> list[str | dict]:
    return (schema.pandas_metadata or {}).get("index_columns", [])


def _build_scanner(dataset: "ds.Dataset", names: list[str], n_rows: int) -> "ds.Scanner":
    """With threads, or with its buffers, Arrow reads ahead of a slow consumer until memory is full."""
    datasets, options = sys.modules["pyarrow.dataset"], None
    if _is_parquet(dataset):
        options = datasets.ParquetFragmentScanOptions(
            use_buffered_stream=True, buffer_size=BUFFER_BYTES, **READ_OPTIONS
        )
    return dataset.scanner(
        columns=names,
        batch_size=n_rows,
        batch_readahead=1,
        fragment_readahead=1,
        fragment_scan_options=options,
        use_threads=False,
    )


def _is_parquet(dataset: "ds.Dataset") -> bool:
    datasets = sys.modules["pyarrow.dataset"]
    if isinstance(dataset, datasets.UnionDataset):
        return all(map(_is_parquet, dataset.children))
    return isinstance(getattr(dataset, "format", None), datasets.ParquetFileFormat)


class _FileChecker:
    """A dataset takes its first file's schema, and silently fills, drops and casts columns to fit it."""

    def __init__(self, schema: "pa.Schema", names: Sequence[str], *, takes_all: bool) -> None:
        self._schema, self._names, self._takes_all = schema, names, takes_all
        self._left_out: set[str] | None = None
        self._last_path: str | None = None

    def check(self, fragment: "ds.Fragment") -> None:
        path = getattr(fragment, "path", None)
        if path is None or path == self._last_path:
            return
        self._last_path, stored = path, fragment.physical_schema
        keys = sys.modules["pyarrow.dataset"].get_partition_keys(fragment.partition_expression)
        for name in self._names:
            if name in stored.names:
                self._check_type(fragment, name)
            elif name not in keys:
                raise ValueError(
                    f"{path!r} has no column {name!r}, which the dataset would fill with nulls; "
                    + _AS_PYARROW_READS
                )
        left_out = set(name_columns(stored.names)) - set(self._schema.names) - set(find_index(stored))
        if self._left_out is None:
            self._left_out = left_out
        if self._takes_all and (extra := left_out - self._left_out):
            raise ValueError(
                f"{path!r} has a column {min(extra)!r}, which the dataset would drop; "
                "name the columns to use with columns="
            )

    def _check_type(self, fragment: "ds.FileFragment", name: str) -> None:
        """Arrow itself raises where an integer or a time does not survive a cast."""
        types = sys.modules["pyarrow"].types
        stored, wanted = fragment.physical_schema.field(name).type, self._schema.field(name).type
        if stored == wanted or types.is_null(stored) or fragment.format.default_extname in ("csv", "json"):
            return  # text has no types but those that it is parsed to
        if types.is_floating(wanted):
            is_exact = types.is_integer(stored) or (
                types.is_floating(stored) and stored.bit_width <= wanted.bit_width
            )
        else:
            is_coarse = types.is_boolean(wanted) or types.is_date(wanted) or types.is_decimal(wanted)
            is_exact = classify(stored) == classify(wanted) and not (is_coarse or types.is_nested(wanted))
        if not is_exact:
            raise ValueError(
                f"{fragment.path!r} has {name!r} as {stored}, which the dataset would cast to {wanted}; "
                + _AS_PYARROW_READS
            )
