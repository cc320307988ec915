"""A few extra calls of a plain statistic, to learn what its trace or its signature cannot tell."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout
from jboot._engine.calls import agree, are_close, read_result
from jboot._engine.problem import Setting, of_sample, values_of
from jboot._unstable import eval_context


def _try(statistic: Callable[[Any], Any], data: Any) -> np.ndarray | None:
    try:
        with warnings.catch_warnings(), eval_context():
            warnings.simplefilter("ignore")
            return read_result(statistic(data), np.dtype(np.float64))[0]
    except Exception:  # the run itself will report it
        return None


def if_traceable(
    trace_once: Callable[[], tuple[Traced, Layout]], *, must: bool, may_sort: bool = False
) -> tuple[Traced, Layout] | None:
    """The trace of a statistic, or `None` if it has to run on the host. Under a trace it `must` not."""
    try:
        function, layout = trace_once()
    except Exception as error:
        if must:
            error.add_note(
                "The statistic must be traceable under jit, vmap or grad: write it with jax.numpy."
            )
            raise
        return None  # if this was a bug, and not a limit of tracing, the host's first call raises it again
    if must:
        return function, layout
    if not function.is_same_as(trace_once()[0]):
        return None  # it draws random numbers of its own, which a trace would freeze
    return None if function.sorts_in_place and not may_sort else (function, layout)


def means_the_same_in_numpy(
    statistic: Callable[[Any], Any],
    traces: Sequence[Callable[[Any], Array]],
    arrays: Any,
    estimate: Array,
    vary: Callable[[Array], Array],
) -> bool:
    """Whether a statistic of this tree of NumPy arrays gives what its trace does.

    It need not: `d -= d.mean()` in a helper changes a NumPy array, and not a JAX one. The first of `traces`
    gave `estimate`, and each value may match any of them. `vary` gives an array other likely values.
    """
    largest = max(np.abs(np.nan_to_num(array * 1.0)).max() for array in jax.tree.leaves(arrays))
    allowance = 100 * np.finfo(estimate.dtype).eps * largest

    def matches(own: np.ndarray | None, given: Any, value: Array) -> bool:
        if own is None or agree(own, value, allowance):
            return True
        each = np.stack([value, *(trace(given) for trace in traces[1:])])
        return own.shape == value.shape and bool(are_close(own, each, allowance).any(0).all())

    read_only = jax.tree.map(lambda array: np.broadcast_to(array, array.shape), arrays)
    if (own := _try(statistic, read_only)) is not None:
        return matches(own, arrays, estimate)
    # It writes to its data, which may have no effect on the sample itself, as when that is centred.
    other = jax.tree.map(vary, arrays)
    return all(
        matches(_try(statistic, jax.tree.map(np.array, given)), given, value)
        for given, value in ((arrays, estimate), (other, traces[0](other)))
    )


def suits_numpy(statistic: Callable[[Any], Any], setting: Setting, program: Any, estimate: Array) -> bool:
    """Whether a traced plain `program` may stand for its statistic of the caller's arrays."""
    if is_traced(setting, estimate) or all(sample.library.module == "jax" for sample in setting.samples):
        return True

    def traced(is_exact: bool, arrays: Any) -> Array:
        return of_sample(dataclasses.replace(program, arrays=arrays, divides_exactly=is_exact), values_of)

    # Even on NumPy's arrays `jnp.mean` divides as XLA likes, and a tie that it misses is no fault of ours.
    return means_the_same_in_numpy(
        lambda arrays: statistic(setting.as_given(list(map(Sample.assemble, setting.samples, arrays)))),
        [functools.partial(traced, is_exact) for is_exact in (True, False)],
        program.arrays,
        estimate,
        lambda array: array[np.arange(len(array)) // 2],
    )


def may_write(statistic: Callable[[Array], Any], array: np.ndarray) -> bool:
    """Whether it fails on a read-only array. Any work that it gives to JAX is not done."""

    def call() -> None:
        statistic(np.broadcast_to(array, array.shape))

    try:
        with warnings.catch_warnings(action="ignore"):
            jax.eval_shape(call)
    except Exception:
        return True
    return False


def with_meaningful_labels_kept(statistic: Callable[[Any], Any], setting: Setting) -> Setting:
    """A resample lends each cluster another's label, unless the statistic uses what labels say, as a year."""
    if is_traced(setting) or not any(sample.address_of("clusters") for sample in setting.samples):
        return setting
    rows = [plan.rows(np.roll(np.arange(plan.capacity), 1)) for plan in setting.plans]
    pairs = list(zip(setting.samples, rows, strict=True))
    kept, again = (
        _try(statistic, setting.as_given([s.take(own) for s, (own, _) in pairs])) for _ in range(2)
    )
    lent = _try(statistic, setting.as_given([sample.take(*both) for sample, both in pairs]))
    if (
        kept is None
        or again is None
        or not agree(kept, again)
        or (lent is not None and agree(kept, lent, 1e-12))
    ):
        return setting
    samples = [
        dataclasses.replace(
            s, roles=tuple((role.replace("clusters", "covariate"), at) for role, at in s.roles)
        )
        for s in setting.samples
    ]
    return dataclasses.replace(setting, samples=tuple(samples))
