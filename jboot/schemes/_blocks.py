"""Block bootstraps: runs of neighbouring rows, joined and cut to the length of the series."""

import dataclasses
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.checks import check_count, check_number
from jboot._arrays.portable import STATIC, Array, namespace, pad_rows, record, take
from jboot._arrays.samples import Sample
from jboot._random import random_words, uniform_indices
from jboot.schemes._block_length import STATIONARY_SHARE, chosen_length
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Resamples, Variant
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

    def draw(self, seeds: jax.Array) -> Resamples:
        n, length = self.capacity, int(self.length)
        blocks = lax.iota(jnp.int32, -(-n // length))
        choices = {"Moving": n - length + 1, "Circular": n, "Disjoint": n // length}[self.kind]

        def runs() -> jax.Array:
            starts = uniform_indices(seeds, blocks, np.int32(choices), choices)
            return starts * (length if self.kind == "Disjoint" else 1) + jnp.where(
                blocks == n // length, n, 0
            )

        return Resamples(
            runs=unfused(lambda: runs().astype(jnp.int32), (len(seeds), len(blocks))), total=self.n_units
        )

    def picks(self, resamples: Resamples) -> Array:
        if resamples.runs is None:
            return Plan.picks(self, resamples)
        n, steps = self.capacity, lax.iota(jnp.int32, int(self.length))
        rows = jnp.where(resamples.runs < n, resamples.runs, resamples.runs - n)[:, :, None] + steps
        return jnp.where(rows < n, rows, rows - n).reshape(len(rows), -1)[:, :n]

    def run_totals(self, totals: Array) -> Array:
        lengths = int(self.length), self.capacity % int(self.length)
        return namespace(totals).concatenate([window_totals(totals, own) for own in lengths if own], axis=-1)


@record
class StationaryPlan(_SerialPlan):
    def draw(self, seeds: jax.Array) -> Resamples:
        n, positions = self.capacity, lax.iota(jnp.int32, self.capacity)
        cut = np.uint32(round(2**32 / self.length) - 1)

        def beginnings() -> jax.Array:
            return jnp.where(random_words(seeds, -1 - positions)[0] <= cut, positions, 0)

        begun = lax.cummax(unfused(beginnings, (len(seeds), n)), axis=1)

        def rows() -> jax.Array:
            found = uniform_indices(seeds, begun, self.n_units, n) + positions - begun
            return jnp.where(found < n, found, found - n)

        return Resamples(unfused(rows, (len(seeds), n)), total=self.n_units)
