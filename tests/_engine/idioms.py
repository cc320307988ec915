"""Statistics as people write them, among them the ones that a trace gets wrong."""

import statistics

import numpy as np
import pandas as pd
from scipy import stats


def _center(x):
    x -= x.mean()


def centered_by_a_helper(x):
    x = x * 1.0
    _center(x)
    return (x**2).mean()


def written_through_a_view(x):
    view = x[:5]
    view *= 2
    return x.sum()


def sorted_in_place(x):
    x.sort()
    return x[1]


def with_a_fallback(x):
    try:
        return np.percentile(x, 30)
    except Exception:
        return 0.0


def by_type(x):
    return x.max() if isinstance(x, np.ndarray) else x.min()


def winsorized(x):
    x[x > x.mean()] = x.mean()
    return x.std()


def slope(x):
    a, y = (x > x.min()) * 1.0, x**2
    a = a - a.mean()
    return (a * y).sum() / (a * a).sum()


OF_ARRAYS = {
    "mean": lambda x: x.mean(),
    "sum over len": lambda x: x.sum() / len(x),
    "std": lambda x: x.std(ddof=1),
    "coefficient of variation": lambda x: x.std() / x.mean(),
    "variance by raw moments": lambda x: (x**2).mean() - x.mean() ** 2,
    "range": lambda x: x.max() - x.min(),
    "mean deviation": lambda x: abs(x - x.mean()).mean(),
    "skewness": lambda x: (((x - x.mean()) / x.std()) ** 3).mean(),
    "share above": lambda x: (x > 1).mean(),
    "count above the mean": lambda x: (x > x.mean()).sum(),
    "count at the mean": lambda x: (x == x.mean()).sum(),
    "rounded mean": lambda x: x.mean().round(),
    "floor division": lambda x: (x // 3).mean(),
    "division by a count": lambda x: x.sum() // (x == x.max()).sum() // (x > 2).sum(),
    "remainder": lambda x: (x % 2).mean(),
    "reciprocal": lambda x: (1 / x).mean(),
    "square root": lambda x: ((x - 1) ** 0.5).mean(),
    "clip": lambda x: x.clip(0.5, 1.5).mean(),
    "truncation": lambda x: (x * 0.1 * 10).astype(int).sum(),
    "small integers": lambda x: (x.astype(np.int8) * 100).sum(),
    "dot": lambda x: x @ x,
    "product": lambda x: (1 + x / 100).prod(),
    "cumulative sum": lambda x: x.cumsum()[-1],
    "any and all": lambda x: {"any": (x > 2).any(), "all": (x > 0).all()},
    "order statistic": lambda x: x[x.argsort()][len(x) // 3],
    "index from a count": lambda x: x[x.argsort()][(x <= 1.9).sum()],
    "slope": slope,
    "centered by a helper": centered_by_a_helper,
    "written through a view": written_through_a_view,
    "sorted in place": sorted_in_place,
    "with a fallback": with_a_fallback,
    "by type": by_type,
    "winsorized": winsorized,
    "mask": lambda x: x[x > 1].mean(),
    "maximum of a mask": lambda x: x[x >= 2].max(initial=0),
    "branch": lambda x: x.mean() if x.sum() > len(x) else -x.mean(),
    "Python's sum": lambda x: sum(x) / len(x),
    "Python's division": lambda x: 1 / float((x == x.max()).sum() - 3 + 0.5),
    "statistics.median": statistics.median,
    "np.percentile": lambda x: np.percentile(x, [10, 90]),
    "np.median": lambda x: np.median(abs(x - np.median(x))),
    "np.ptp": lambda x: np.ptp(x),
    "np.log": lambda x: np.exp(np.log(x).mean()),
    "np.where": lambda x: np.where(x > 1, x, 0).mean(),
    "np.unique": lambda x: len(np.unique(x)),
    "np.histogram": lambda x: np.histogram(x, [0, 1, 2, 9])[0],
    "np.polyfit": lambda x: np.polyfit(np.linspace(0, 1, len(x)), np.sort(x), 1),
    "np.average": lambda x: np.average(x, weights=x + 1),
    "stats.trim_mean": lambda x: stats.trim_mean(x, 0.1),
    "stats.rankdata": lambda x: stats.rankdata(x).std(),
    "stats.entropy": lambda x: stats.entropy(x + 1),
    "stats.sem": lambda x: stats.sem(x),
    "stats.mode": lambda x: stats.mode(x).mode,
    "stats.gmean": lambda x: stats.gmean(x + 1),
    "pd.Series": lambda x: pd.Series(x).std(),
}

OF_FRAMES = {
    "std": lambda d: d.x.std(),
    "quantile": lambda d: d.x.quantile(0.3),
    "skew": lambda d: d.x.skew(),
    "nunique": lambda d: d.x.nunique(),
    "corr": lambda d: d.x.corr(d.year),
    "column means": lambda d: d[["x", "year"]].mean(),
    "loc with a mask": lambda d: d.loc[d.g == "a", "x"].mean(),
    "groupby": lambda d: d.groupby("g").x.mean().diff().iloc[-1],
    "transform": lambda d: (d.x - d.groupby("g").x.transform("mean")).abs().mean(),
    "assignment": lambda d: d.assign(z=d.x * d.year).z.mean(),
    "nlargest": lambda d: d.x.nlargest(3).mean(),
    "rank": lambda d: (d.x.rank() * d.year).mean(),
    "trend over the index": lambda d: np.polyfit(d.index, d.x, 1)[0],
    "slice of the index": lambda d: d.x[d.index >= 2000].mean(),
    "groupby the index": lambda d: d.x.groupby(d.index // 10).max().mean(),
}
