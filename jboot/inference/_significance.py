"""`Significance`: the result of a resampling test."""

import dataclasses
from typing import Any

from jboot._arrays.portable import STATIC, record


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
        fields = f"statistic={statistic}, pvalue={pvalue}, exact={self.exact}"
        kind = f", kind={self.kind!r}" if self.kind else ""
        return f"Significance({fields}, n_resamples={self.n_resamples}, rule={self.rule!r}{kind})"
