"""Calls of a user's function from Python, and what it returns laid flat."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jboot._arrays.containers import is_labeled_array
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array
from jboot._arrays.tables import as_table
from jboot._arrays.trees import Layout, Slot, flatten, has_half_precision, result_dtype
from jboot._engine.progress import Progress
from jboot._process.forks import ForkError, guarding_calls
from jboot._process.quiet import Quiet
from jboot._status import Status
from jboot._unstable import eval_context

# What a statistic that worked on the sample raises when a resample does not suit it: a group is
# absent, a matrix singular, a fit lost. Any other error is a bug, and surfaces.
_RESAMPLE_ERRORS = (ArithmeticError, LookupError, RuntimeError, ValueError)


class Outcome(NamedTuple):
    values: Array
    status: Array = None
    """Where it is known why a resample failed, its `Status`."""
    error: Exception | None = None
    """The first error that a statistic on the host raised."""


def read_result(value: Any, working: np.dtype) -> tuple[np.ndarray, Layout]:
    """A value laid flat, and the layout that later ones must match."""
    leaves, structure = flatten(value)
    arrays, slots = zip(*map(_read_value, leaves), strict=True) if leaves else ((), ())
    dtype = result_dtype((array.dtype for array in arrays), working)
    return np.concatenate([array.ravel() for array in arrays]).astype(dtype), Layout(
        structure, slots, has_half_precision(leaves)
    )


def holds_jax_arrays(value: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in flatten(value)[0])


def try_call(function: Callable[[Any], Any], data: Any) -> np.ndarray | None:
    """The flat value of a trial call, or `None` if it fails."""
    try:
        with Quiet(), eval_context(), guarding_calls():
            return read_result(function(data), np.dtype(np.float32))[0]
    except Exception:  # if it matters, the run itself will report it
        return None


def same_values(first: np.ndarray | None, second: np.ndarray | None, allowance: Array = 0) -> bool:
    """Whether two trial calls both failed, or differ by no more than rounding and the allowance."""
    if first is None or second is None or first.shape != second.shape:
        return first is second
    eps, largest = float(np.finfo(second.dtype).eps), np.abs(second[np.isfinite(second)]).max(initial=0)
    # A value such as a mean of residuals is nothing but the rounding of the others.
    allowance = (allowance if np.shape(allowance) == second.shape else 0) + 100 * eps * largest
    return bool(np.isclose(first, second, eps**0.75, allowance, equal_nan=True).all())


def own_noise(call: Callable[[], np.ndarray | None]) -> tuple[np.ndarray | None, Array]:
    """A trial call's value, and an allowance for how much a random function differs from itself."""
    first = call()
    if first is None or same_values(call(), first):
        return first, 0
    others = [
        value for value in (call() for _ in range(8)) if value is not None and value.shape == first.shape
    ]
    with np.errstate(invalid="ignore"):
        return first, 4 * np.nan_to_num(np.ptp([first, *others], axis=0), posinf=0)


CHANGED = (
    "the function must be called again, but a variable that it uses has changed since the run; "
    "bind the value with functools.partial or a default argument"
)
NEEDS_FEWER_ROWS = (
    "this method leaves rows out, but the statistic fails or changes shape on {} rows; "
    "pass all the arrays that it uses as data, or if the method is BCa, use method='bc'"
)


def agree(first: np.ndarray, second: np.ndarray, allowance: float = 0) -> bool:
    """To float32's rounding, which a mean of booleans has even in a 64-bit run."""
    return first.shape == second.shape and np.allclose(first, second, 1e-5, allowance, equal_nan=True)


def check_unchanged(call: Callable[[], np.ndarray], estimate: np.ndarray) -> None:
    """A function that draws random numbers differs from itself too, and is let be."""
    with Quiet(), eval_context(), guarding_calls():
        if not agree(now := call(), estimate) and agree(now, call()):
            raise ValueError(CHANGED)


