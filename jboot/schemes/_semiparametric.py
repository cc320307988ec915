"""Groups that share the shape of their errors, but not their mean or spread."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, group_totals, is_traced, namespace, root, take
from jboot._arrays.samples import Sample
from jboot._random import seeds_of, uniform_indices
from jboot.schemes._plan import Plan
from jboot.schemes._scheme import Scheme
from jboot.schemes._simulation import Columns, SimulationPlan, as_matrix, from_matrix, real_columns
from jboot.schemes._traits import UNACCELERATED, Traits
from jboot.schemes._units import all_strata

_TRAITS = Traits(
    "Semiparametric bootstrap",
    "bc",
    UNACCELERATED,
    "the acceleration is derived for resampled rows",
    omits_units=False,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Semiparametric(Scheme):
    """Pool the groups' standardised errors, and rebuild each group from the pool (Davison and Hinkley 1997).

    Args:
        model: "location-scale" has y = mean + sd * e, and "multiplicative" has y = mean * e.
        groups: A column's name, or a label for each row. `Independent` samples are separate groups too.
    """

    model: str = "location-scale"
    _: dataclasses.KW_ONLY
    groups: Any = None

    _per_row: ClassVar = ("groups",)
    _roles: ClassVar = {"groups": "strata"}
    _reweighs: ClassVar = False

    def __post_init__(self) -> None:
        check_choice(self.model, "model", ("location-scale", "multiplicative"))

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        groups, _ = all_strata(plans)
        places = [real_columns(sample, "Semiparametric") for sample in samples]
        given = [[s.usable_columns()[i].values for i in own] for s, own in zip(samples, places, strict=True)]
        names = {
            tuple(s.usable_columns()[i].name for i in own)
            for s, own in zip(samples, places, strict=True)
            if len(own) > 1
        }
        if len(names) > 1 or len({sum(array[0].size for array in own) for own in given}) > 1:
            raise ValueError(
                "Semiparametric pools the samples' errors, so they need the same columns in order"
            )
        if not is_traced(given):
            _check(
                np.concatenate([np.column_stack([a.reshape(len(a), -1) for a in own]) for own in given]),
                groups,
                self.model,
            )
        return SimulationPlan.of(plans, functools.partial(_simulate, self.model, groups, places), _TRAITS)


def _fitted(model: str, y: Array, groups: np.ndarray) -> tuple[Array, Array, Array]:
    """Each row's location, scale and error."""
    xp, sizes = namespace(y), np.bincount(groups).astype(y.dtype)[:, None]
    means = take(group_totals(y, groups, len(sizes)) / sizes, groups)
    if model == "multiplicative":
        return 0, means, y / means
    squares = group_totals((y - means) ** 2, groups, len(sizes))
    # The errors are divided by sd * sqrt(1 - 1 / n), so that their variance is 1.
    spread = take(root(squares / sizes), groups)
    return (
        means,
        take(root(squares / xp.maximum(sizes - 1, 1)), groups),
        (y - means) / xp.where(spread == 0, 1, spread),
    )


def _check(y: np.ndarray, groups: np.ndarray, model: str) -> None:
    with np.errstate(all="ignore"):
        _, scales, _ = _fitted(model, y.astype(np.float64), groups)
    if (is_zero := (np.abs(scales) <= 1e-14 * np.abs(y)).any(1)).any():
        cause = "a mean of zero" if model == "multiplicative" else "one row, or no variance"
        raise ValueError(f"the group of row {is_zero.argmax()} has {cause}, so its errors cannot be scaled")


def _simulate(
    model: str, groups: np.ndarray, places: Sequence[Sequence[int]], key: Any, columns: Columns
) -> list[dict[int, Array]]:
    each = list(map(as_matrix, columns, places))
    location, scale, errors = _fitted(model, jnp.concatenate(each, dtype=each[0].dtype), groups)
    n = len(groups)
    picks = uniform_indices(seeds_of(key), jnp.arange(n, dtype=jnp.int32), np.int32(n), n)[0]
    made = jnp.split(location + scale * take(errors, picks), np.cumsum(list(map(len, each)))[:-1])
    return list(map(from_matrix, made, columns, places))
