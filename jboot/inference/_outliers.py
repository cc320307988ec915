"""The outlier check: mean less trimmed mean has a mode for each number of copies of an outlier."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jboot._arrays.checks import check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import is_traced
from jboot._engine.binding import bind
from jboot._engine.pace import Pace
from jboot._engine.reading import read_setting
from jboot._random import key_words
from jboot.inference._drawing import draw
from jboot.inference._result import Bootstrap, finish
from jboot.inference._run import resample
from jboot.schemes import IID
from jboot.stats import mean, trimmed_mean
from jboot.stats._difference import Gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_BINS = 512
_BANDWIDTH = 0.17
"""In standard deviations of the replicates. A lone outlier's modes are about one of those apart."""
_DEEPEST_VALLEY, _LOWEST_PEAK = 0.6, 0.1
_FAR, _FEWEST_ROWS = 3, 8


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OutlierCheck:
    """The result of `jb.outlier_check`."""

    bootstrap: Bootstrap
    """Of the mean less the trimmed mean."""
    k: int
    modes: np.ndarray
    """Where the replicates' density has peaks with a deep valley between them."""
    row: int
    """The row in use that is farthest from the median."""
    has_outlier: bool
    """Whether there are several modes, and `row` is far from the rest: few distinct values give modes too."""

    def plot(self) -> "Figure":
        """The histogram of the replicates, with its modes."""
        return draw(self)

    def __repr__(self) -> str:
        verdict = f"row {self.row} looks like an outlier" if self.has_outlier else "no sign of an outlier"
        return f"OutlierCheck(modes at {', '.join(f'{mode:.3g}' for mode in self.modes)}: {verdict})"


@explains_keywords
def outlier_check(
    data: Any,
    k: int | None = None,
    *,
    key: Any = None,
    n_resamples: int = 9999,
    nan_policy: str = "raise",
) -> OutlierCheck:
    """Bootstrap the mean of one column less its mean without `k` values at each end (Singh and Xie 2003).

    `k` is a tenth of the rows by default, and at least 3 where there is room. The other arguments are
    those of `jb.bootstrap`.

    >>> import jboot as jb
    >>> jb.outlier_check([*range(20), 200], key=0).has_outlier
    True
    """
    setting, count = (
        read_setting(data, IID(), nan_policy, Pace()),
        check_count(n_resamples, "n_resamples", 999),
    )
    columns, n = list(setting.samples[0].columns()), len(setting.samples[0])
    if is_traced(setting) or setting.independent or len(columns) > 1 or columns[0].values.size > n:
        raise ValueError("outlier_check takes one column of known numbers")
    k = max(n // 10, min(3, n // 4), 1) if k is None else check_count(k, "k")
    if n < (fewest := max(2 * k + 2, _FEWEST_ROWS)):
        raise ValueError(f"the check with k={k} needs at least {fewest} rows, but data has {n}")
    x = columns[0].numbers().ravel().astype(float)
    if not np.isfinite(x).all():
        raise ValueError("outlier_check needs finite data")
    statistic = Gap(f"mean - {k}-trimmed mean", mean, trimmed_mean((k + 0.5) / n))
    result = finish(*resample(bind(statistic, setting), key_words(key), count))
    values, distances = np.asarray(result._run.replicates)[:, 0], np.abs(x - np.median(x))
    modes, order = (
        _modes(values.astype(float), 2 * np.finfo(values.dtype).eps * np.abs(x).max()),
        distances.argsort(),
    )
    is_far = distances.max() > _FAR * x[order[:-k]].std()
    return OutlierCheck(result, k, modes, int(order[-1]), bool(len(modes) > 1 and is_far))


def _modes(values: np.ndarray, rounding: float) -> np.ndarray:
    spread = values.std()
    if not spread > rounding:
        return values[:1]
    counts, edges = np.histogram(values, _N_BINS, (values.min() - spread, values.max() + spread))
    middles = (edges[1:] + edges[:-1]) / 2
    density = np.exp(-0.5 * ((middles[:, None] - middles) / max(_BANDWIDTH * spread, rounding)) ** 2) @ counts
    is_peak = (density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])
    modes: list[int] = []
    for peak in sorted(1 + np.flatnonzero(is_peak), key=lambda place: -density[place]):
        valleys = [density[min(peak, higher) : max(peak, higher)].min() for higher in modes]
        if (
            density[peak] >= _LOWEST_PEAK * density.max()
            and max(valleys, default=0) < _DEEPEST_VALLEY * density[peak]
        ):
            modes.append(int(peak))
    return middles[sorted(modes)]
