"""Jackknife-after-bootstrap: the replicates whose resamples happen to lack each unit (Efron 1992)."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import Array
from jboot._process.pickling import always_picklable
from jboot._status import warn
from jboot.inference._drawing import draw
from jboot.inference._form import Form
from jboot.inference._law import finite_part
from jboot.inference._run import Run
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROBABILITIES = (0.05, 0.16, 0.5, 0.84, 0.95)
_CELLS_AT_ONCE = 2**21
_FEWEST = 20


@always_picklable
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class JackknifeAfterBootstrap:
    """What the run would have shown without each unit. A first axis runs over the rows in use, or clusters.

    The units of `Independent` samples follow one another.
    """

    _influence: np.ndarray
    _standard_error: np.ndarray
    _quantiles: np.ndarray
    _overall: np.ndarray
    """The centred quantiles of all the replicates."""
    _form: Form
    counts: np.ndarray
    """How many resamples lack each unit."""
    probabilities: tuple[float, ...] = PROBABILITIES

    @property
    def influence(self) -> Any:
        """How far the unit pulls the replicates' mean, in standard deviations of all the units' pulls."""
        return self._form.shaped(self._influence)

    @property
    def standard_error(self) -> Any:
        """That of the replicates without the unit."""
        return self._form.shaped(self._standard_error)

    @property
    def quantiles(self) -> Any:
        """`(units, probabilities, ...)`: those of the replicates without the unit, less their mean."""
        return self._form.shaped(self._quantiles)

    def plot(self, *, select: Any = None) -> "Figure":
        """The quantiles against the influence. `select` picks values, by label or position."""
        return draw(self, select)

    def __repr__(self) -> str:
        unit, value = np.unravel_index(np.nan_to_num(np.abs(self._influence)).argmax(), self._influence.shape)
        largest = f"{self._influence[unit, value]:.2f}, of unit {unit} on {self._form.labels[value]}"
        return f"JackknifeAfterBootstrap({len(self.counts):,} units; the largest influence is {largest})"


def after_bootstrap(run: Run) -> JackknifeAfterBootstrap:
    if not run.traits.omits_units:
        raise ValueError(
            "jackknife_after_bootstrap() needs resamples that leave out independent rows or clusters, "
            f"and this scheme ({run.problem.setting.title}) has none; use jb.jackknife or jb.influence"
        )
    n_units, size = sum(plan.capacity for plan in run.problem.setting.plans), run.problem.layout.size
    check_memory(n_units * (run.count // 8 + 64 * size), "jackknife_after_bootstrap()", "use jb.influence")
    packed = run.problem.of_draws(_absences, run.draws(), -(-n_units // 8))
    law, step = finite_part(run.known_law), max(1, _CELLS_AT_ONCE // (8 * run.count))
    found, overall = np.empty((n_units, 2 + len(PROBABILITIES), size)), np.empty((len(PROBABILITIES), size))
    counts = np.empty(n_units, np.int64)
    for j, (values, shares) in enumerate(zip(law.values.T, law.shares().T, strict=True)):
        order = np.argsort(values)
        ordered, masses = np.nan_to_num(values[order].astype(float) - run.estimate[j]), shares[order]
        overall[:, j] = _summaries(ordered, masses[None])[0, 2:]
        for start in range(0, packed.shape[1], step):
            units = slice(8 * start, 8 * (start + step))
            absent = np.unpackbits(packed[order, start : start + step].T, axis=0)[: n_units - 8 * start]
            found[units, :, j], counts[units] = _summaries(ordered, absent * masses), absent.sum(1)
    if (is_short := counts < _FEWEST).any() and not run.traits.is_exact:
        warn(
            [f"{is_short.sum():,} units are absent from under {_FEWEST} resamples, too few to judge them by."]
        )
    means = np.ma.masked_invalid(found[:, 0])
    influence = np.ma.filled((means.mean(0) - means) / means.std(0, ddof=1), np.nan)
    return JackknifeAfterBootstrap(influence, found[:, 1], found[:, 2:], overall, run.form, counts)


def _absences(plans: Sequence[Plan], batches: Sequence[Resamples]) -> Array:
    pairs = zip(plans, batches, strict=True)
    return jnp.packbits(jnp.concatenate([plan.counts(batch) == 0 for plan, batch in pairs], axis=1), axis=1)


def _summaries(ordered: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """For each row of masses: the mean, the standard deviation, and the centred quantiles."""
    cumulative = masses.cumsum(1)
    totals = cumulative[:, -1]
    with np.errstate(all="ignore"):
        means = masses @ ordered / totals
        spreads = np.sqrt(np.maximum(masses @ ordered**2 / totals - means**2, 0))
    ranks = [row.searchsorted(np.multiply(PROBABILITIES, row[-1])) for row in cumulative]
    return np.column_stack([means, spreads, ordered[np.minimum(ranks, len(ordered) - 1)] - means[:, None]])
