"""Built-in weighted statistics.

On integer weights each equals NumPy's or SciPy's value, with their default options, on the sample
with each row repeated that often. Each can also be called: `mean(x)`, or `mean(x, w)`.
"""

from jboot.stats._association import correlation, covariance, ratio
from jboot.stats._difference import difference
from jboot.stats._moments import kurtosis, mean, skewness, std, variance
from jboot.stats._order import gini_mean_difference, trimmed_mean
from jboot.stats._quantiles import iqr, median, quantile
from jboot.stats._ranks import roc_auc, spearman

__all__ = [
    "correlation",
    "covariance",
    "difference",
    "gini_mean_difference",
    "iqr",
    "kurtosis",
    "mean",
    "median",
    "quantile",
    "ratio",
    "roc_auc",
    "skewness",
    "spearman",
    "std",
    "trimmed_mean",
    "variance",
]
