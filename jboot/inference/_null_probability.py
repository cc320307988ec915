"""How likely a null hypothesis is, given a p-value. It is far likelier than the p-value looks."""

import math
from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_positive, check_share
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array, is_traced, namespace, portable, record
from jboot.inference._quantiles import normal_cdf, normal_quantile


@record
class NullProbability:
    """The result of `jb.null_probability`. Each value is shaped like the p-value."""

    effect: Any
    """The alternative's: the one given, or else the one that is worst for the null."""
    given_equal: Any
    """P(H0), given that the p-value is about this one."""
    given_at_most: Any
    """P(H0), given only that the p-value is no larger."""
    least_given_equal: Any
    """The least `given_equal` of any effect above zero. It does not depend on n."""
    least_given_at_most: Any
    """What `given_at_most` falls to as the effect grows."""
    bound: Any
    """P(H0) if the Bayes factor is -e p ln p, the least of Sellke, Bayarri and Berger (2001)."""

    def __repr__(self) -> str:
        return f"NullProbability({', '.join(f'{name}={value}' for name, value in vars(self).items())})"


def null_probability(
    pvalue: Any, *, prior: float = 0.5, effect: Any = None, n: int = 1, sigma: float = 1.0
) -> NullProbability:
    """The probability of H0 after a one-sided z-test of a mean of 0 against a mean of `effect`.

    Args:
        pvalue: A number or array above 0 and up to 1.
        prior: The probability of H0 beforehand.
        effect: The mean under the alternative. Left out, it is the one that makes H0 least likely.
        n, sigma: The number of observations, and their standard deviation.

    >>> import jboot as jb
    >>> round(float(jb.null_probability(0.05).given_equal), 4)
    0.2054
    """
    odds, (p, library) = 1 / check_share(prior, "prior") - 1, read_array(pvalue, "pvalue")
    error = check_positive(sigma, "sigma") / math.sqrt(check_count(n, "n"))
    if p.dtype.kind not in "iuf" or not (is_traced(p) or ((p > 0) & (p <= 1)).all()):
        raise ValueError(f"pvalue must be above 0 and at most 1, got {pvalue!r}")
    p = p if p.dtype.kind == "f" else p.astype(float)
    if effect is not None:
        effect, given = read_array(effect, "effect")[0], effect
        if effect.dtype.kind not in "iuf" or not (
            is_traced(effect) or (np.isfinite(effect) & (effect >= 0)).all()
        ):
            raise ValueError(f"effect must be finite and not negative, got {given!r}")
        effect = effect.astype(p.dtype)
    return NullProbability(*map(library.export, _probabilities(p, effect, odds=odds, error=error)))


@portable
def _probabilities(p: Array, effect: Array | None, *, odds: float, error: float) -> list[Array]:
    xp, z = namespace(p, effect), -normal_quantile(p)
    worst = xp.maximum(z, 0)
    shift = worst if effect is None else effect / error
    factors = (  # in favour of the alternative
        xp.exp(xp.where(shift == 0, 0, shift * (z - shift / 2))),
        normal_cdf(shift - z) / p,
        xp.exp(worst**2 / 2),
        1 / p,
        xp.where(p < 1 / math.e, -1 / (math.e * p * xp.log(p)), 1),
    )
    return list(xp.broadcast_arrays(shift * error, *(1 / (1 + odds * factor) for factor in factors)))