def without_row_names(layout: Layout, estimate: np.ndarray, of_reversed: Any) -> Layout:
    """Names that only number rows, as after `sort_values`, change with the rows' order and match nothing."""
    bare = Layout(
        layout.structure,
        tuple(Slot(s.shape, (None, *s.axis_names[1:])[: len(s.axis_names)]) for s in layout.slots),
        layout.is_half,
    )
    values, other = read_result(of_reversed, estimate.dtype)
    by_name = np.empty_like(estimate)
    if other == layout or not agree(values, estimate):
        return layout
    _store(of_reversed, layout, by_name)
    names = [[set(s.axis_names[0] or ()) for s in one.slots if s.axis_names] for one in (layout, other)]
    return layout if names[0] == names[1] and agree(by_name, estimate) else bare


def call_on_each(
    call: Callable[[Any], Any],
    arguments: Iterable[Any],
    count: int,
    layout: Layout,
    dtype: np.dtype,
    show: bool | None,
) -> Outcome:
    values, status = np.full((count, layout.size), np.nan, dtype), np.zeros(count, np.int8)
    first_error = None
    # A resample may draw a warning such as "mean of empty slice". Its status says so, once for the run.
    with Progress(count, show) as progress, Quiet(RuntimeWarning) as quiet, eval_context(), guarding_calls():
        for number, argument in enumerate(arguments):
            quiet.renew()
            try:
                if isinstance(value := call(argument), float) and layout.size == 1:
                    values[number, 0] = value
                else:
                    _store(value, layout, values[number])
            except ForkError:
                raise
            except _RESAMPLE_ERRORS as error:
                values[number], status[number], first_error = np.nan, Status.RAISED, first_error or error
            if progress.may_show:
                progress.advance(1)
    return Outcome(values, status, first_error)


def _read_value(leaf: Any) -> tuple[np.ndarray, Slot]:
    """One array of a statistic's value, with the names that a series or frame gives its entries."""
    table = as_table(leaf, "the statistic's value")
    if is_labeled_array(leaf):
        indexes = map(leaf.indexes.get, leaf.dims)
        axis_names = tuple(None if index is None else tuple(map(str, index)) for index in indexes)
        return leaf.to_numpy(), Slot(leaf.shape, axis_names)
    if table is None:
        value = leaf.detach() if getattr(leaf, "requires_grad", False) else leaf
        array = np.asarray(read_array(value, "the statistic's value")[0])
        return array, Slot(array.shape)
    array = np.stack(list(table.columns.values()), axis=-1)
    index = getattr(leaf, "index", None)
    names = None if index is None or callable(index) else tuple(map(str, index))
    if table.is_frame:
        return array, Slot(array.shape, (names, tuple(map(str, table.columns))))
    return array[:, 0], Slot((len(array),), (names,))


def _store(value: Any, layout: Layout, row: np.ndarray) -> None:
    start = 0
    for leaf, slot in zip(layout.structure.leaves_of(value), layout.slots, strict=True):
        row[start : start + slot.size] = _align(*_read_value(leaf), slot).ravel()
        start += slot.size


def _align(array: np.ndarray, found: Slot, wanted: Slot) -> np.ndarray:
    """Match named entries by name: `value_counts` changes their order, and `groupby` may lack some."""
    for axis, (names, expected) in enumerate(zip(found.axis_names, wanted.axis_names, strict=False)):
        if names is None or expected is None or names == expected:
            continue
        place = {name: index for index, name in enumerate(names)}
        if len(place) == len(names) and place.keys() <= set(expected):
            absent = np.full_like(array.take([0], axis), np.nan, float)
            array = np.concatenate([array, absent], axis).take(
                [place.get(name, -1) for name in expected], axis
            )
    if array.shape != wanted.shape:
        raise ValueError(f"the statistic returned shape {array.shape}, but {wanted.shape} on the sample")
    return array
