"""The bag of little bootstraps (Kleiner, Talwalkar, Sarkar and Jordan 2014)."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_count, check_memory, check_untraced
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.missing import POLICIES
from jboot._arrays.portable import Array
from jboot._engine.binding import bind
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.progress import Progress
from jboot._engine.sources import draws, numbered
from jboot._random import derive, key_words
from jboot.inference._inversion import read_values
from jboot.inference._result import Bootstrap, finish
from jboot.inference._run import Run, status_of_each
from jboot.schemes._resamples import Resamples
from jboot.schemes._units import plan_of
from jboot.stream._large_counts import LargeCountsPlan
from jboot.stream._state import estimate_of
from jboot.stream._statistics import is_of_sums
from jboot.stream._subsets import Subsets
from jboot.stream._traits import traits_without_data

_TRAITS = traits_without_data("Bag of little bootstraps", "only subsets were read, one at a time")
_NO_ESTIMATE = (
    "the estimate shown is the subsets' mean, and the standard error is that of the more precise estimate "
    "from all the rows; to centre an interval, pass that estimate as estimate"
)
_EXPONENT = 0.7
_MOST_ROWS, _MOST_ROWS_FOR_EACH = 2**40, 2**24


@explains_keywords
def little_bootstraps(
    data: Any,
    statistic: Callable[..., Any],
    *,
    estimate: Any = None,
    key: Any = None,
    n_resamples: int = 2000,
    n_subsets: int = 20,
    subset_size: int | None = None,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """The error of a statistic of n rows, from a few small subsets that are each resampled up to size n.

    A replicate is `estimate` plus a resample's distance from its own subset's value. The arguments that are
    not listed are those of `jb.bootstrap`.

    Args:
        data: An array or frame, or a tuple or dict of them. An array may be memory-mapped.
        statistic: Any weighted statistic.
        estimate: Its value on all the rows. With it, only the subsets' rows are read. Left out, it is
            computed if the data are in memory and hold up to 2**25 values, or if `jb.stream.bootstrap` takes
            the statistic. Otherwise the result has a standard error and a bias, but refuses intervals.
        n_resamples: In all. They are dealt out to the subsets in turn.
        n_subsets: Each is drawn afresh, without replacement.
        subset_size: By default n**0.7.

    >>> import jboot as jb
    >>> import numpy as np
    >>> x = np.arange(10_000.0) % 2
    >>> round(float(jb.stream.little_bootstraps(x, jb.stats.mean, key=0).standard_error), 3)
    0.005
    """
    count, n_subsets = check_count(n_resamples, "n_resamples"), check_count(n_subsets, "n_subsets")
    if count < n_subsets:
        raise ValueError(f"n_resamples={count} is shared among n_subsets={n_subsets}, so it must not be less")
    check_choice(nan_policy, "nan_policy", POLICIES)
    words, pace = key_words(key), Pace.read(batch_size, mesh, progress)
    check_untraced((data, words, estimate), "little_bootstraps", "use jb.bootstrap")
    subsets, quiet = Subsets(data), dataclasses.replace(pace, progress=False)
    size = _read_size(subset_size, subsets.n_rows)
    centres, outcomes, n_omitted = [], [], 0
    with Progress(count, progress) as bar:
        for number in range(n_subsets):
            sample = subsets.draw(derive(words, 1, number)[0], size, nan_policy)
            plan = LargeCountsPlan.of(plan_of(len(sample), "a subset"), subsets.n_rows * len(sample) // size)
            problem = bind(statistic, Setting((sample,), (plan,), False, 0, quiet))
            if not number:
                given = _read_estimate(estimate, problem, count)
            centres.append(problem.evaluate(numbered(Partial(_evenly), 1)).values[0])
            share = len(range(number, count, n_subsets))
            outcomes.append(
                problem.evaluate(draws(derive(words, 2, number)[0], problem.setting.plans, share))
            )
            n_omitted += size - len(sample)
            bar.advance(share)

    if given is None and subsets.is_small:
        sample = subsets.read(np.arange(subsets.n_rows), nan_policy, "data")
        given = bind(statistic, Setting((sample,), (plan_of(len(sample), "data"),), False, 0, quiet)).estimate
    elif given is None and is_of_sums(problem.statistic):
        given = estimate_of([data], problem.statistic, nan_policy, progress)
    middle = np.mean(centres, axis=0) if given is None else np.asarray(given)
    values, status = np.empty((count, len(middle)), middle.dtype), np.empty(count, np.int8)
    for number, (centre, outcome) in enumerate(zip(centres, outcomes, strict=True)):
        with np.errstate(invalid="ignore"):
            moved = outcome._replace(values=middle + (outcome.values - centre))
        values[number::n_subsets], status[number::n_subsets] = (
            moved.values,
            status_of_each(moved.values, moved.status),
        )
    traits = _TRAITS if given is not None else dataclasses.replace(_TRAITS, methods=(), reason=_NO_ESTIMATE)
    rows = f"{subsets.n_rows:,} rows in {n_subsets:,} subsets of {size:,}"
    setting = Setting.without_data(traits, rows, n_omitted, subsets.library)
    run = Run(dataclasses.replace(problem, setting=setting, estimate=middle), words, values, status)
    return finish(run, next((outcome.error for outcome in outcomes if outcome.error), None))


def _read_size(subset_size: Any, n_rows: int) -> int:
    if not 2 <= n_rows <= _MOST_ROWS:
        raise ValueError(f"data must have between 2 and 2**40 rows, but has {n_rows:,}")
    if subset_size is None:
        return math.ceil(n_rows**_EXPONENT)
    size, least = check_count(subset_size, "subset_size"), max(2, -(-n_rows // _MOST_ROWS_FOR_EACH))
    if not least <= size <= n_rows:
        raise ValueError(f"subset_size must lie between {least:,} and the {n_rows:,} rows, got {size:,}")
    return size


def _read_estimate(estimate: Any, problem: Problem, count: int) -> Array | None:
    check_memory(
        16 * count * problem.layout.size, f"n_resamples={count:,}", "lower it, or return fewer values"
    )
    if estimate is None:
        return None
    with problem.precision.scope():
        nothing = np.zeros((0, problem.layout.size))
        flat = read_values(estimate, "estimate", Run(problem, None, nothing, None))
    return np.broadcast_to(flat, problem.estimate.shape).astype(problem.estimate.dtype)


def _evenly(plans: Sequence[Any], items: Array) -> list[Resamples]:
    """The subset itself, with weights that add up to n as those of its resamples do."""
    [plan] = plans
    counts = plan.whole().astype(float) * (plan.total.astype(float) / plan.n_units.astype(float))
    return [Resamples(counts=jnp.broadcast_to(counts, (len(items), plan.capacity)), total=plan.total)]
