"""Which of the caller's rows a fit uses, and the reading of its response and weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_finite
from jboot._arrays.labels import check_known, check_one_way, check_weights, read_column
from jboot._arrays.missing import incomplete_rows
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.values import is_numeric, missing_rows
from jboot.regression._named_columns import NamedColumns
from jboot.schemes._plan import Plan
from jboot.schemes._units import plan_of


class Rows:
    """Labels come later, one for each of the caller's rows, and are matched to the kept ones here."""

    def __init__(
        self, source: Sample, kept: np.ndarray, n_omitted: int, columns: NamedColumns | None = None
    ) -> None:
        """Labels that are given by name come from `columns`, or without them from `source`."""
        self._source = columns or (None if is_traced(source) else source)
        self._n_given, self.kept, self.n_omitted = len(source), kept, n_omitted

    def __len__(self) -> int:
        return len(self.kept)

    def of(self, sample: Sample) -> Sample:
        return sample if len(self) == self._n_given else sample.subset(self.kept)

    def labels(self, given: Any, role: str) -> np.ndarray:
        check_one_way(given, role, self._n_given)
        labels = _read_row_values(given, role, self._source)
        check_known(labels, role)
        _check_length(labels, role, self._n_given)
        if (missing := missing_rows(labels[self.kept])).any():
            raise ValueError(f"{role} has a missing value in row {self.kept[missing][0]}, which the fit uses")
        return labels[self.kept]

    def plan(self, **groups: Any) -> Plan:
        """For `strata` and `clusters` as the caller gave them."""
        labels = {role: self.labels(given, role) for role, given in groups.items() if given is not None}
        return plan_of(len(self), "the fit", **labels)


def choose_rows(
    source: Sample,
    used: Mapping[str, Array],
    weights: Any,
    nan_policy: str,
    columns: NamedColumns | None = None,
) -> tuple[Rows, Array]:
    """The rows that have weight and no missing value in a `used` column, and their weights.

    `columns` are all the caller's columns, if `source` has only some of them.
    """
    check_choice(nan_policy, "nan_policy", ("raise", "omit"))
    w = np.ones(len(source)) if weights is None else _read_row_values(weights, "weights", columns or source)
    for name, values in used.items():
        if len(values) != len(source):
            raise ValueError(f"{source.name} has {len(source)} rows but {name} has {len(values)}")
    _check_length(w, "weights", len(source))
    wanted = np.ones(len(source), bool) if is_traced(w) else w != 0
    dropped = incomplete_rows({**used, "weights": w}, wanted, nan_policy)
    if dropped.any() and not (wanted & ~dropped).any():
        raise ValueError(f"{source.name} is empty after nan_policy='omit': every row has a missing value")
    check_weights(np.where(dropped, 1, w) if dropped.any() else w)
    kept = np.flatnonzero(wanted & ~dropped)
    return Rows(source, kept, int(dropped.sum()), columns), w if len(kept) == len(w) else w[kept]


def _read_row_values(given: object, role: str, source: Sample | NamedColumns | None) -> Array:
    if isinstance(source, NamedColumns):
        source = source.read_for(role, given) if isinstance(given, str) else None
    return read_column(given, role, source)


def _check_length(values: Array, role: str, n_rows: int) -> None:
    if values.shape != (n_rows,):
        raise ValueError(
            f"{role} must have one value for each of the {n_rows} rows, but has shape {values.shape}"
        )


def described(*samples: Sample) -> dict[str, Array]:
    return {column.description: column.values for sample in samples for column in sample.columns()}


def read_response(y: Any) -> Sample:
    sample = read_sample(y, "y")
    columns = list(sample.columns())
    if len(columns) > 1 or columns[0].values.shape[1:] not in ((), (1,)):
        raise ValueError("y must be one column; for several responses, fit each, or use jax.vmap")
    return sample


def response_of(sample: Sample, precision: Precision) -> tuple[Array, str]:
    """The values, and what to call them."""
    [column] = sample.columns()
    if is_numeric(column.values) and column.values.dtype.kind == "c":
        raise TypeError("y is complex, and a fit takes real numbers")
    values = precision.cast(column).astype(precision.dtype).reshape(-1)
    check_finite(values, "y")
    return values, column.name if isinstance(column.name, str) and column.name else "y"


def check_enough(n_rows: int, n_params: int) -> None:
    if n_rows < n_params:
        raise ValueError(f"{n_params} parameters need at least as many rows, but the fit has {n_rows}")
