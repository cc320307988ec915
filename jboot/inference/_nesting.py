"""Resamples of resamples, a few outer ones at a time."""

from collections.abc import Iterator

from jboot._arrays.checks import MAX_COUNT, check_memory
from jboot._arrays.portable import Array, is_traced, portable
from jboot._engine.problem import Problem
from jboot._engine.sources import Source, draws, inner_draws

_CELLS_AT_ONCE = 2**21


def check_nests(problem: Problem, what: str, mend: str) -> None:
    if not problem.setting.traits.nests:
        raise ValueError(
            f"{what} resamples each resample, which this scheme ({problem.setting.title}) cannot; {mend}"
        )


def nests(problem: Problem, words: Array, count: int, n_inner: int) -> Iterator[tuple[slice, Source]]:
    """Some of the first `count` resamples, and `n_inner` resamples of each of them in turn."""
    cells = n_inner * problem.layout.size
    step = min(count, MAX_COUNT // n_inner if is_traced(problem, words) else max(1, _CELLS_AT_ONCE // cells))
    check_memory(8 * cells * step, f"n_inner={n_inner:,}", "lower it")
    for first in range(0, count, step):
        outer = draws(words, problem.setting.plans, min(step, count - first), first)
        yield slice(first, first + outer.count), inner_draws(outer, n_inner)


@portable
def side_by_side(values: Array, *, n_inner: int) -> Array:
    """`(n_inner, outer * size)`: a column for each value of each outer resample."""
    return values.reshape(-1, n_inner, values.shape[1]).swapaxes(0, 1).reshape(n_inner, -1)
