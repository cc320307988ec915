"""`Bootstrap`: one run, which many analyses read."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jboot._arrays.checks import check_count, check_memory
from jboot._arrays.libraries import common_library, read_array
from jboot._arrays.portable import Array, is_traced, record, to_host
from jboot._engine.sources import chosen_draws
from jboot._random import typed_key
from jboot._status import warn
from jboot.inference._cautions import about_run
from jboot.inference._form import Form
from jboot.inference._intervals import Interval, Request, bounds
from jboot.inference._moments import covariance
from jboot.inference._run import Run, resample
from jboot.inference._summary import Summary, Tabular, summarise
from jboot.stats._weighted import name_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@functools.singledispatch
def draw(result: Any, *arguments: Any) -> "Figure":
    """The picture of a result. `jboot.plot` registers them, so that imports point one way."""
    raise TypeError(f"there is no plot of a {type(result).__name__}")


@record
class Bootstrap(Tabular):
    """The result of `jb.bootstrap`: an immutable pytree.

    Values have the structure of the statistic's own value, in the array library of the data.
    Replicates that failed are left out of every summary.
    """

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
    def standard_error(self) -> Any:
        """The standard deviation of the replicates, with divisor B - 1."""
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
        """The acceleration that BCa uses. It depends on the sample, and not on the resamples."""
        return self._shaped(self._each(lambda run: run.acceleration.value))

    @property
    def covariance(self) -> Any:
        """The covariance matrix of all the statistic's values, in the order of `labels`."""
        size = self._run.problem.layout.size
        check_memory(32 * size**2, f"the covariance of {size:,} values", "return fewer values")
        return self._export(
            self._as_estimate(self._each(lambda run: covariance(run.replicates, run.estimate)))
        )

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
        return "host" if self._run.problem.on_host else "compiled"

    def interval(
        self,
        method: str | None = None,
        level: float = 0.95,
        alternative: str = "two-sided",
        *,
        transform: Any = None,
        variance: Any = None,
        n_inner: int | None = None,
    ) -> Interval:
        """A confidence interval for each value of the statistic.

        Args:
            method: "bca" (the default), "bc", "percentile", "basic" (or "hybrid"), "normal",
                "studentized", "symmetric" or "symmetric-t".
            level: The confidence level, between 0 and 1.
            alternative: "two-sided", "less" for an upper limit, or "greater" for a lower one.
            transform: The scale to work on: "log", "logit", "arctanh", "sqrt", "square", "reciprocal",
                or a monotone `(function, inverse)`. The limits are mapped back.
            variance: What to studentize by: a statistic that gives the variance of the estimate,
                "influence" (by autodiff), or "bootstrap" (nested). The default is "influence" for a
                smooth weighted statistic, and "bootstrap" for any other.
            n_inner: The resamples of each nested bootstrap, 100 by default.
        """
        request = Request.read(method, level, alternative, transform, variance, n_inner)
        notes: list[str] = []

        def of_run(run: Run) -> Any:
            found, own_notes = bounds(run, request)
            notes.extend(own_notes)
            return [array[end] for array in found for end in (0, 1)]

        low, high, *errors = map(self._shaped, self._each(of_run, scoped=False))
        warn(notes)
        return Interval(low, high, (errors[0], errors[1]), request.method, request.level, request.alternative)

    def weights(self, rows: Any) -> Any:
        """Make the weights of some replicates again.

        `rows` indexes `replicates`: an int, slice, list or mask. The last axis of the result runs
        over the rows of the data. `Independent` samples give a tuple.
        """
        run = self._single("weights")
        numbers, setting = _replicate_numbers(rows, run.count), run.problem.setting
        n_rows = sum(map(len, setting.samples))
        check_memory(
            8 * numbers.size * n_rows, f"the weights of {numbers.size:,} replicates", "ask for fewer"
        )
        source = chosen_draws(run.words, len(setting.plans), numbers.ravel())
        weights = [run.problem.row_weights(source, sample) for sample in range(len(setting.plans))]
        return setting.as_given([self._export(w.reshape(*numbers.shape, w.shape[-1])) for w in weights])

    def extend(self, n_more: int) -> "Bootstrap":
        """A new result with more replicates, the same as if all had been asked for at first."""
        earlier = self._single("extend")
        earlier.problem.check_unchanged()
        run, error = resample(earlier.problem, earlier.words, check_count(n_more, "n_more"), earlier)
        return finish(run, error)

    def summary(
        self, method: str | None = None, level: float = 0.95, alternative: str = "two-sided", **options: Any
    ) -> Summary:
        """A table of the estimate, bias, standard error and interval, for the arguments of `interval`."""
        self._check_known("summary")
        return summarise(self._run, Request.read(method, level, alternative, **options))

    def plot(
        self,
        method: str | None = None,
        level: float = 0.95,
        alternative: str = "two-sided",
        *,
        select: Any = None,
        **options: Any,
    ) -> "Figure":
        """A histogram with the interval, and a normal Q-Q plot, for each value of the statistic.

        It takes the arguments of `interval`. `select` picks values, by label or position.
        """
        self._check_known("plot")
        return draw(self, Request.read(method, level, alternative, **options), select)

    def _table(self) -> Summary:
        """A repr must not fail for want of a jackknife, nor call a slow statistic more than the run did."""
        run, notes = self._run, []
        if not run.problem.on_host or sum(plan.capacity for plan in run.problem.setting.plans) <= run.count:
            try:
                return self.summary()
            except Exception as error:
                notes.append(f"BCa is not available: {error}.")
        return summarise(run, Request.read("percentile", 0.95, "two-sided"), tuple(notes))

    def _flat_estimate(self) -> Array:
        return self._run.estimate

    def _single(self, name: str) -> Run:
        self._check_single(name)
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

    @property
    def _form(self) -> Form:
        problem = self._run.problem
        library = common_library([sample.library for sample in problem.setting.samples])
        return Form(problem.layout, library, problem.precision, name_of(problem.statistic))

    def _shaped(self, flat: Array) -> Any:
        with self._run.problem.precision.scope():
            flat = self._as_estimate(to_host(flat))
        return self._form.shaped(flat)

    def _export(self, array: Array) -> Any:
        return self._form.library.export(array)


def finish(run: Run, error: Exception | None) -> Bootstrap:
    """The result, after the run's one warning."""
    warn(about_run(run, error))
    return Bootstrap(run)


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
