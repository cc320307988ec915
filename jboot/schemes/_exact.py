"""The bootstrap with B infinite: every distinct resample once, with its probability."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special

from jboot._arrays.portable import STATIC, Array, namespace, put, record, take
from jboot._arrays.samples import Sample
from jboot.schemes._arrangements import Arrangements, check_enumerable, count_arrangements
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import Traits


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Exact(Scheme):
    """Enumerate the C(2n - 1, n) distinct resamples, each with its multinomial probability.

    The limit is 2**25 resamples, which allows 14 rows, or more in strata. The statistic must not depend
    on the order of the rows. The arguments are those of `IID`.

    >>> import jboot as jb
    >>> r = jb.bootstrap([0.0, 2.0], jb.stats.mean, scheme=jb.schemes.Exact())
    >>> r.replicates.tolist(), r.probabilities.round(9).tolist()
    ([0.0, 1.0, 2.0], [0.25, 0.5, 0.25])
    """

    strata: Any = None
    clusters: Any = None
    weights: Any = None
    relabel: bool | None = None

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        # A stratum of m units is m stars, one for each pick, between the m - 1 bars that part its units.
        tables = [np.array([(size, size - 1) for size in plan.stratum_sizes]) for plan in plans]
        counts = list(map(count_arrangements, tables))
        total = check_enumerable(math.prod(counts), "distinct resamples", "draw some at random instead")
        return [
            EnumeratedPlan.over(
                plan, arrangements=Arrangements.of(table), stride=int(math.prod(counts[:i])), count=total
            )
            for i, (plan, table) in enumerate(zip(plans, tables, strict=True))
        ]


@record
class EnumeratedPlan(Variant):
    arrangements: Any = None
    stride: int = dataclasses.field(default=1, metadata=STATIC)
    """How many resamples the samples before this one have."""
    count: int = dataclasses.field(default=0, metadata=STATIC)

    by_number = True
    has_masses = True

    @property
    def traits(self) -> Traits:
        why = "every resample is there already"
        return Traits("Exact bootstrap", count=self.count, why_final=why, is_exact=True)

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        is_bar = self.arrangements.labels(seeds[:, 4] // np.uint32(self.stride))
        sizes = np.array(self.stratum_sizes)
        strata = np.arange(len(sizes), dtype=np.int32).repeat(2 * sizes - 1)
        units, stars = is_bar.cumsum(1, dtype=np.int32) + strata, (1 - is_bar).cumsum(1, dtype=np.int32)
        rows = np.arange(len(seeds))[:, None]
        # The bars all go to a spare last position.
        picks = xp.zeros((len(seeds), self.capacity + 1), np.int32)
        picks = put(picks, (rows, xp.where(is_bar, self.capacity, stars - 1)), units)[:, :-1]
        if self.strata is not None:  # each position keeps its stratum
            picks = put(picks, np.s_[:, self.strata.members], take(self.strata.members, picks))
        return Resamples(picks, total=self.n_units)

    def log_mass(self, resamples: Resamples, dtype: np.dtype) -> Array:
        sizes = np.array(self.stratum_sizes)
        log_factorials = scipy.special.gammaln(np.arange(sizes.max() + 1) + 1)
        constant = float((log_factorials[sizes] - sizes * np.log(sizes)).sum())
        return constant - take(log_factorials.astype(dtype), self.counts(resamples)).sum(-1)
