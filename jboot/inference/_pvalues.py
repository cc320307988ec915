"""P-values from `(B, size)` replicates. Ties count as extreme."""

import jax
import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, constant, namespace, portable, root
from jboot.inference._law import Law
from jboot.inference._masses import Masses
from jboot.inference._request import ALTERNATIVES

RULES = {
    "less": "t* <= t",
    "greater": "t* >= t",
    "doubled": "twice the smaller tail",
    "absolute": "|t*| >= |t|",
}


def read_rule(alternative: str, two_sided: str) -> str:
    check_choice(two_sided, "two_sided", ("doubled", "absolute"))
    return two_sided if check_choice(alternative, "alternative", ALTERNATIVES) == "two-sided" else alternative


def share_of(is_extreme: Array, law: Law, is_exact: bool = False) -> Array:
    """Among the values that are not NaN. Random ones get (1 + count) / (1 + B), which is never 0."""
    xp = namespace(law.values, is_extreme)
    if law.masses is not None:
        least = 0 if law.masses.is_exact else 1 / (len(law.values) + 1)
        return xp.where(is_extreme.any(0), xp.minimum(xp.where(is_extreme, law.shares(), 0).sum(0), 1), least)
    dtype, extra = np.float64 if xp is np else law.values.dtype, 0 if is_exact else 1
    return (is_extreme.sum(0).astype(dtype) + extra) / ((~xp.isnan(law.values)).sum(0).astype(dtype) + extra)


def doubled(less: Array, greater: Array) -> Array:
    xp = namespace(less, greater)
    return xp.minimum(2 * xp.minimum(less, greater), 1)


def _turned(values: Array, rule: str) -> Array:
    """So that larger is more extreme."""
    return -values if rule == "less" else values if rule == "greater" else abs(values)


@portable
def pvalues(
    values: Array,
    observed: Array,
    tolerance: Array,
    masses: Masses | None = None,
    *,
    rule: str,
    is_exact: bool,
) -> Array:
    """A replicate that failed counts as extreme, so that failures cannot make a p-value small."""
    xp, (values, observed) = namespace(values, observed), map(constant, (values, observed))
    law = Law(xp.zeros_like(values), masses)

    def tail(rule: str) -> Array:
        return share_of(~(_turned(values, rule) < _turned(observed, rule) - tolerance), law, is_exact)

    found = doubled(tail("less"), tail("greater")) if rule == "doubled" else tail(rule)
    return xp.where(xp.isnan(observed), np.nan, found).astype(values.dtype)


@portable
def step_down(
    values: Array, observed: Array, tolerance: Array, *, rule: str, is_exact: bool, standardise: bool
) -> Array:
    """Westfall and Young's max-T: each value meets the largest of those that are no more extreme."""
    xp, (values, observed) = namespace(values, observed), map(constant, (values, observed))
    if standardise:
        # The sample joins its rearrangements, so that the scale favours none of them.
        every = values if is_exact else xp.concatenate([observed[None], values])
        law = Law(xp.where(xp.isfinite(every), every, np.nan))
        shares, every = law.shares().astype(values.dtype), xp.nan_to_num(law.values)
        centre = 0 if rule == "absolute" else (shares * every).sum(0)
        spread = root((shares * (every - centre) ** 2).sum(0))
        spread = xp.where(spread > tolerance, spread, np.inf)
        values, observed = ((array - centre) / spread for array in (values, observed))
        tolerance = xp.nan_to_num(tolerance / spread)
    is_defined = ~xp.isnan(observed)
    bars = xp.where(is_defined, _turned(observed, rule) - tolerance, -np.inf)
    turned = xp.where(is_defined, xp.where(xp.isnan(values), np.inf, _turned(values, rule)), -np.inf)
    order = xp.argsort(bars)
    found = share_of(_running_max(turned[:, order]) >= bars[order], Law(turned), is_exact)
    found = _running_max(found[::-1])[::-1][xp.argsort(order)]
    return xp.where(is_defined, found, np.nan).astype(values.dtype)


def _running_max(x: Array) -> Array:
    return np.maximum.accumulate(x, axis=-1) if namespace(x) is np else jax.lax.cummax(x, x.ndim - 1)
