"""`power`."""

from typing import Any

import numpy as np
import scipy.special

from jboot._arrays.checks import check_choice, check_positive, check_share
from jboot._arrays.portable import is_traced
from jboot.inference._quantiles import normal_cdf, normal_quantile
from jboot.inference._request import ALTERNATIVES
from jboot.mixed._numbers import read_floats


def power(
    effect: Any,
    standard_error: Any,
    *,
    significance: float = 0.05,
    alternative: str = "two-sided",
    degrees_of_freedom: float | None = None,
) -> Any:
    """The chance that a test of no effect rejects. `effect` and `standard_error` broadcast.

    Args:
        degrees_of_freedom: Those of a t test, if the variances will be estimated. Without them it is the
            z test, and differentiable.

    >>> import jboot as jb
    >>> round(float(jb.mixed.power(2.8, 1.0)), 3)
    0.8
    """
    check_choice(alternative, "alternative", ALTERNATIVES)
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    tail = check_share(significance, "significance") / len(signs)
    (effect, error), precision, library = read_floats(("effect", effect), ("standard_error", standard_error))
    if not is_traced(error) and (error <= 0).any():
        raise ValueError(f"standard_error must be positive, got {error.min():g}")
    with precision.scope():
        shift = effect / error
        if degrees_of_freedom is None:
            return library.export(
                sum(normal_cdf(sign * shift + float(normal_quantile(tail))) for sign in signs)
            )
    if is_traced(shift):
        raise TypeError("power with degrees_of_freedom cannot be traced; leave them out for the z test")
    from scipy.stats import nct  # not at the top, as it is slow to import

    degrees = check_positive(degrees_of_freedom, "degrees_of_freedom")
    bar = -scipy.special.stdtrit(degrees, tail)
    return library.export(np.asarray(sum(nct.sf(bar, degrees, sign * shift) for sign in signs), shift.dtype))
