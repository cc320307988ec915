"""How many resamples a wanted precision takes."""

import math
from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_number, check_positive, check_share
from jboot._arrays.keywords import explains_keywords
from jboot.inference._intervals import bounds
from jboot.inference._quantiles import normal_quantile
from jboot.inference._request import Request
from jboot.inference._run import Run

_FEWEST_TO_JUDGE = 199
_MOST_GROWTH, _MARGIN = 16, 1.1


@explains_keywords
def resamples_needed(
    precision: float | None = None,
    *,
    level: float | None = None,
    kurtosis: float = 0.0,
    n_rows: int | None = None,
) -> int:
    """The B to plan for, before any run. `Bootstrap.resamples_needed` uses a run's own replicates.

    Args:
        precision: The Monte Carlo error that is allowed, as a share of the standard error.
        level: To bound the error of two-sided percentile limits at this level, if replicates are normal.
            Left out, it is the error of the standard error itself that is bounded.
        kurtosis: The excess kurtosis of the replicates, which matters to the standard error.
        n_rows: In place of all these, the sample's size, for Prášková's n**2 ln ln n for a whole cdf.

    >>> import jboot as jb
    >>> jb.resamples_needed(0.05), jb.resamples_needed(0.05, level=0.95)
    (200, 2855)
    """
    if (precision is None) == (n_rows is None):
        raise TypeError("resamples_needed takes either a precision or n_rows")
    if n_rows is not None:
        n = check_count(n_rows, "n_rows", least=3)
        return math.ceil(n**2 * math.log(math.log(n)))
    if level is None:
        if not -2 < check_number(kurtosis, "kurtosis") < math.inf:
            raise ValueError(f"kurtosis is the excess, and must be finite and above -2, got {kurtosis}")
        noise = (2 + kurtosis) / 4
    else:
        p = (1 - check_share(level, "level")) / 2
        noise = 2 * math.pi * p * (1 - p) * math.exp(normal_quantile(p) ** 2)
    return math.ceil(noise / check_positive(precision, "precision") ** 2 * (1 - 1e-12))


def shortfall(run: Run, request: Request | None, precision: Any) -> float:
    """How many times its own B the run needs. Without a request, it is the standard error that counts."""
    precision, found = check_positive(precision, "precision"), run.moments
    if run.traits.is_exact:
        return 0
    errors = found.error_of_standard_error[None] if request is None else bounds(run, request)[0].errors
    with np.errstate(all="ignore"):
        shares = np.asarray(errors / found.standard_error)
    if not np.isfinite(shares).any() and np.any(found.standard_error != 0):
        raise ValueError("the run has no finite limit or standard error, so no B would make one precise")
    ratio = float((shares[np.isfinite(shares)].max(initial=0) / precision) ** 2)
    # Among few replicates, or with none beyond a limit, the errors themselves are not to be trusted.
    tail = 1 if request is None else min(request.level, 1 - request.level) / 2
    return max(ratio, (max(_FEWEST_TO_JUDGE, round(5 / tail) - 1) - 0.5) / run.count)


def next_count(count: int, shortfall: float, most: int) -> int:
    """A little more than seems needed, but not so many that a poor guess would be dear."""
    return min(math.ceil(count * min(_MARGIN * shortfall, _MOST_GROWTH)), most)
