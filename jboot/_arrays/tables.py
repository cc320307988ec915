"""Data frames and series of pandas, Polars and Arrow, through narwhals."""

import functools
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.containers import OtherRows
from jboot._arrays.records import Table, as_records
from jboot._arrays.values import Values, check_size, has_large_values, read_values
from jboot._process.quiet import one_thread_in_pandas

_FRAME_LIBRARIES = ("pandas", "polars", "pyarrow", "modin", "cudf", "narwhals")
TIME_UNITS = ("s", "ms", "us", "ns")
UNNAMED_INDEX = "__index_level_"


def as_table(value: Any, name: str) -> Table | None:
    """The value as a `Table`, or `None` if it is no frame, series or collection of records."""
    if not any(cls.__module__.partition(".")[0] in _FRAME_LIBRARIES for cls in type(value).__mro__):
        return as_records(value, name)
    check_size(value, name)
    return _as_frame(value, name)


@one_thread_in_pandas
def _as_frame(value: Any, name: str) -> "Frame | None":
    import narwhals as nw  # not at the top: most runs never see a frame

    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if arrow is not None and isinstance(value, arrow.Array):
        value = arrow.chunked_array([value])
    index = None
    if pandas is not None:
        if isinstance(value, pandas.Index | pandas.api.extensions.ExtensionArray):
            value = pandas.Series(value)
        if isinstance(value, pandas.DataFrame) and not value.columns.is_unique:
            repeated = value.columns[value.columns.duplicated()][0]
            raise ValueError(f"{name} has more than one column named {repeated!r}; rename them")
        if isinstance(value, pandas.DataFrame | pandas.Series):
            index, value = value.index, _in_native_order(value.reset_index(drop=True).copy())
    table = nw.from_native(without_row_numbers(value), allow_series=True, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy frame; call .collect() on it first")
    if not isinstance(table, nw.DataFrame | nw.Series):
        return None
    if table.implementation.is_polars():
        table = nw.from_native(table.to_native().clone(), allow_series=True)
    return Frame(table, is_frame=isinstance(table, nw.DataFrame), index=index)


def _in_native_order(value: Any) -> Any:
    """pandas holds big-endian columns, as from a FITS file, but cannot take rows of them."""
    dtypes = {None: value.dtype} if value.ndim == 1 else dict(value.dtypes)
    swapped = {
        name: t.newbyteorder() for name, t in dtypes.items() if isinstance(t, np.dtype) and not t.isnative
    }
    return value.astype(swapped[None] if value.ndim == 1 else swapped) if swapped else value


class Frame(Table):
    """A frame or a series."""

    def __init__(self, table: Any, *, is_frame: bool, index: Any = None) -> None:
        self._table, self.native = table, table.to_native()
        self.is_frame, self.index = is_frame, index

    @functools.cached_property
    def _series(self) -> dict[Any, Any]:
        if self.is_frame:
            return {series.name: series for series in self._table.iter_columns()}
        return {self._table.name: self._table}

    @one_thread_in_pandas
    def _read(self) -> dict[Any, Values]:
        return {name: _read_series(series) for name, series in self._series.items()}

    @one_thread_in_pandas
    def categories(self, name: Any) -> list[Any] | None:
        series = self._series[name].to_native()
        if (levels_in_arrow := _arrow_categories(series)) is not None:
            return levels_in_arrow
        levels: Any = getattr(getattr(series, "dtype", None), "categories", None)
        return levels.to_list() if hasattr(levels, "to_list") else None

    @one_thread_in_pandas
    def take(self, rows: np.ndarray, column_rows: OtherRows | None = None) -> Any:
        if self._table.implementation.is_pandas_like():
            taken = self.native.take(rows)
            taken.index = range(len(rows))
            for name, others in (column_rows or {}).items():
                taken[name] = self.native[name].array.take(others)
            return taken
        taken = self._table[rows]
        for name, others in (column_rows or {}).items():
            taken = taken.with_columns(self._series[name][others])
        return taken.to_native()

    @one_thread_in_pandas
    def with_values(self, values: Mapping[Any, np.ndarray]) -> "Frame":
        import narwhals as nw

        table = self._table if self.is_frame else self._table.to_frame()
        new = [
            nw.new_series(name if self.is_frame else table.columns[0], column, backend=table.implementation)
            for name, column in values.items()
        ]
        return Frame(
            table.with_columns(new) if self.is_frame else new[0], is_frame=self.is_frame, index=self.index
        )

    @one_thread_in_pandas
    def above(self, others: Sequence["Frame"]) -> "Frame":
        import narwhals as nw

        if self._table.implementation.is_pandas():
            joined = sys.modules["pandas"].concat([t.native for t in (self, *others)], ignore_index=True)
            index = self.index.append([table.index for table in others])
            return Frame(nw.from_native(joined, allow_series=True), is_frame=self.is_frame, index=index)
        frames = [
            t._table.select(list(self.columns)) if self.is_frame else t._table.alias("x").to_frame()
            for t in (self, *others)
        ]
        types = {name: {frame.schema[name] for frame in frames} for name in frames[0].columns}
        wide = [nw.col(name).cast(_common_type(own)) for name, own in types.items() if len(own) > 1]
        joined = nw.concat([frame.with_columns(wide) if wide else frame for frame in frames])
        return Frame(joined if self.is_frame else joined["x"].alias(self._table.name), is_frame=self.is_frame)

    def subset(self, rows: np.ndarray) -> "Frame":
        import narwhals as nw

        index = None if self.index is None else self.index.take(rows)
        return Frame(nw.from_native(self.take(rows), allow_series=True), is_frame=self.is_frame, index=index)


@one_thread_in_pandas
def take_index(index: Any, rows: np.ndarray, level_rows: OtherRows) -> Any:
    """These rows of a pandas index. Its levels in `level_rows` take other rows instead."""
    if not level_rows or index.nlevels == 1:
        return index.take(level_rows.get(0, rows))
    levels = [
        index.get_level_values(level).take(level_rows.get(level, rows)) for level in range(index.nlevels)
    ]
    return type(index).from_arrays(levels)


def _arrow_categories(series: Any) -> list[Any] | None:
    """An unordered dictionary lists its values as they first came, so they are sorted, as text is."""
    if (arrow := sys.modules.get("pyarrow")) is None:
        return None
    if hasattr(getattr(series, "dtype", None), "pyarrow_dtype"):
        series = arrow.array(series)
    if not isinstance(series, arrow.Array | arrow.ChunkedArray) or not arrow.types.is_dictionary(series.type):
        return None
    values = (
        value for chunk in getattr(series, "chunks", [series]) for value in chunk.dictionary.to_pylist()
    )
    levels = [level for level in dict.fromkeys(values) if level is not None]
    return levels if series.type.ordered else sorted(levels)


def without_row_numbers(value: Any) -> Any:
    """pandas stores an index that has no name as a column of an Arrow table. It is not data."""
    if (arrow := sys.modules.get("pyarrow")) is None or not isinstance(value, arrow.Table):
        return value
    return value.drop_columns([name for name in value.column_names if name.startswith(UNNAMED_INDEX)])


def _common_type(dtypes: set[Any]) -> Any:
    """One that holds the values of all: the finest unit of time, or the widest number."""
    import narwhals as nw

    if all(hasattr(dtype, "time_unit") for dtype in dtypes):
        return max(dtypes, key=lambda dtype: TIME_UNITS.index(dtype.time_unit))
    if all(dtype.is_integer() for dtype in dtypes) and nw.UInt64() not in dtypes:
        return nw.Int64()
    if all(dtype.is_numeric() or dtype == nw.Boolean for dtype in dtypes):
        return nw.Float64()
    if all(dtype in (nw.String, nw.Categorical, nw.Enum) for dtype in dtypes):
        return nw.String()
    raise TypeError(f"a column has the types {sorted(map(str, dtypes))} in the samples; give it one type")


def _read_series(series: Any) -> Values:
    import narwhals as nw

    dtype, has_nulls = series.dtype, series.null_count() > 0
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        return _read_items(series)
    if has_nulls and (dtype.is_integer() or dtype == nw.Boolean):
        filled = series.fill_null(False if dtype == nw.Boolean else 0).to_numpy().astype(float)
        floats = np.where(series.is_null().to_numpy(), np.nan, filled)
        return _read_items(series) if has_large_values(filled) else Values(floats)
    if dtype.is_numeric() or dtype in (nw.Boolean, nw.Object, nw.Unknown):
        return read_values(series.to_numpy(), "data")
    values = series.to_numpy()
    if dtype == nw.Array or not has_nulls or values.dtype.kind in "mM":
        return Values(values)
    if values.dtype.kind == "f" and values.ndim == 1:  # categories that are numbers
        return _read_items(series)
    is_null = series.is_null().to_numpy().reshape(-1, *[1] * (values.ndim - 1))
    return Values(np.where(is_null, np.array(None), values.astype(object)))


def _read_items(series: Any) -> Values:
    """By way of Python's objects. With a null among them, `to_numpy` and pandas' `tolist` may give floats."""
    native = series.to_native()
    if not series.implementation.is_pandas_like():
        items = series.to_list()
    elif hasattr(native.dtype, "categories"):
        items = np.append(native.dtype.categories.to_numpy(object), np.array(None))[native.cat.codes]
    else:
        items = native.to_numpy(object)
    return read_values(np.fromiter(items, object, len(series)), "data")
