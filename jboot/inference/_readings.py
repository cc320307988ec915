"""What can be read straight off a run."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array, is_traced, namespace, portable, to_host
from jboot._engine.sources import chosen_draws
from jboot._random import typed_key
from jboot.inference import _limits
from jboot.inference._inversion import read_values
from jboot.inference._law import Law
from jboot.inference._run import Run
from jboot.inference._summary import Tabular


class Readings(Tabular):
    """The part of `Bootstrap` that needs no choice of method."""

    _run: Run

    @property
    def estimate(self) -> Any:
        """The statistic of the sample itself."""
        return self._shaped(self._run.estimate)

    @property
    def replicates(self) -> Any:
        """The statistic of each resample, along a new first axis."""
        return self._shaped(self._run.replicates)

    @property
    def probabilities(self) -> Any:
        """How much each replicate counts: 1 / B, except under `Exact` and `Importance`."""

        def of_run(run: Run) -> Array:
            if run.log_masses is None or (masses := run.law.masses) is None:
                return namespace(run.replicates).full(run.count, 1 / run.count, run.estimate.dtype)
            return masses.values

        return self._export(self._each(of_run))

    @property
    def standard_error(self) -> Any:
        """The standard deviation of the replicates, with divisor B - 1, or under their `probabilities`."""
        return self._shaped(self._each(lambda run: run.moments.standard_error))

    @property
    def monte_carlo_error(self) -> Any:
        """The standard error of `standard_error` that comes from a finite number of resamples."""
        return self._shaped(self._each(lambda run: run.moments.error_of_standard_error))

    @property
    def bias(self) -> Any:
        """The mean of the replicates less the estimate."""
        return self._shaped(self._each(lambda run: run.moments.bias))

    @property
    def corrected(self) -> Any:
        """The estimate less its bias."""
        return self._shaped(
            self._each(lambda run: run.estimate.astype(run.moments.bias.dtype) - run.moments.bias)
        )

    @property
    def acceleration(self) -> Any:
        """The acceleration that BCa uses. Only that from a parametric `score` depends on the resamples."""
        return self._shaped(self._each(lambda run: run.acceleration.value))

    @property
    def covariance(self) -> Any:
        """The covariance matrix of all the statistic's values, in the order of `labels`."""
        size = self._run.problem.layout.size
        check_memory(32 * size**2, f"the covariance of {size:,} values", "return fewer values")
        return self._export(self._as_estimate(self._each(lambda run: run.law.covariance(run.estimate))))

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each value of the statistic."""
        return self._run.labels

    @property
    def status(self) -> Any:
        """A `jb.Status` code for each replicate. Zero means that it is sound."""
        return self._export(self._run.status)

    @property
    def n_failed(self) -> Any:
        """How many replicates have a status other than zero."""
        status = to_host(self._run.status)
        return (
            (status != 0).sum(-1) if is_traced(status) or status.ndim > 1 else int(np.count_nonzero(status))
        )

    @property
    def n_resamples(self) -> int:
        return self._run.count

    @property
    def n_omitted(self) -> int:
        """How many rows `nan_policy="omit"` dropped."""
        return self._run.problem.setting.n_omitted

    @property
    def key(self) -> jax.Array:
        """The key that repeats this run."""
        return typed_key(self._run.words)

    @property
    def engine(self) -> str:
        """How the statistic ran: "compiled", or "host" if Python called it for each resample."""
        return self._run.problem.route.engine

    @property
    def engine_reason(self) -> str:
        """Why the statistic ran as `engine` says."""
        problem = self._run.problem
        simulator = getattr(problem.setting.plans[0], "why_not_compiled", "")
        return problem.route.reason + f"; the simulator ran on the host, as {simulator}" * bool(simulator)

    def cdf(self, value: Any) -> Any:
        """The chance of a replicate at or below `value`: one number, or numbers shaped like the estimate."""
        self._check_has_law("cdf")
        flat = self._values(value, "value")
        return self._shaped(self._each(lambda run: _cdf(run.known_law, run.estimate, flat)))

    def quantile(self, p: Any) -> Any:
        """The quantile of the replicates that intervals use. Several `p` add a first axis."""
        self._check_has_law("quantile")
        levels, _ = read_array(p, "p")
        is_sound = levels.dtype.kind in "iuf" and levels.ndim < 2 and not is_traced(levels)
        if not is_sound or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"p must be a known number in [0, 1], or a list of them, got {p!r}")

        def of_run(run: Run) -> Array:
            law = run.known_law
            found = _limits.percentile(law.values, levels.reshape(-1, 1).astype(float), law.masses).values
            return found if levels.ndim else found[0]

        return self._shaped(self._each(of_run))

    def weights(self, rows: Any) -> Any:
        """Make the weights of some replicates again.

        `rows` indexes `replicates`: an int, slice, list or mask. The last axis of the result runs
        over the rows of the data. `Independent` samples give a tuple.
        """
        run = self._with_data("weights")
        numbers, setting = _replicate_numbers(rows, run.count), run.problem.setting
        if setting.plans[0].changes_data or not run.traits.has_weights:
            raise ValueError(f"the replicates of this run ({setting.title}) do not come from weights on rows")
        n_rows = sum(map(len, setting.samples))
        check_memory(
            8 * numbers.size * n_rows, f"the weights of {numbers.size:,} replicates", "ask for fewer"
        )
        source = chosen_draws(run.words, setting.plans, numbers.ravel())
        weights = [run.problem.row_weights(source, sample) for sample in range(len(setting.plans))]
        return setting.as_given([self._export(w.reshape(*numbers.shape, w.shape[-1])) for w in weights])

    def _check_has_law(self, name: str) -> None:
        if self._run.traits.is_mirrored:
            raise ValueError(f"{name}() is not valid for this scheme: {self._run.traits.reason}")

    def _values(self, given: Any, name: str) -> Array:
        with self._run.problem.precision.scope():
            return read_values(given, name, self._run)

    def _flat_estimate(self) -> Array:
        return self._run.estimate

    def _with_data(self, name: str) -> Run:
        """The run, for a method that goes back to its data."""
        self._check_single(name)
        if reason := self._run.traits.why_no_data:
            raise ValueError(f"{name}() needs the data, but {reason}")
        return self._run

    def _each(self, compute: Callable[[Run], Any], *, scoped: bool = True) -> Any:
        """`compute` of the run, or of each run in a batch that `vmap` returned."""
        for _ in range(self._run.estimate.ndim - 1):
            compute = jax.vmap(compute)
        if not scoped and self._run.estimate.ndim == 1:
            return compute(self._run)
        with self._run.problem.precision.scope():
            return compute(self._run)

    def _as_estimate(self, array: Array) -> Array:
        dtype = self._run.estimate.dtype
        return array if array.dtype == dtype else array.astype(dtype)

    def _shaped(self, flat: Array) -> Any:
        if flat.dtype != self._run.estimate.dtype:
            with self._run.problem.precision.scope():
                flat = self._as_estimate(to_host(flat))
        return self._run.form.shaped(flat)

    def _export(self, array: Array) -> Any:
        return self._run.form.library.export(array)


@portable
def _cdf(law: Law, estimate: Array, value: Array) -> Array:
    is_below = law.values <= value + _limits.tie_tolerance(law.values, estimate)
    return namespace(law.values).where(is_below, law.shares(), 0).sum(0)


def _replicate_numbers(rows: Any, count: int) -> Array:
    if isinstance(rows, slice):
        return np.arange(*rows.indices(count))
    numbers, _ = read_array(rows, "rows")
    if numbers.dtype.kind == "b" and numbers.shape == (count,):
        return np.flatnonzero(numbers)
    if numbers.size and numbers.dtype.kind not in "iu":
        raise TypeError(f"rows must be replicate numbers, a slice, or a mask of length {count}, got {rows!r}")
    if not is_traced(numbers):
        numbers = numbers.astype(np.int64)
        if (outside := (numbers < -count) | (numbers >= count)).any():
            raise ValueError(f"rows must number replicates from 0 to {count - 1}, got {numbers[outside][0]}")
    return numbers % count
