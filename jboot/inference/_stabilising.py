"""A transform that evens out the standard error, estimated from the resamples (Tibshirani 1988)."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.portable import Array, namespace
from jboot.inference._request import Request
from jboot.inference._run import Run

_N_KNOTS, _N_FITS, _MOST_POINTS = 513, 33, 20_000
_BANDWIDTH = 1.0
"""In standard errors. The fit is locally linear, so even this wide a window follows a trend."""


class Stabiliser(NamedTuple):
    """The `transform` of an interval. Both functions take the statistic's values flat, along a last axis."""

    function: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class _Broken:
    """For each value of the statistic, a rising broken line that goes on straight past its ends."""

    x: np.ndarray = dataclasses.field(repr=False)
    y: np.ndarray = dataclasses.field(repr=False)

    def __call__(self, values: Array) -> Array:
        xp = namespace(values)
        values = xp.asarray(values)
        values = values if values.dtype.kind == "f" else values.astype(float)
        if len(self.x) == 1:
            return self._line(0, values)[()]
        values = xp.broadcast_to(values, (*values.shape[:-1], len(self.x)))
        return xp.stack([self._line(j, values[..., j]) for j in range(len(self.x))], axis=-1)

    def _line(self, j: int, values: Array) -> Array:
        xp = namespace(values)
        x, y, slopes = (
            xp.asarray(a, values.dtype)
            for a in (self.x[j], self.y[j], np.diff(self.y[j]) / np.diff(self.x[j]))
        )
        piece = xp.searchsorted(x[1:-1], values)
        return y[piece] + slopes[piece] * (values - x[piece])


def stabiliser(run: Run, request: Request) -> Stabiliser:
    if run.log_masses is not None or run.traits.stretch != 1:
        raise ValueError("stabilising_transform() needs resamples of the sample's size that count alike")
    errors = np.asarray(run.scales(request.variance, request.n_inner).of_replicates, float)[:_MOST_POINTS]
    values = np.asarray(run.replicates, float)[:_MOST_POINTS]
    lines = map(_integrated, values.T, errors.T, np.asarray(run.estimate, float), run.labels)
    x, y = map(np.array, zip(*lines, strict=True))
    return Stabiliser(_Broken(x, y), _Broken(y, x))


def _integrated(t: np.ndarray, s: np.ndarray, estimate: float, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Knots, and the integral of 1 / s from the estimate to each."""
    usable = np.isfinite(t) & np.isfinite(s)
    t, s = t[usable] - estimate, s[usable]
    if len(t) < 20 or not t.std() > 1e-12 * abs(estimate) or not s.any():
        raise ValueError(f"{label} has too few varying replicates to estimate its variance function from")
    middle = np.linspace(np.quantile(t, 0.002), np.quantile(t, 0.998), _N_FITS)
    gaps = (t - middle[:, None]) / t.std()
    kernel = np.exp(-0.5 * (gaps / _BANDWIDTH) ** 2) + 1e-300
    kernel /= kernel.sum(1, keepdims=True)
    centre, level = (kernel * gaps).sum(1), kernel @ s
    gaps -= centre[:, None]
    slope = (kernel * gaps) @ s / np.maximum((kernel * gaps**2).sum(1), 1e-12)
    knots = np.linspace(t.min(), t.max(), _N_KNOTS)
    fitted = np.interp((knots[1:] + knots[:-1]) / 2, middle, np.maximum(level - slope * centre, level / 10))
    integral = np.append(0, np.cumsum(np.diff(knots) / np.maximum(fitted, s.mean() / 1000)))
    return estimate + knots, integral - np.interp(0, knots, integral)
