"""Distances between laws: of samples, of runs' replicates, or of one of those and a formula."""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_number
from jboot._arrays.portable import Array, is_traced, namespace, portable, take, to_host
from jboot._arrays.precision import choose_precision
from jboot._arrays.samples import read_sample
from jboot.inference._law import finite_part
from jboot.inference._masses import Steps
from jboot.inference._result import Bootstrap


def sup_distance(first: Any, second: Any) -> Any:
    """The largest gap between two cdfs (Kolmogorov's distance).

    Args:
        first: A column of numbers, or a `Bootstrap` of one value.
        second: The same; or a cdf, or an object with a method `cdf`, such as SciPy's laws.

    >>> import jboot as jb
    >>> float(jb.sup_distance([1.0, 2.0, 3.0, 4.0], [3.0, 4.0, 5.0, 6.0]))
    0.5
    """
    steps, cdf = _steps(first, "first", keeps_infinities=True), _formula(second, "cdf")
    if cdf is None:
        return _sup(steps, _steps(second, "second", keeps_infinities=True))
    xp, x = namespace(steps.cumulative), steps.ordered
    up_to, below = cdf(x), cdf(xp.nextafter(x, -np.inf))
    return xp.maximum(steps.cumulative - up_to, below - _before(steps.cumulative)).max()


def mallows_distance(first: Any, second: Any, r: float = 2) -> Any:
    """The r-norm of the gap between two quantile functions (Wasserstein's distance).

    Args:
        first: A column of numbers, or a `Bootstrap` of one value.
        second: The same; or a quantile function, or an object with a method `ppf` or `icdf`,
            such as SciPy's laws.
        r: At least 1.

    >>> import jboot as jb
    >>> float(jb.mallows_distance([1.0, 2.0, 3.0, 4.0], [3.0, 4.0, 5.0, 6.0]))
    2.0
    """
    if not 1 <= (r := check_number(r, "r")) < np.inf:
        raise ValueError(f"r must be finite and at least 1, got {r:g}")
    steps, ppf = _steps(first, "first"), _formula(second, "icdf" if hasattr(second, "icdf") else "ppf")
    if ppf is None:
        return _mallows(steps, _steps(second, "second"), r=r)
    # The quantile function may be unbounded, so the panels shrink towards both ends.
    xp, tail = namespace(steps.cumulative), 2.0 ** -np.arange(1, np.finfo(steps.cumulative.dtype).nmant - 8)
    fixed = np.concatenate([tail, 1 - tail, np.linspace(0, 1, 1025)[1:-1]]).astype(steps.cumulative.dtype)
    edges = xp.sort(xp.clip(xp.concatenate([steps.cumulative, fixed]), tail[-1], 1 - tail[-1]))
    middles, halves = (edges[1:] + edges[:-1])[:, None] / 2, xp.diff(edges)[:, None] / 2
    nodes, weights = (a.astype(edges.dtype) for a in np.polynomial.legendre.leggauss(8))
    return _norm(_at(steps, middles) - ppf(middles + halves * nodes), halves * weights, r)


def _formula(given: Any, name: str) -> Any:
    return None if isinstance(given, Bootstrap) else getattr(given, name, given if callable(given) else None)


def _steps(given: Any, name: str, *, keeps_infinities: bool = False) -> Steps:
    """Flat, with no NaN."""
    if isinstance(given, Bootstrap):
        given._check_single(f"the distance of {name}")
        law = given._run.known_law if keeps_infinities else finite_part(given._run.known_law)
        values, shares = law.values, law.shares()
    else:
        sample = read_sample(given, name)
        columns, precision = list(sample.columns()), choose_precision([sample])
        values = namespace(columns[0].values).column_stack(
            [precision.cast(c).astype(precision.dtype) for c in columns]
        )
        if not is_traced(values) and np.isnan(values).any():
            raise ValueError(f"{name} has a missing value; drop it first")
        shares = np.full(values.shape, 1 / len(values), values.dtype if is_traced(values) else float)
    if values.shape[1:] != (1,):
        raise ValueError(f"{name} must hold one value for each row or replicate, but has {values.shape[1]}")
    found = Steps.of(*to_host((values, shares)))
    xp, ordered = namespace(found.ordered), found.ordered[:, 0]
    ordered = xp.where(xp.isnan(ordered), ordered[found.count[0] - 1], ordered)
    return Steps(ordered, found.cumulative[:, 0] / found.cumulative[-1, 0], found.count)


def _before(cumulative: Array) -> Array:
    return namespace(cumulative).concatenate([0 * cumulative[:1], cumulative[:-1]])


def _at(steps: Steps, p: Array) -> Array:
    xp = namespace(steps.cumulative, p)
    return take(steps.ordered, xp.minimum(xp.searchsorted(steps.cumulative, p), len(steps.ordered) - 1))


def _norm(gaps: Array, weights: Array, r: float) -> Array:
    xp = namespace(gaps, weights)
    gaps = xp.where(weights > 0, xp.abs(gaps), 0)
    largest = xp.where(gaps.max() > 0, gaps.max(), 1)
    return largest * (weights * (gaps / largest) ** r).sum() ** (1 / r)


@portable
def _sup(first: Steps, second: Steps) -> Array:
    xp = namespace(first.ordered, second.ordered)
    points = xp.concatenate([first.ordered, second.ordered])
    # Values that differ only by rounding are one step.
    points += 8 * np.finfo(points.dtype).eps * xp.where(xp.isfinite(points), abs(points), 0).mean()
    a, b = (
        xp.append(0, own.cumulative)[xp.searchsorted(own.ordered, points, "right")] for own in (first, second)
    )
    return xp.abs(a - b).max()


@portable
def _mallows(first: Steps, second: Steps, *, r: float) -> Array:
    xp = namespace(first.ordered, second.ordered)
    ends = xp.sort(xp.concatenate([first.cumulative, second.cumulative]))
    middles, widths = (ends + _before(ends)) / 2, ends - _before(ends)
    is_real = widths > 64 * np.finfo(widths.dtype).eps * (xp is np)  # and not two roundings of one step
    return _norm(_at(first, middles) - _at(second, middles), xp.where(is_real, widths, 0), r)
