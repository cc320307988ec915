"""Block lengths that minimise the mean squared error of the variance of a mean."""

import math

import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Sample

FEWEST_ROWS = 11
RULES = ("politis-white", "ar1")
STATIONARY_SHARE = (2 / 3) ** (1 / 3)
"""Stationary and disjoint blocks vary half as much again as overlapping ones, and so should be shorter."""


def series_of(sample: Sample, what: str = "a block length") -> np.ndarray:
    """`(series, rows)`: all the numbers of a sample, side by side."""
    columns = sample.usable_columns()
    return np.concatenate(
        [_known(columns[i].values, what).reshape(len(sample), -1).T for i in sample.measured()]
    )


def _known(values: Array, what: str) -> np.ndarray:
    if is_traced(values):
        raise TypeError(f"{what} cannot be chosen from traced data; pass a length")
    if values.dtype.kind == "c" or not np.isfinite(values).all():
        raise ValueError(f"{what} can be fitted only to finite real numbers")
    return values.astype(np.float64)


def overlapping_length(x: np.ndarray, rule: str, name: str) -> float:
    """For moving or circular blocks of one series."""
    n = len(x)
    if n < FEWEST_ROWS:
        raise ValueError(f"{name} has {n} rows, and choosing a block length needs at least {FEWEST_ROWS}")
    if not np.ptp(x):
        raise ValueError(
            f"{name} has zero variance, so it has no autocorrelation to choose a block length by"
        )
    x = x - x.mean()
    x /= np.abs(x).max()
    ratio = _politis_white(x) if rule == "politis-white" else _autoregressive(x)
    return float((1.5 * ratio**2 * n) ** (1 / 3))


def longest(n: int) -> int:
    return math.ceil(min(3 * math.sqrt(n), n / 3))


def _autoregressive(x: np.ndarray) -> float:
    """sum(|k| cov_k) / sum(cov_k) of an AR(1) process."""
    rho = x[1:] @ x[:-1] / (x @ x)
    return 2 * rho / (1 - rho**2)


def _politis_white(x: np.ndarray) -> float:
    """The same ratio under a flat-top window, which ends at twice the lag where correlation dies out.

    The constants and the correlations' divisor are those of arch, so that its users get the same lengths.
    """
    n = len(x)
    quiet = max(5, int(math.log10(n)))
    most = math.ceil(math.sqrt(n)) + quiet
    size = 2 ** (n + most).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2)[: most + 1]
    without_head, without_tail = (x @ x - np.cumsum(end[:most] ** 2) for end in (x, x[::-1]))
    is_small = products[:most] ** 2 < 4 * math.log10(n) / n * without_head * without_tail
    starts = np.flatnonzero(np.lib.stride_tricks.sliding_window_view(is_small, quiet).all(1))
    reach = min(2 * max(starts[0], 1), most) if len(starts) else most
    lags = np.arange(1, reach + 1)
    tapered = 2 * np.minimum(1, 2 - 2 * lags / reach) * products[lags]
    with np.errstate(divide="ignore"):
        return lags @ tapered / (products[0] + tapered.sum())


def chosen_length(sample: Sample, share: float) -> float:
    """One length for all the columns: the longest that any of them needs."""
    series = series_of(sample)
    varying = [x for x in series if np.ptp(x)] or series[:1]
    length = share * max(overlapping_length(x, "politis-white", sample.name) for x in varying)
    return min(max(length, 1), longest(len(sample)))
