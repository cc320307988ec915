"""`LeastSquaresFit`: a fit that has residuals, and a curve to predict from."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from jax.sharding import Mesh

from jboot._arrays.checks import check_choice, check_count, check_trim
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, record, root
from jboot._arrays.trees import Layout
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem
from jboot._random import key_words, typed_key
from jboot.inference._band import Band
from jboot.inference._folds import CrossValidation, Folds, are_labels
from jboot.inference._form import Form
from jboot.inference._jackknife import Jackknife, from_changes
from jboot.inference._request import Request
from jboot.inference._summary import Summary
from jboot.regression import _bands, _covariance, _pseudovalues
from jboot.regression._fit import Fit, standard_errors, unless_failed
from jboot.regression._held_out import held_out_errors
from jboot.regression._model import Model, Solution
from jboot.regression._points import Points
from jboot.regression._rows import Rows
from jboot.regression._schemes import Residual, Scheme, read_scheme
from jboot.regression._statistic import FitStatistic, value_of
from jboot.schemes import IID
from jboot.schemes._scheme import Scheme as RowScheme

CurveAt = Callable[[Any], tuple[Callable[[Array], list[Array]], Points]]
"""From new points to the predictions there, as a pytree function of flat parameters."""


@record
class LeastSquaresFit(Fit):
    """A fit of a curve to a response. Arrays over rows have an entry for each of `rows`."""

    _observed: Points
    _curve_at: CurveAt = dataclasses.field(metadata=STATIC)

    @classmethod
    def _of(cls, model: Model, first: Solution, rows: Rows, form: Form, title: str, *rest: Any) -> Self:
        covariance = _covariance.classical(first, model.w, model.basis)
        return cls(first.params, covariance, first.status, form, model, first, rows, title, *rest)

    @property
    def residuals(self) -> Any:
        """The response less the fitted values."""
        return self._form.library.export(self._first.residuals)

    @property
    def fitted(self) -> Any:
        with self._form.precision.scope():
            return self._form.library.export(self._observed.response - self._first.residuals)

    @property
    def leverage(self) -> Any:
        """The diagonal of the hat matrix, which for a nonlinear model is that of its Jacobian."""
        self._check_single("leverage")
        with self._form.precision.scope():
            return self._form.library.export(self._first.leverages(self._model.w))

    @property
    def rss(self) -> Any:
        """The weighted sum of squared residuals."""
        with self._form.precision.scope():
            return self._form.library.export((self._model.w * self._first.residuals**2).sum(-1))

    def robust_covariance(self, kind: str | None = None, *, clusters: Any = None) -> Any:
        """A sandwich covariance, which allows unequal variances, and any dependence within clusters.

        Args:
            kind: "HC0", "HC1", "HC2" or "HC3" (the default); with clusters, "CR0" or "CR1" (the default).
            clusters: A column's name, or a label for each row; or a pair of these for two-way clustering.
        """
        return self._form.library.export(self._robust(kind, clusters))

    def robust_standard_error(self, kind: str | None = None, *, clusters: Any = None) -> Any:
        """The standard errors of `robust_covariance`, shaped like `params`."""
        with self._form.precision.scope():
            return self._form.shaped(standard_errors(self._robust(kind, clusters)))

    @explains_keywords
    def predict(self, x: Any) -> Any:
        """The fitted curve at new points, which are given as the fit's own predictors were."""
        self._check_single("predict")
        with self._form.precision.scope():
            return self._form.library.export(value_of(self._curve_at(x)[0], self._params))

    @explains_keywords
    def confidence_band(
        self,
        x: Any,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        scheme: str | Scheme = "residual",
        key: Any = None,
        n_resamples: int = 9999,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Band:
        """Symmetric studentized limits for the true curve at new points.

        They hold at each point, or if `simultaneous`, at all the points at once.
        """
        request, words = Request.read("symmetric-t", level, "two-sided"), key_words(key)
        if isinstance(read := read_scheme(scheme)[0], RowScheme) and not isinstance(read, IID):
            raise TypeError(
                "a band needs the scheme 'pairs', 'residual', 'wild' or 'parametric', or its object"
            )
        problem, new = self._problem_at(x, scheme, Pace.read(None, mesh, progress), "confidence_band")
        limits = _bands.of_curve(
            problem, words, check_count(n_resamples, "n_resamples"), request, simultaneous
        )
        kind = "simultaneous" if simultaneous else "pointwise"
        return self._band(problem.estimate, limits, words, kind, request, new)

    @explains_keywords
    def prediction_interval(
        self,
        x: Any,
        level: float = 0.95,
        *,
        method: str = "studentized",
        key: Any = None,
        n_resamples: int = 9999,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Band:
        """Limits for a new observation of weight 1 at each new point, from modified residuals.

        `method` is "studentized" or "basic".
        """
        request = Request.read(check_choice(method, "method", ("studentized", "basic")), level, "two-sided")
        words, count = key_words(key), check_count(n_resamples, "n_resamples")
        problem, new = self._problem_at(
            x, Residual(modified=True), Pace.read(None, mesh, progress), "prediction_interval"
        )
        limits = _bands.of_observation(problem, words, count, request)
        return self._band(problem.estimate, limits, words, "prediction", request, new)

    @explains_keywords
    def jackknife(self, method: str = "exact", *, trim: float = 0.0) -> Jackknife:
        """Leave out each row in turn.

        Args:
            method: "exact" refits. "linearized" (or "linearised") and "chambers" take one Gauss-Newton
                step, and are algebraically equal. "hinkley" also ignores leverage, and so corrects no bias.
            trim: The share of the pseudovalues to cut from each end before `corrected` averages them.
        """
        check_choice(method, "method", _pseudovalues.METHODS)
        trim = check_trim(trim)
        self._check_sound("jackknife")
        self._check_has_errors("jackknife")
        problem = self._pairs()
        with self._form.precision.scope():
            changes = unless_failed(_pseudovalues.changes(problem, self._rows, method), self._status)
            title = f"Jackknife of {len(self._rows):,} rows: {method}" + (
                f", {trim:.0%} trimmed" if trim else ""
            )
            return from_changes(problem.estimate, changes, trim, self._form, title)

    @explains_keywords
    def cross_validate(self, folds: Any = None, *, key: Any = None) -> CrossValidation:
        """Predict each fold from a refit to the others.

        `folds` is `None` for leave-one-out, a number of random folds, their labels, or a column's name.
        """
        self._check_sound("cross_validate")
        labels = self._rows.labels(folds, "folds") if are_labels(folds) else None
        split, problem = Folds.read(folds, labels, len(self._rows), key), self._pairs()
        with self._form.precision.scope():
            errors = unless_failed(held_out_errors(problem, split), self._status)
            return split.result(self._observed.response, errors, self._model.w, self._form)

    def _pairs(self) -> Problem:
        return self._problem("pairs", Pace())

    def _robust(self, kind: Any, clusters: Any) -> Array:
        self._check_single("robust_covariance")
        with self._form.precision.scope():
            return _covariance.robust(
                self._first, self._model.w, self._model.basis, self._rows, kind, clusters
            )

    def _problem_at(self, x: Any, scheme: Any, pace: Pace, name: str) -> tuple[Problem, Points]:
        self._check_sound(name)
        with self._form.precision.scope():
            curve, new = self._curve_at(x)
            estimate = value_of(curve, self._params)
        layout = Layout.vector(len(estimate))
        return self._problem(scheme, pace, FitStatistic(estimate, layout, curve)), new

    def _band(
        self, estimate: Array, limits: Array, words: Array, kind: str, request: Request, new: Points
    ) -> Band:
        with self._form.precision.scope():
            arrays = list(map(self._form.library.export, (estimate, *limits.astype(estimate.dtype))))
        return Band(
            arrays[0], arrays[1], arrays[2], typed_key(words), kind, request.level, self._observed.behind(new)
        )

    def _check_has_errors(self, scheme: str) -> None:
        n_estimated = self._first.n_estimated
        if not is_traced(n_estimated) and len(self._rows) == n_estimated:
            raise ValueError(
                f"the fit has as many parameters as rows, which leaves no residuals for {scheme!r}"
            )

    def _table(self, title: str = "", notes: tuple[str, ...] = ()) -> Summary:
        with self._form.precision.scope():
            deviation = float(root(self._first.residual_variance(self._model.w)))
        return super()._table(f": residual SD {deviation:.4g}{title}", notes)
