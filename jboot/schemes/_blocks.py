"""Block bootstraps: runs of neighbouring rows, joined and cut to the length of the series."""

import dataclasses
import math
from typing import ClassVar

import numpy as np

from jboot._arrays.checks import MAX_COUNT, check_count, check_number
from jboot._arrays.portable import STATIC, Array, namespace, pad_rows, record, take
from jboot._arrays.samples import Sample
from jboot._random import random_words, uniform_indices
from jboot.schemes._block_length import STATIONARY_SHARE, chosen_length
from jboot.schemes._multinomial import tally, unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import SerialScheme
from jboot.schemes._traits import UNACCELERATED, Traits


@dataclasses.dataclass(frozen=True, eq=False)
class _FixedBlocks(SerialScheme):
    length: int | None = None

    _kind: ClassVar[str]

    def __post_init__(self) -> None:
        if self.length is not None:
            check_count(self.length, "the block length")

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        plan, share = super()._plan(sample, values), STATIONARY_SHARE if self._kind == "Disjoint" else 1
        length = math.ceil(chosen_length(sample, share)) if self.length is None else int(self.length)
        _check_fits(length, sample, 2 if self._kind == "Disjoint" else 1)
        return BlockPlan.over(plan, length=length, kind=self._kind)


class MovingBlock(_FixedBlocks):
    """Draw from the n - length + 1 runs of `length` rows (Künsch 1989).

    Rows near the ends are in fewer runs, so even the mean shows a `bias`. Left out, the length is that of
    `jb.timeseries.block_length`, rounded up, for the column that needs the longest.
    """

    _kind = "Moving"


class CircularBlock(_FixedBlocks):
    """As `MovingBlock`, but runs wrap round the end, so all rows count alike (Politis and Romano 1992).

    >>> import jboot as jb
    >>> scheme = jb.schemes.CircularBlock(2)
    >>> r = jb.bootstrap([0.0, 1.0, 2.0, 3.0], lambda x: x, key=0, n_resamples=99, scheme=scheme)
    >>> set(((r.replicates[:, 1] - r.replicates[:, 0]) % 4).tolist())
    {1.0}
    """

    _kind = "Circular"


class DisjointBlock(_FixedBlocks):
    """Draw from the n // length runs that do not overlap (Carlstein 1986). Later rows are never drawn."""

    _kind = "Disjoint"


@dataclasses.dataclass(frozen=True, eq=False)
class StationaryBlock(SerialScheme):
    """As `CircularBlock`, with geometric lengths whose mean is `length` (Politis and Romano 1994)."""

    length: float | None = None

    def __post_init__(self) -> None:
        if self.length is not None and not check_number(self.length, "the block length") >= 1:
            raise ValueError(f"the block length must be at least 1, got {self.length}")

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        plan = super()._plan(sample, values)
        length = chosen_length(sample, STATIONARY_SHARE) if self.length is None else float(self.length)
        _check_fits(length, sample, 1)
        if len(sample) > MAX_COUNT // 5:
            raise ValueError(
                f"{sample.name} has {len(sample):,} rows, and the limit here is {MAX_COUNT // 5:,}"
            )
        return StationaryPlan.over(plan, length=length, kind="Stationary")


def _check_fits(length: float, sample: Sample, n_blocks: int) -> None:
    if length >= len(sample) or length * n_blocks > len(sample):
        raise ValueError(
            f"the block length {length:g} is too long for the {len(sample)} rows of {sample.name}: "
            "there must be at least two different blocks to draw"
        )


def window_totals(x: Array, length: int) -> Array:
    """The sum of `length` entries from each place along the last axis, wrapping round.

    Doubling, unlike a difference of cumulative sums, keeps an outlier or a NaN to its own windows.
    """
    xp, totals, span, covered = namespace(x), None, 1, 0
    while span <= length:
        if length & span:
            totals = x if totals is None else totals + xp.roll(x, -covered, axis=-1)
            covered += span
        if 2 * span <= length:
            x = x + xp.roll(x, -span, axis=-1)
        span *= 2
    return totals


@record
class _SerialPlan(Variant):
    length: float = dataclasses.field(default=1, metadata=STATIC)
    kind: str = dataclasses.field(default="", metadata=STATIC)

    @property
    def traits(self) -> Traits:
        unused = self.capacity % self.length if self.kind == "Disjoint" else 0
        return Traits(
            f"{self.kind}-block bootstrap (length {round(self.length, 2):g}"
            + (f", {unused} last rows unused)" if unused else ")"),
            "studentized",
            UNACCELERATED,
            "the acceleration is derived for independent rows",
            nests=False,
            is_serial=True,
            omits_units=False,
        )

    def variance(self, influence: Array, counts: Array, resample: Resamples) -> Array:
        """Newey and West's, of the influences in the order drawn, with the block length as its bandwidth."""
        length = math.ceil(self.length)
        series = pad_rows(take(influence, self.picks(resample)[0]), self.capacity + length)
        return (window_totals(series, length) ** 2).sum() / length


