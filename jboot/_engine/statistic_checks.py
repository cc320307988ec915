"""What a statistic is, and what is wrong with it, as far as that shows without resampling."""

from typing import Any

import numpy as np

from jboot import stats
from jboot._arrays.checks import check_memory, required_arguments
from jboot._arrays.parts import Part
from jboot._arrays.portable import is_traced
from jboot._arrays.trees import has_half_precision
from jboot._engine.problem import Problem, Setting
from jboot._status import warn
from jboot.stats._builtin import Builtin
from jboot.stats._recognise import recognise
from jboot.stats._weighted import is_weighted, name_of


def check_order_is_known(statistic: Builtin, setting: Setting) -> None:
    for sample in setting.samples:
        keys = list(map(str, sample.structure.keys))
        if sample.structure.kind is dict and len(keys) > 1 and keys == sorted(keys) and is_traced(sample):
            raise TypeError(
                f"{name_of(statistic)} depends on the order of the columns, but jit, vmap and grad sort a "
                "dict by its keys; pass a tuple"
            )


def builtin_twin(statistic: Any, setting: Setting) -> Builtin | None:
    """`np.mean` and its like, where each sample is one column: on more, they mean something else."""
    if setting.pace.engine == "host":
        return None
    if isinstance(twin := getattr(statistic, "_builtin", None), Builtin):  # a difference of them
        parts = [part for sample in setting.samples for part in sample.parts]
        paired = len(setting.samples) == 1 or all(s.structure.kind is None for s in setting.samples)
        return twin if paired and len(parts) == 2 and all(map(_is_column, parts)) else None
    sample = setting.samples[0]
    is_column = not setting.independent and sample.structure.kind is None and _is_column(sample.parts[0])
    return recognise(statistic) if is_column else None


def _is_column(part: Part) -> bool:
    """A sparse matrix and a list of rows only stand in an array of one axis."""
    return part.is_column and (part.container is None or part.has_alternative)


def check_statistic(statistic: Any, setting: Setting, argument: str) -> None:
    if not callable(statistic):
        raise TypeError(f"{argument} must be a function, such as jb.stats.mean, got {statistic!r}")
    if any(statistic is maker for maker in (stats.quantile, stats.trimmed_mean, stats.difference)):
        raise TypeError(
            f"jb.stats.{name_of(statistic)} makes a statistic, so call it with its argument first"
        )
    if is_weighted(statistic):
        return
    has_weights = any(plan.sampling_weights is not None for plan in setting.plans)
    if has_weights or setting.traits.rows is None:
        whose = "sampling weights" if has_weights else "the weights of this scheme"
        raise ValueError(
            f"{whose} need a weighted {argument}, as a plain one sees only rows; "
            "use one from jb.stats, or write f(data, w) and mark it @jb.weighted"
        )
    required = required_arguments(statistic)
    if "axis" in required[1:]:
        raise TypeError(f"{argument} is called on one resample at a time, so it needs no axis argument")
    if len(required) > 1:
        raise TypeError(
            f"{argument} takes ({', '.join(required)}), but would be called with the data alone; "
            "if it takes weights, mark it @jb.weighted, and if it takes several arrays, "
            "unpack them: lambda data: f(*data). If it takes indices, as in R's boot, leave them out: "
            "the data come already resampled"
        )


def check_replicates_fit(count: int, size: int, dtype: np.dtype) -> None:
    check_memory(
        count * (size * dtype.itemsize + 1),
        f"n_resamples={count:,} is too large: the replicates, of {size:,} values each,",
        "lower n_resamples, or return fewer values",
    )


def warn_of_half_precision(problem: Problem, argument: str) -> None:
    if problem.layout.is_half or _was_half(problem):
        warn(
            [
                f"The {argument} computes in half precision, which rounds its values to two or three",
                "digits and spoils their standard error. Cast the data to float32 first.",
            ]
        )


def _was_half(problem: Problem) -> bool:
    """`float(x.mean())` hides the type, but its value is a fraction that the data's type holds exactly."""
    if is_weighted(problem.statistic) or is_traced(estimate := problem.estimate):
        return False
    columns = (column.values for sample in problem.setting.samples for column in sample.columns())
    types = {values.dtype for values in columns if has_half_precision([values])}
    with np.errstate(all="ignore"):
        return any(
            np.array_equal(estimate.astype(dtype), estimate) and (estimate % 1).any() for dtype in types
        )
