"""What jboot's own schemes share."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from jboot._arrays.checks import check_flag
from jboot._arrays.missing import complete_rows
from jboot._arrays.portable import Array
from jboot._arrays.samples import Sample
from jboot._status import warn
from jboot.schemes._plan import Plan
from jboot.schemes._units import plan_of, read_rows, share_of


class Scheme:
    """A frozen dataclass of arguments, which becomes a `Plan` for each sample. Subclasses are pytrees."""

    _per_row: ClassVar[tuple[str, ...]] = ("clusters", "weights", "strata")
    """Of the arguments that have a value for each row, those that the scheme may have."""
    _roles: ClassVar[dict[str, str]] = {}
    _leaves: ClassVar[tuple[str, ...]] = ("weights",)
    """The arguments that may be traced. Any other fixes the shape of the computation."""
    _reweighs: ClassVar[bool] = True
    """Whether it only weighs rows, given nothing but labels, so that a fit can use it too."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))

    def _fit(self, sample: Sample, data: Any, place: tuple[int, int], nan_policy: str) -> tuple[Sample, Plan]:
        """The rows of `sample` that are kept, and the plan. `place` is (its number, of how many)."""
        given = {name: share_of(getattr(self, name, None), name, *place) for name in self._per_row}
        relabel = getattr(self, "relabel", None)
        if relabel is not None and check_flag(relabel, "relabel") and given["clusters"] is None:
            raise ValueError("relabel=True applies only to clusters; pass clusters=..., or leave it out")
        if nan_policy == "omit" and self._needs_order():
            kept = complete_rows(sample, {}, nan_policy)
            if kept is not None and (n_gaps := (np.diff(kept) > 1).sum()):
                warn([f"{sample.name} is joined across {n_gaps:,} gaps of omitted rows."])
        sample, values = read_rows(sample, data, given, nan_policy, self._roles)
        return sample, self._plan(sample, values)

    def _needs_order(self) -> bool:
        """Whether neighbouring rows must be neighbours in time."""
        return False

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        return plan_of(len(sample), sample.name, **values)

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        """The plans, given what needs all the samples or the number of resamples."""
        return plans


class _Fixed:
    """An argument as pytree metadata: names and numbers are compared by value, and arrays by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._key = (type(value), value) if isinstance(value, str | numbers.Number) else id(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and self._key == other._key


def names_columns(value: Any) -> bool:
    if isinstance(value, list | tuple) or (getattr(value, "ndim", 0) == 1 and value.dtype.kind in "OUT"):
        return len(value) > 0 and all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def _flatten(scheme: Any) -> tuple[list[Any], tuple[Any, ...]]:
    given = {field.name: getattr(scheme, field.name) for field in dataclasses.fields(scheme)}
    free = tuple(name for name in given if name in scheme._leaves and not names_columns(given[name]))
    return [given.pop(name) for name in free], (free, tuple((k, _Fixed(v)) for k, v in given.items()))


def _unflatten(cls: type, metadata: tuple[Any, ...], leaves: Sequence[Any]) -> Any:
    """JAX may put anything in the leaves, so the arguments are not checked again."""
    scheme: Any = object.__new__(cls)
    free, fixed = metadata
    vars(scheme).update(zip(free, leaves, strict=True), **{name: held.value for name, held in fixed})
    return scheme


class SerialScheme(Scheme):
    def _needs_order(self) -> bool:
        return True
