"""`autoregression` and `arma`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_choice, check_count, check_finite, check_flag
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._arrays.precision import choose_precision
from jboot._arrays.samples import read_sample
from jboot._arrays.trees import Layout, Slot, flatten
from jboot._engine.pace import Pace
from jboot._random import key_words, typed_key
from jboot._status import warn
from jboot.inference._band import Backdrop, Band
from jboot.inference._form import Form
from jboot.inference._request import Request
from jboot.inference._result import Bootstrap
from jboot.regression._covariance import classical
from jboot.regression._fit import Fit
from jboot.regression._rows import Rows
from jboot.regression._schemes import Residual, Wild, read_scheme
from jboot.schemes._traits import UNACCELERATED, Traits
from jboot.timeseries import _forecast
from jboot.timeseries._model import SeriesModel, solve_series
from jboot.timeseries._recursions import Orders

MOST_PARAMETERS = 100


@record
class SeriesFit(Fit):
    """An ARMA fit. `params` is a dict of those of "intercept", "ar" and "ma" that the model has."""

    _model: SeriesModel
    _name: str = dataclasses.field(default="x", metadata=STATIC)

    @property
    def residuals(self) -> Any:
        """The errors of predicting one step ahead, for each of `rows`: all but the first p."""
        return self._form.library.export(self._first.residuals)

    @explains_keywords
    def bootstrap(
        self,
        scheme: Any = "residual",
        *,
        recursive: bool = True,
        start: str = "observed",
        key: Any = None,
        n_resamples: int = 9999,
        statistic: Callable[[Any], Any] | None = None,
        batch_size: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        engine: str = "auto",
    ) -> Bootstrap:
        """Build new series from new errors, and refit. The other arguments are those of a regression's.

        Args:
            scheme: "residual" assumes errors of one law, and "wild" allows their variance to change.
            recursive: Whether each new value follows from the new ones before it. If not, the lags stay the
                observed ones, as a fixed design.
            start: The first p values of a new series: those "observed", or "zeros" of the centred series.
        """
        is_recursive, from_zeros = check_flag(recursive, "recursive"), start == "zeros"
        check_choice(start, "start", ("observed", "zeros"))
        if not is_recursive and self._model.orders.q:
            raise ValueError("recursive=False needs observed lags, which a moving average has none of")
        if is_recursive and isinstance(scheme, Wild) and scheme.clusters is not None:
            raise ValueError(
                "one multiplier for a run of errors would turn their lags too, and hide the fit's variance; "
                "with Wild(clusters=...), pass recursive=False"
            )
        if from_zeros and (not is_recursive or read_scheme(scheme)[1] == "pairs"):
            raise ValueError("start applies only to a recursive residual, wild or parametric scheme")
        model = dataclasses.replace(self._model, is_recursive=is_recursive, from_zeros=from_zeros)
        options: dict[str, Any] = {
            "statistic": statistic,
            "batch_size": batch_size,
            "mesh": mesh,
            "checkpoint": checkpoint,
            "progress": progress,
            "engine": engine,
        }
        return Fit.bootstrap(
            dataclasses.replace(self, _model=model), scheme, key=key, n_resamples=n_resamples, **options
        )

    @explains_keywords
    def forecast(
        self,
        steps: int,
        level: float = 0.95,
        *,
        key: Any = None,
        n_resamples: int = 9999,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Band:
        """The next `steps` values, with limits that allow for the fit's error and for skewed errors."""
        steps, count = check_count(steps, "steps"), check_count(n_resamples, "n_resamples")
        request, words, model = Request.read("percentile", level, "two-sided"), key_words(key), self._model
        self._check_sound("forecast")
        pace = Pace.read(None, mesh, progress)
        problem = self._problem(Residual(modified=True), pace)
        with self._form.precision.scope():
            limits = _forecast.limits(problem, words, count, steps, request).astype(model.z.dtype)
            estimate, low, high = map(
                self._form.library.export, (_forecast.expected(model, steps=steps), *limits)
            )
            times = np.split(np.arange(len(model.z) + steps), [len(model.z)])
            backdrop = Backdrop((times[1],), (times[0],), model.z + model.centre, ("time",), self._name)
        return Band(estimate, low, high, typed_key(words), "forecast", request.level, backdrop)

    def _traits(self, traits: Traits, scheme: str) -> Traits:
        traits = super()._traits(traits, scheme)
        if scheme == "pairs":
            return traits
        return dataclasses.replace(
            traits,
            title=f"{'Recursive' if self._model.is_recursive else 'Fixed-design'} {traits.title.lower()}",
            default="studentized",
            methods=UNACCELERATED,
            reason="the acceleration is derived for predictors that do not depend on the errors",
        )

    def _check_has_errors(self, scheme: str) -> None:
        """A series always has more rows than parameters."""


