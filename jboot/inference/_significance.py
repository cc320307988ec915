"""`Significance`: the result of a resampling test."""

import dataclasses
from typing import Any

import numpy as np

from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, is_traced, record
from jboot._arrays.trees import flatten
from jboot.inference._pvalues import RULES

BEYOND_REPLICATES = ", at a value beyond every replicate"
"""The end of a `rule` whose p-values are only upper bounds."""


@record
class Significance:
    """A test's statistic and p-value. Resamples that tie with the sample count as extreme."""

    statistic: Any
    pvalue: Any
    """The share of all resamples if `exact`, and otherwise (1 + count) / (1 + B), which is never 0."""
    exact: bool = dataclasses.field(metadata=STATIC)
    """Whether every possible resample was enumerated."""
    n_resamples: int = dataclasses.field(metadata=STATIC)
    alternative: str = dataclasses.field(metadata=STATIC)
    rule: str = dataclasses.field(metadata=STATIC)
    """Which resamples count as extreme."""
    key: Any
    adjusted_pvalue: Any = None
    """Of a permutation test: p-values that hold the chance of any false rejection to their level."""
    null_distribution: Any = None
    """Of a permutation test: the statistic of each rearrangement, along a new first axis."""
    kind: str = dataclasses.field(default="", metadata=STATIC)
    """Of a permutation test: what was rearranged."""

    def __repr__(self) -> str:
        statistic, pvalue = (f"{x:.6g}" if isinstance(x, float) else x for x in (self.statistic, self.pvalue))
        least, at_least = self._least_pvalue()
        is_bound = self.rule.endswith(BEYOND_REPLICATES) or (at_least.size > 0 and at_least.all())
        sign = "<=" if is_bound else "="
        fields = f"statistic={statistic}, pvalue{sign}{pvalue}"
        if at_least.any() and not is_bound:
            fields += f" (where {least:.6g} is only an upper bound)"
        kind = f", kind={self.kind!r}" if self.kind else ""
        return (
            f"Significance({fields}, exact={self.exact}, n_resamples={self.n_resamples}, "
            f"rule={self.rule!r}{kind})"
        )

    def _least_pvalue(self) -> tuple[float, np.ndarray]:
        """What the p-value is if no random resample is as extreme as the sample, and which values have it."""
        is_inverted = self.rule.endswith("inverted")
        tails = 2 if self.rule == RULES["doubled"] or (is_inverted and self.alternative == "two-sided") else 1
        least = tails / (2 if "symmetric" in self.rule else 1) / (self.n_resamples + 1)
        leaves = [leaf for leaf in flatten(self.pvalue)[0] if hasattr(leaf, "dtype")]
        if self.exact or not leaves or is_traced(leaves) or least >= 1:
            return least, np.zeros(0, bool)
        pvalues = np.concatenate([read_array(leaf, "pvalue")[0].ravel() for leaf in leaves])
        return least, np.isclose(pvalues, least, rtol=1e-6, atol=0)
