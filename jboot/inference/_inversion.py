"""Intervals read backwards: the confidence at which a limit meets a given value."""

from typing import Any

import numpy as np

from jboot._arrays.libraries import read_numbers
from jboot._arrays.portable import Array, constant, is_traced, namespace, portable, to_host
from jboot._arrays.trees import Layout, ravel
from jboot.inference import _limits
from jboot.inference._cautions import which
from jboot.inference._intervals import law_for
from jboot.inference._law import Law
from jboot.inference._pvalues import doubled, share_of
from jboot.inference._quantiles import normal_cdf, normal_quantile
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.inference._studentize import Scales

_COARSE = 0.005


def read_values(given: Any, name: str, run: Run) -> Array:
    """One number, numbers shaped like the estimate, or a dict or series of them by label, laid flat."""
    layout, dtype = run.problem.layout, run.estimate.dtype
    by_label = {str(label): value for label, value in given.items()} if hasattr(given, "items") else {}
    if by_label and sorted(by_label) == sorted(run.labels):
        given, layout = (
            [by_label[label] for label in run.labels],
            Layout.vector(layout.size),
        )
    try:
        is_one = not isinstance(given, dict | tuple | list) and np.ndim(given) == 0
        leaves = [given] * len(layout.slots) if is_one else layout.structure.leaves_of(given)
        arrays = [read_numbers(leaf, name)[0] for leaf in leaves]
        flat = ravel(
            [namespace(a).broadcast_to(a, s.shape) for a, s in zip(arrays, layout.slots, strict=True)], dtype
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be one number, or numbers shaped like the estimate, got {given!r}"
        ) from error
    if not is_traced(flat) and np.isnan(flat).any():
        raise ValueError(f"{name} must not be NaN")
    return flat


def pvalue_at(run: Run, request: Request, value: Array, notes: list[str]) -> Array:
    """For the hypothesis that the parameter equals `value`."""
    scales = run.scales(request.variance, request.n_inner) if request.is_studentized else None
    with run.problem.precision.scope():
        estimate = to_host(run.estimate)
        acceleration = run.acceleration.value if request.method == "bca" else None
        greater, less = tails(
            law_for(run, request), estimate, value, scales, acceleration, method=request.method
        )
        found = {"greater": greater, "less": less, "two-sided": doubled(less, greater)}[request.alternative]
    if request.method in ("bc", "bca") and not is_traced(found) and not run.traits.is_exact:
        values = run.known_law.values
        is_beyond = np.where(greater < less, ~(values <= value).any(0), ~(values >= value).any(0))
        if (is_coarse := is_beyond & (found > _COARSE) & (found < 0.5)).any():
            notes.append(
                f"The value lies beyond every replicate of {which(run, is_coarse)}, so its p-value is "
                "only an upper bound, which skewness raises; use more resamples, or method='studentized'."
            )
    return found


def is_beyond_replicates(run: Run, request: Request, value: Array, pvalue: Array) -> bool:
    """Whether BCa's p-values are all at their floor, which skewness raises above that of a plain count."""
    if request.method not in ("bc", "bca") or run.traits.is_exact or is_traced(pvalue) or pvalue.ndim > 1:
        return False
    values = run.known_law.values
    is_beyond = ~(values <= value).any(0) | ~(values >= value).any(0)
    return bool((is_beyond & (pvalue < 0.5)).all())


@portable
def tails(
    law: Law, estimate: Array, value: Array, scales: Scales | None, acceleration: Array | None, *, method: str
) -> tuple[Array, Array]:
    """The p-values against the parameter's being greater, and its being less, than `value`."""
    xp = namespace(law.values, estimate, value)
    if method == "normal":
        found = law.moments(estimate)
        gap = value - estimate + found.bias
        z = xp.where((gap == 0) & (found.standard_error == 0), 0, gap / found.standard_error)
        return normal_cdf(z), normal_cdf(-z)
    replicates, estimate, value = map(constant, (law.values, estimate, value))
    errors, gap, tolerance = (
        replicates - estimate,
        estimate - value,
        _limits.tie_tolerance(replicates, estimate),
    )
    if scales is not None:
        errors, _ = _limits.studentize(replicates, estimate, *map(constant, scales))
        gap = xp.where(abs(gap) <= tolerance, 0, gap / constant(scales.of_estimate))
        law, tolerance = law._replace(values=errors), float(np.finfo(errors.dtype).eps) ** 0.5
    if method.startswith("symmetric"):
        half = share_of(abs(errors) >= abs(gap) - tolerance, law) / 2
        pair = xp.where(gap > 0, half, 1 - half), xp.where(gap > 0, 1 - half, half)
    else:
        errors = errors if method in ("basic", "studentized") else -errors
        pair = share_of(errors >= gap - tolerance, law), share_of(errors <= gap + tolerance, law)
    if method in ("bc", "bca"):
        z0 = normal_quantile(xp.clip(_limits.share_below(replicates, estimate, law.masses), 1e-6, 1 - 1e-6))
        a = 0 if acceleration is None else constant(acceleration).astype(z0.dtype)
        least = 0 if law.masses is not None and law.masses.is_exact else 1 / (len(replicates) + 1)
        pair = _uncorrected(pair[0], z0, a, least), _uncorrected(pair[1], -z0, -a, least)
    is_defined = xp.isfinite(estimate) & ~xp.isnan(value) & ~xp.isnan(errors).all(0)
    return xp.where(is_defined, pair[0], np.nan), xp.where(is_defined, pair[1], np.nan)


def _uncorrected(share: Array, z0: Array, acceleration: Array, least: float) -> Array:
    """The probability that BCa would move to this share."""
    xp = namespace(share, z0)
    w = xp.clip(normal_quantile(share), -30, 30) - z0
    found = normal_cdf(w / xp.maximum(1 + acceleration * w, 1e-3) - z0)
    return xp.maximum(found, least)