def autoregression(x: Any, order: int = 1, *, intercept: bool = True) -> SeriesFit:
    """Fit x[t] = intercept + ar[0] x[t - 1] + ... + e[t] by least squares.

    >>> import jboot as jb
    >>> fit = jb.timeseries.autoregression([8.0, 4.1, 1.9, 1.0, 0.5], intercept=False)
    >>> fit.params["ar"].round(2).tolist()
    [0.5]
    """
    return arma(x, (check_count(order, "order"), 0), intercept=intercept)


def arma(x: Any, order: tuple[int, int] = (1, 1), *, intercept: bool = True) -> SeriesFit:
    """Fit x[t] = intercept + ar[0] x[t - 1] + ... + e[t] + ma[0] e[t - 1] + ..., for the `order` (p, q).

    The fit is by conditional least squares: it takes the first p values as given, and their errors as 0.
    """
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise TypeError(f"order must be a pair (p, q), got {order!r}")
    p, q = (check_count(own, "order", least=0) for own in order)
    orders, sample = Orders(p, q, check_flag(intercept, "intercept")), read_sample(x, "x")
    if not 0 < p + q <= MOST_PARAMETERS:
        raise ValueError(f"order must have from 1 to {MOST_PARAMETERS} coefficients in all, got {order!r}")
    columns, n, precision = list(sample.columns()), len(sample), choose_precision([sample])
    if len(columns) > 1 or columns[0].values.size > n or columns[0].numbers().dtype.kind == "c":
        raise ValueError("x must be one column of real numbers; for several, use jb.schemes.Sieve or blocks")
    if n - p <= orders.size:
        raise ValueError(f"this order needs at least {p + orders.size + 1} values, but x has {n}")
    with precision.scope():
        values = precision.cast(columns[0]).astype(precision.dtype).reshape(-1)
        check_finite(values, "x", "a series cannot skip rows, so fill it in")
        if not is_traced(values) and not np.ptp(values):
            raise ValueError("x has zero variance, so it has no autoregression")
        model, first = solve_series(values, orders=orders, traced=is_traced(values))
        covariance = classical(first, model.w, model.basis)
    form, name = Form(_layout(orders), sample.library, precision, "params"), columns[0].name
    about = Rows(sample, np.arange(p, n), 0), f"ARMA({p}, {q}) fit" if q else f"AR({p}) fit"
    fit = SeriesFit(
        first.params,
        covariance,
        first.status,
        form,
        model,
        first,
        *about,
        name if name and isinstance(name, str) else "x",
    )
    fit._announce("Try a lower order.")
    if not is_traced(first) and fit.converged:
        warn(_cautions(first.params[int(intercept) :], p))
    return fit


def _layout(orders: Orders) -> Layout:
    shapes = {"intercept": ()} if orders.has_intercept else {}
    slots = {
        name: Slot(shape)
        for name, shape in (shapes | {"ar": (orders.p,), "ma": (orders.q,)}).items()
        if shape != (0,)
    }
    leaves, structure = flatten(slots)
    return Layout(structure, tuple(leaves))


def _cautions(coefficients: Array, p: int) -> list[str]:
    polynomials = {"stationary": -coefficients[:p], "invertible": coefficients[p:]}
    return [
        f"The fitted model is not {name}, and its bootstrap is not to be trusted; "
        + ("difference the series." if name == "stationary" else "try a lower order.")
        for name, own in polynomials.items()
        if (np.abs(np.roots(np.append(1, own))) >= 1).any()
    ]
