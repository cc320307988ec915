"""Resamples smaller than the sample, for statistics on which the ordinary bootstrap fails."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_flag, check_positive, check_share
from jboot._arrays.portable import STATIC, Array, namespace, record
from jboot._arrays.samples import Sample
from jboot._random import uniform_indices
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._shuffles import shuffles
from jboot.schemes._traits import Traits


@dataclasses.dataclass(frozen=True, eq=False)
class MOutOfN(Scheme):
    """Draw m rows with replacement (Bickel, Götze and van Zwet 1997).

    It mends the bootstrap of an extreme, of a parameter on a boundary, and of data with infinite variance,
    if m grows more slowly than n. `replicates` are the statistics of m rows, and every summary multiplies
    their distance from the estimate by rate(m) / rate(n).

    Args:
        m: How many rows or clusters, or their share of the sample.
        rate: How fast the estimate converges: the power of n, or a function of n. It is 0.5 for most
            statistics, and 1 for the maximum of a uniform law.
        clusters, weights, relabel: As for `IID`.
    """

    m: int | float
    rate: float | Callable[[int], float] = 0.5
    _: dataclasses.KW_ONLY
    clusters: Any = None
    weights: Any = None
    relabel: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.m, numbers.Integral):
            check_count(self.m, "m")
        else:
            check_share(self.m, "m, if it is not an int,")
        if not callable(self.rate):
            check_positive(self.rate, "rate")

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        wholes, is_count = [plan.capacity for plan in plans], isinstance(self.m, numbers.Integral)
        if is_count and len(set(wholes)) > 1:
            raise ValueError("m must be a share, such as 0.2, for samples of different sizes")
        sizes = [int(self.m) if is_count else max(1, round(self.m * n)) for n in wholes]
        way = self._way()
        for m, n, sample in zip(sizes, wholes, samples, strict=True):
            if m > n - (way != "replaced"):
                raise ValueError(f"m={m:,} is too large for the {n:,} rows or clusters of {sample.name}")
        correction = self._correction(sum(sizes) / sum(wholes))
        stretch = self._stretch(sum(sizes), sum(wholes)) * correction
        return [
            SmallerPlan.over(plan, m=m, way=way, stretch=stretch, correction=correction)
            for plan, m in zip(plans, sizes, strict=True)
        ]

    def _way(self) -> str:
        return "replaced"

    def _correction(self, share: float) -> float:
        return 1.0

    def _stretch(self, m: int, n: int) -> float:
        if callable(self.rate):
            return check_positive(self.rate(m), f"rate({m})") / check_positive(self.rate(n), f"rate({n})")
        return float((m / n) ** self.rate)


@dataclasses.dataclass(frozen=True, eq=False)
class Subsampling(MOutOfN):
    """Draw m rows without replacement (Politis and Romano 1994). It needs even less than `MOutOfN` does.

    Args:
        m, rate, clusters, weights, relabel: As for `MOutOfN`.
        consecutive: Whether each subsample is a stretch of neighbouring rows, as a time series needs.
        finite_population: Whether to divide distances by sqrt(1 - m / n). Subsamples vary less than
            new samples would, by that factor for a mean.
    """

    _: dataclasses.KW_ONLY
    consecutive: bool = False
    finite_population: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag(self.consecutive, "consecutive")
        check_flag(self.finite_population, "finite_population")

    def _needs_order(self) -> bool:
        return self.consecutive

    def _way(self) -> str:
        return "consecutive" if self.consecutive else "distinct"

    def _correction(self, share: float) -> float:
        return 1 / math.sqrt(1 - share) if self.finite_population else 1.0


@record
class SmallerPlan(Variant):
    m: int = dataclasses.field(default=1, metadata=STATIC)
    way: str = dataclasses.field(default="replaced", metadata=STATIC)
    stretch: float = dataclasses.field(default=1.0, metadata=STATIC)
    correction: float = dataclasses.field(default=1.0, metadata=STATIC)

    @property
    def traits(self) -> Traits:
        return Traits(
            f"{'Bootstrap' if self.way == 'replaced' else 'Subsampling'} (m = {self.m:,})",
            "basic",
            ("normal", "basic", "studentized", "symmetric", "symmetric-t"),
            "it gives the law of the estimate's error, and percentiles would need that to be symmetric",
            nests=False,
            stretch=self.stretch,
            pivot_stretch=self.correction,
            is_serial=self.way == "consecutive",
            omits_units=False,
        )

    @property
    def n_picks(self) -> int:
        return self.m

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        positions, n = xp.arange(self.m, dtype=np.int32), self.capacity
        if self.way == "replaced":
            picks = unfused(
                lambda: uniform_indices(seeds, positions, self.n_units, n), (len(seeds), self.m), xp=xp
            )
        elif self.way == "distinct":
            picks = shuffles(seeds, self, self.m)
        else:
            picks = uniform_indices(seeds, positions[:1], self.n_units - self.m + 1, n) + positions
        return Resamples(picks, total=np.int32(self.m))