@record
class BlockPlan(_SerialPlan):
    """A run is known by its first row. The last one is cut short, and has the number of rows added."""

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        n, length = self.capacity, int(self.length)
        blocks = xp.arange(-(-n // length), dtype=np.int32)
        choices = {"Moving": n - length + 1, "Circular": n, "Disjoint": n // length}[self.kind]

        def runs() -> Array:
            starts = uniform_indices(seeds, blocks, np.int32(choices), choices)
            return starts * (length if self.kind == "Disjoint" else 1) + xp.where(blocks == n // length, n, 0)

        return Resamples(
            runs=unfused(lambda: runs().astype(np.int32), (len(seeds), len(blocks)), xp=xp),
            total=self.n_units,
        )

    def picks(self, resamples: Resamples) -> Array:
        if resamples.runs is None:
            return Plan.picks(self, resamples)
        xp = namespace(resamples.runs)
        n, steps = self.capacity, xp.arange(int(self.length), dtype=np.int32)
        rows = xp.where(resamples.runs < n, resamples.runs, resamples.runs - n)[:, :, None] + steps
        return xp.where(rows < n, rows, rows - n).reshape(len(rows), -1)[:, :n]

    def run_totals(self, totals: Array) -> Array:
        lengths = int(self.length), self.capacity % int(self.length)
        return namespace(totals).concatenate([window_totals(totals, own) for own in lengths if own], axis=-1)


@record
class StationaryPlan(_SerialPlan):
    """A run is known by where it ends in the series laid twice, and by where it starts, plus 2 n + 1."""

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        n, expected = self.capacity, self.capacity / self.length
        # So many runs fall short of n rows under once in 10**18 resamples.
        blocks = xp.arange(min(n, math.ceil(expected + 9 * math.sqrt(expected) + 30)), dtype=np.int32)
        shape, longer = (len(seeds), len(blocks)), np.arange(1, min(n, math.ceil(23 * self.length)))
        cuts = np.minimum(np.round((1 - (1 - 1 / self.length) ** longer) * 2**32), 2**32 - 1).astype(
            np.uint32
        )
        words = unfused(lambda: random_words(seeds, -1 - blocks)[0], shape, np.uint32, xp=xp)
        lengths = 1 + xp.searchsorted(cuts, words, "right").astype(np.int32)
        lengths = xp.diff(xp.minimum(lengths.cumsum(1, dtype=np.int32), n), prepend=np.int32(0))
        starts = unfused(lambda: uniform_indices(seeds, blocks, self.n_units, n), shape, xp=xp)
        return Resamples(
            runs=xp.concatenate([starts + lengths, starts + 2 * n + 1], axis=1), total=self.n_units
        )

    def picks(self, resamples: Resamples) -> Array:
        if resamples.runs is None:
            return Plan.picks(self, resamples)
        xp = namespace(resamples.runs)
        n, (ends, starts) = self.capacity, xp.split(resamples.runs, 2, axis=1)
        starts = starts - (2 * n + 1)
        # Each position goes one row on, but the first of a run jumps from where the last one ended.
        jumps, lengths = starts - xp.pad(ends[:, :-1], ((0, 0), (1, 0)), constant_values=1), ends - starts
        firsts = lengths.cumsum(1, dtype=np.int32) - lengths
        rows = tally(xp.ones((len(starts), n + 1), np.int32), firsts, jumps)[:, :n].cumsum(1, dtype=np.int32)
        return xp.where(rows < n, rows, rows - n)

    def run_totals(self, totals: Array) -> Array | None:
        """Differences of running totals, unless a NaN, an outlier or a short float would spoil them."""
        if namespace(totals) is not np or totals.dtype.itemsize < 8:
            return None
        sizes = np.abs(totals)
        if not (
            sizes.max(1) <= 1e6 * np.quantile(sizes[:, :: 1 + sizes.shape[1] // 512], 0.75, axis=1)
        ).all():
            return None
        running = np.pad(np.tile(totals, 2).cumsum(1), ((0, 0), (1, 0)))
        return np.concatenate([running, -running], axis=1)
