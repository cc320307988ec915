"""Data frames and series of pandas, Polars and Arrow, through narwhals."""

import functools
import sys
from typing import Any

import numpy as np

from jboot._arrays.libraries import read_array

_FRAME_LIBRARIES = ("pandas", "polars", "pyarrow", "modin", "cudf", "narwhals")


def as_table(value: Any, name: str) -> "Table | None":
    """The value as a `Table`, or `None` if it is no frame or series."""
    if not any(cls.__module__.partition(".")[0] in _FRAME_LIBRARIES for cls in type(value).__mro__):
        return None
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
    table = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy frame; call .collect() on it first")
    if not isinstance(table, nw.DataFrame | nw.Series):
        return None
    if table.implementation.is_polars():
        table = nw.from_native(table.to_native().clone(), allow_series=True)
    return Table(table, is_frame=isinstance(table, nw.DataFrame), index=index)


def _in_native_order(value: Any) -> Any:
    """pandas holds big-endian columns, as from a FITS file, but cannot take rows of them."""
    dtypes = {None: value.dtype} if value.ndim == 1 else dict(value.dtypes)
    swapped = {
        name: t.newbyteorder() for name, t in dtypes.items() if isinstance(t, np.dtype) and not t.isnative
    }
    return value.astype(swapped[None] if value.ndim == 1 else swapped) if swapped else value


class Table:
    """A private copy of a frame or series, whose rows are known by position alone."""

    def __init__(self, table: Any, *, is_frame: bool, index: Any = None) -> None:
        self._table = table
        self.is_frame = is_frame
        self.index = index
        """That of a pandas object. It is kept apart, so that nothing here is aligned by label."""

    def __len__(self) -> int:
        return len(self._table)

    @property
    def native(self) -> Any:
        return self._table.to_native()

    @functools.cached_property
    def _series(self) -> dict[Any, Any]:
        if self.is_frame:
            return {series.name: series for series in self._table.iter_columns()}
        return {self._table.name: self._table}

    @functools.cached_property
    def columns(self) -> dict[Any, np.ndarray]:
        """Each column in NumPy, with NaN for missing numbers and None for other missing values."""
        return {name: _to_numpy(series) for name, series in self._series.items()}

    def exact_column(self, name: Any) -> np.ndarray:
        """A column whose integers are not rounded to floats when some are missing."""
        series = self._series[name]
        if series.dtype.is_integer() and series.null_count():
            return np.array(series.to_list(), object)
        return self.columns[name]

    def categories(self, name: Any) -> list[Any] | None:
        """The levels of a categorical column whose type puts them in an order."""
        series = self._series[name].to_native()
        levels: Any = getattr(getattr(series, "dtype", None), "categories", None)
        return levels.to_list() if hasattr(levels, "to_list") else None

    def take(self, rows: np.ndarray, column_rows: dict[Any, np.ndarray] | None = None) -> Any:
        """These rows in the caller's own type. Columns in `column_rows` take other rows instead."""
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

    def with_values(self, values: dict[Any, np.ndarray]) -> "Table":
        """The table with new values in some columns."""
        import narwhals as nw

        table = self._table if self.is_frame else self._table.to_frame()
        new = [
            nw.new_series(name if self.is_frame else table.columns[0], column, backend=table.implementation)
            for name, column in values.items()
        ]
        return Table(
            table.with_columns(new) if self.is_frame else new[0], is_frame=self.is_frame, index=self.index
        )

    def above(self, others: "list[Table]") -> "Table":
        """The rows of this table, and then those of others with the same columns."""
        import narwhals as nw

        if self._table.implementation.is_pandas():
            joined = sys.modules["pandas"].concat([t.native for t in (self, *others)], ignore_index=True)
            index = self.index.append([table.index for table in others])
            return Table(nw.from_native(joined, allow_series=True), is_frame=self.is_frame, index=index)
        frames = [
            t._table.select(list(self.columns)) if self.is_frame else t._table.alias("x").to_frame()
            for t in (self, *others)
        ]
        mixed = [name for name in frames[0].columns if len({f.schema[name] for f in frames}) > 1]
        wide = [nw.col(name).cast(nw.Float64) for name in mixed if frames[0].schema[name].is_numeric()]
        joined = nw.concat([frame.with_columns(wide) if wide else frame for frame in frames])
        return Table(joined if self.is_frame else joined["x"].alias(self._table.name), is_frame=self.is_frame)

    def subset(self, rows: np.ndarray) -> "Table":
        import narwhals as nw

        index = None if self.index is None else self.index.take(rows)
        return Table(nw.from_native(self.take(rows), allow_series=True), is_frame=self.is_frame, index=index)


def take_index(index: Any, rows: np.ndarray, level_rows: dict[int, np.ndarray]) -> Any:
    """These rows of a pandas index. Its levels in `level_rows` take other rows instead."""
    if not level_rows or index.nlevels == 1:
        return index.take(level_rows.get(0, rows))
    levels = [
        index.get_level_values(level).take(level_rows.get(level, rows)) for level in range(index.nlevels)
    ]
    return type(index).from_arrays(levels)


def _to_numpy(series: Any) -> np.ndarray:
    import narwhals as nw

    dtype, has_nulls = series.dtype, series.null_count() > 0
    if dtype.is_numeric() or dtype == nw.Boolean:
        if has_nulls and dtype.is_integer():  # Arrow refuses to cast one that a float would round
            return np.where(series.is_null().to_numpy(), np.nan, series.fill_null(0).to_numpy().astype(float))
        if dtype == nw.Decimal or (has_nulls and not dtype.is_float()):
            series = series.cast(nw.Float64)
        return read_array(series.to_numpy(), "data")[0]
    if dtype == nw.Object or dtype == nw.Unknown:
        return read_array(series.to_numpy(), "data")[0]
    values = series.to_numpy()
    if dtype == nw.Array or not has_nulls:
        return values
    return np.where(series.is_null().to_numpy(), np.array(None), values.astype(object))
