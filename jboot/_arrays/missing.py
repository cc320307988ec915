"""What `nan_policy` does."""

from collections.abc import Mapping

import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Sample
from jboot._arrays.values import missing_rows

POLICIES = ("raise", "omit", "propagate")
_OMIT = "pass nan_policy='omit' to drop them"


def complete_rows(sample: Sample, row_values: Mapping[str, Array], nan_policy: str) -> np.ndarray | None:
    """The rows to keep, or `None` for all of them.

    `row_values` are the scheme's labels and weights. A missing one cannot be propagated.
    """
    checked = dict(row_values)
    if nan_policy != "propagate":
        checked |= {column.description: column.values for column in sample.columns()}
    fix = _OMIT + ", or 'propagate' if the statistic ignores or handles them" * (nan_policy == "raise")
    dropped = incomplete_rows(checked, np.ones(len(sample), bool), nan_policy, fix)
    if dropped.all():
        raise ValueError(f"{sample.name} is empty after nan_policy='omit': every row has a missing value")
    return np.flatnonzero(~dropped) if dropped.any() else None


def incomplete_rows(
    columns: Mapping[str, Array], wanted: np.ndarray, nan_policy: str, fix: str = _OMIT
) -> np.ndarray:
    """Which of the `wanted` rows have a missing value. Unless they are to be omitted, any is an error."""
    dropped = np.zeros_like(wanted)
    for description, values in columns.items():
        if is_traced(values):
            if nan_policy == "omit":
                raise ValueError(
                    f"nan_policy='omit' cannot look for missing values in {description} under jit, vmap "
                    "or grad; drop those rows before the call"
                )
            continue
        missing = missing_rows(values) & wanted
        if nan_policy != "omit" and missing.any():
            raise ValueError(
                f"{description} has a missing value (NaN, null or masked) in {missing.sum()} of its "
                f"{len(wanted)} rows, first in row {missing.argmax()}; {fix}"
            )
        dropped |= missing
    return dropped
