"""What dependence means for a mean and for a block's length, and lags as columns."""

import dataclasses
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_count
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import is_traced, namespace
from jboot._arrays.samples import read_sample
from jboot.schemes._block_length import RULES, STATIONARY_SHARE, longest, overlapping_length, series_of


@dataclasses.dataclass(frozen=True)
class BlockLength:
    """The best length for each scheme, not rounded. Several columns give arrays."""

    stationary: Any
    circular: Any

    @property
    def moving(self) -> Any:
        return self.circular

    @property
    def disjoint(self) -> Any:
        return self.stationary


def block_length(x: Any, rule: str = "politis-white") -> BlockLength:
    """The block lengths that best estimate the variance of each column's mean.

    They are at most 3 sqrt(n) and n / 3, and may be under 1 where blocks would not help.

    Args:
        rule: "politis-white" (2004, as corrected by Patton, Politis and White 2009) assumes no model.
            "ar1" plugs in the first autocorrelation of an AR(1) process.
    """
    check_choice(rule, "rule", RULES)
    sample = read_sample(x, "x")
    for column in sample.columns():
        column.numbers()
    series = series_of(sample)
    names = ["x"] if len(series) == 1 else [f"column {number} of x" for number in range(len(series))]
    lengths = np.array([overlapping_length(own, rule, name) for own, name in zip(series, names, strict=True)])
    found = [np.minimum(share * lengths, longest(len(sample))) for share in (STATIONARY_SHARE, 1)]
    return BlockLength(*(own.item() if len(series) == 1 else own for own in found))


def lagged(x: Any, lags: int = 1) -> Any:
    """A row (x[t], x[t - 1], ..., x[t - lags]) for each t from `lags` on. Several columns stay side by side.

    Resampling such rows keeps each value with its past, so a weighted statistic can use lags.

    >>> import jboot as jb
    >>> jb.timeseries.lagged([1, 2, 3, 4]).tolist()
    [[2, 1], [3, 2], [4, 3]]
    """
    sample, lags = read_sample(x, "x"), check_count(lags, "lags")
    if lags >= (n := len(sample)):
        raise ValueError(f"lags={lags} leaves none of the {n} rows of x")
    columns = [column.numbers().reshape(n, -1) for column in sample.columns()]
    shifted = [own[lags - k : n - k] for k in range(lags + 1) for own in columns]
    return sample.library.export(namespace(*columns).concatenate(shifted, axis=1))


def variance_inflation(autocorrelations: Any, n: int) -> Any:
    """The variance of the mean of n values of a stationary series, over that of n independent ones.

    `autocorrelations` start at lag 1, and those left out are 0.

    >>> import jboot as jb
    >>> round(float(jb.timeseries.variance_inflation([0.5**lag for lag in range(1, 200)], 200)), 9)
    2.98
    """
    (rho, library), n = read_array(autocorrelations, "autocorrelations"), check_count(n, "n")
    if rho.ndim != 1 or rho.dtype.kind not in "iuf" or not (is_traced(rho) or (np.abs(rho) <= 1).all()):
        raise ValueError("autocorrelations must be a list of numbers from -1 to 1, starting at lag 1")
    rho = rho[: n - 1] if rho.dtype.kind == "f" else rho[: n - 1].astype(float)
    return library.export(1 + 2 * ((1 - np.arange(1, len(rho) + 1) / n).astype(rho.dtype) * rho).sum())
