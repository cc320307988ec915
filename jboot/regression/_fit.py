"""`Fit`: what every fit has."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, namespace, portable, record, root, to_host
from jboot._arrays.samples import Sample
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.reading import count_of
from jboot._status import FIT_FAILURES, Status, warn
from jboot.inference._cautions import about_omitted
from jboot.inference._form import Form
from jboot.inference._result import Bootstrap, finish
from jboot.inference._run import resample
from jboot.inference._summary import Summary, Tabular
from jboot.regression._model import Model, Solution
from jboot.regression._refits import Refits
from jboot.regression._rows import Rows
from jboot.regression._schemes import Parametric, Residual, Scheme, plan_of_pairs, read_scheme
from jboot.regression._statistic import FitStatistic, bind_statistic
from jboot.schemes._scheme import Scheme as RowScheme
from jboot.schemes._traits import ORDINARY, Traits

_FAILURES = {**FIT_FAILURES, Status.NOT_FINITE: "did not converge, as it met a NaN or an infinity"}


@record
class Fits(Tabular):
    """The parameters of one fit, or of many along a first axis: an immutable pytree."""

    _params: Array
    _covariance: Array
    _status: Array
    _form: Form = dataclasses.field(metadata=STATIC)

    @property
    def params(self) -> Any:
        """Shaped like `start`, or a vector for a design matrix. A fit that failed has its last step here."""
        return self._form.shaped(self._params)

    @property
    def covariance(self) -> Any:
        """Of all the parameters, in the order of `labels`. It is NaN if the fit failed."""
        return self._form.library.export(self._covariance)

    @property
    def standard_error(self) -> Any:
        """Classical for least squares, and the sandwich for another loss."""
        with self._form.precision.scope():
            return self._form.shaped(standard_errors(self._covariance))

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each parameter."""
        return self._form.labels

    @property
    def status(self) -> Any:
        """A `jb.Status`, or an array of their codes."""
        status = to_host(self._status)
        return self._form.library.export(status) if is_traced(status) or status.ndim else Status(int(status))

    @property
    def converged(self) -> Any:
        return self.status == 0

    def _flat_estimate(self) -> Array:
        return self._params

    def _table(self, title: str = "Fit", notes: tuple[str, ...] = ()) -> Summary:
        columns = to_host({"estimate": self._params, "standard_error": standard_errors(self._covariance)})
        if not self.converged:
            notes += (self._failure(),)
        return Summary(title, ("estimate", "std. error"), self.labels, columns, notes)

    def _check_sound(self, name: str) -> None:
        self._check_single(name)
        if not is_traced(self._status) and not self.converged:
            raise ValueError(f"{name}() needs a fit that converged, but this one {_FAILURES[self.status]}")

    def _failure(self) -> str:
        return f"The fit {_FAILURES[self.status]}."


@record
class Fit(Fits):
    """One fit, with the data to make it again."""

    _model: Model
    _first: Solution
    _rows: Rows = dataclasses.field(metadata=STATIC)
    _title: str = dataclasses.field(metadata=STATIC)

    @property
    def rows(self) -> np.ndarray:
        """The positions of the rows in use: those with no missing value, and a weight other than zero."""
        return self._rows.kept.copy()

    @property
    def n_omitted(self) -> int:
        """How many rows `nan_policy="omit"` dropped."""
        return self._rows.n_omitted

    def summary(self) -> Summary:
        """A table of the parameters and their standard errors."""
        self._check_known("summary")
        return self._table()

    @explains_keywords
    def bootstrap(
        self,
        scheme: str | Scheme = "pairs",
        *,
        key: Any = None,
        n_resamples: int = 9999,
        statistic: Callable[[Any], Any] | None = None,
        batch_size: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        engine: str = "auto",
    ) -> Bootstrap:
        """Refit on each resample. The other arguments are those of `jb.bootstrap`.

        Args:
            scheme: "pairs", "residual", "wild" or "parametric"; or for their options, `jb.schemes.IID`,
                or `Residual`, `Wild` or `Parametric` from `jb.regression`. The Poisson, Bayesian,
                balanced, exact, m-out-of-n and block schemes of `jb.schemes` serve too.
            statistic: A function of the parameters, which may return any pytree of numbers. By
                default it is the parameters themselves.
        """
        count, words = check_count(n_resamples, "n_resamples"), words_for(key, checkpoint)
        self._check_sound("bootstrap")
        pace = Pace.read(batch_size, mesh, progress, engine)
        with self._form.precision.scope():
            bound = bind_statistic(statistic, self._params, self._form, pace.engine)
        problem = self._problem(scheme, pace, bound, count)
        problem = dataclasses.replace(problem, statistic=statistic or params)
        return finish(*resample(problem, words, count_of(problem.setting, count), checkpoint=checkpoint))

    def _problem(self, given: Any, pace: Pace, bound: FitStatistic | None = None, count: int = 0) -> Problem:
        estimate, layout, traced, host, gate, route = bound or FitStatistic(self._params, self._form.layout)
        scheme, name = read_scheme(given)
        errors: Any = None
        with self._form.precision.scope():
            if isinstance(scheme, RowScheme):
                plan = plan_of_pairs(
                    scheme, self._rows, self._first, self._model.w, count, self._form.precision
                )
            else:
                self._check_has_errors(name)
                plan, errors = scheme._errors(self._rows, self._first, self._model.w)
            estimate = unless_failed(estimate, self._status)
        is_classical = (
            isinstance(scheme, Residual | Parametric) and plan.strata is None and plan.clusters is None
        )
        refits = Refits((plan,), self._model, self._first, errors, traced, host, layout.size, is_classical)
        rows = Sample.stand_in(self._model.w, "the fit", self._form.library)
        traits = self._traits(plan.traits, name)
        setting = Setting((rows,), (plan,), False, self.n_omitted, pace, traits.title, traits)
        return Problem(setting, refits, estimate, params, layout, self._form.precision, route, gate)

    def _traits(self, traits: Traits, scheme: str) -> Traits:
        return dataclasses.replace(
            traits,
            title=f"{scheme.capitalize()} bootstrap" if traits == ORDINARY else traits.title,
            default="basic" if traits.default == "studentized" else traits.default,
            methods=tuple(method for method in traits.methods if method != "abc"),
            reason=traits.reason or "a fit has no derivatives by weights that may be negative",
            nests=traits.nests and scheme == "pairs",
            omits_units=traits.omits_units and scheme == "pairs",
        )

    def _check_has_errors(self, scheme: str) -> None:
        raise ValueError(
            f"the {scheme} scheme needs residuals, which a general loss has none of; use 'pairs'"
        )

    def _table(self, title: str = "", notes: tuple[str, ...] = ()) -> Summary:
        notes += about_omitted(self.n_omitted)
        if not self._model.has_hessian:
            notes += ("The loss has kinks, so only a bootstrap can give standard errors.",)
        return super()._table(f"{self._title} of {len(self._rows):,} rows{title}", notes)

    def _announce(self, mend: str) -> None:
        if not is_traced(self._status) and not self.converged:
            warn([self._failure(), mend])


def params(values: Any) -> Any:
    """The default statistic, whose name heads the labels."""
    return values


@portable
def standard_errors(covariance: Array) -> Array:
    return root(namespace(covariance).diagonal(covariance, axis1=-2, axis2=-1))


@portable
def unless_failed(values: Array, status: Array) -> Array:
    return namespace(values, status).where(status == 0, values, np.nan)
