"""Sources whose counts are the sample's own, moved a little."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, pad_rows, record, take
from jboot._engine.sources import Source, numbered
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples


def nudges(sample: int, count: int, step: Array) -> Source:
    """The sample with the count of each unit in turn raised by `step`."""
    return numbered(_Units(step, sample, is_direction=False), count)


def unit_directions(sample: int, count: int, dtype: np.dtype) -> Source:
    """In place of counts, the way towards each unit in turn, which keeps its stratum's total."""
    return numbered(_Units(np.ones((), dtype), sample, is_direction=True), count)


def along(directions: Sequence[Array], steps: Array, *, from_sample: bool) -> Source:
    """Each of the `(steps, size)` steps along its own column of each sample's `(units, size)` directions."""
    return numbered(_Along(tuple(directions), steps.ravel(), from_sample), steps.size)


@record
class _Units:
    step: Array
    sample: int = dataclasses.field(metadata=STATIC)
    is_direction: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], units: Array) -> list[Resamples]:
        dtype, plan = self.step.dtype, plans[self.sample]
        wholes = [own.whole().astype(dtype) for own in plans]
        counts = [jnp.broadcast_to(w * int(not self.is_direction), (len(units), len(w))) for w in wholes]
        change = jnp.where(lax.iota(jnp.int32, plan.capacity) == units[:, None], self.step, 0)
        if self.is_direction:
            change = plan.centre(change.T, wholes[self.sample]).T * wholes[self.sample]
        counts[self.sample] += change
        return [Resamples(counts=own) for own in counts]


@record
class _Along:
    directions: tuple[Array, ...]
    steps: Array
    from_sample: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], numbers: Array) -> list[Resamples]:
        resamples = []
        for plan, directions in zip(plans, self.directions, strict=True):
            chosen = take(pad_rows(directions, plan.capacity).T, numbers % directions.shape[1])
            change = take(self.steps, numbers)[:, None] * chosen
            resamples.append(
                Resamples(counts=change + plan.whole().astype(change.dtype) * int(self.from_sample))
            )
        return resamples
