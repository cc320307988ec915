"""`fit`, and its result."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_count, check_flag
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._arrays.samples import Sample
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.reading import count_of
from jboot._status import warn
from jboot.inference._cautions import about_omitted
from jboot.inference._summary import Summary
from jboot.mixed._confounding import about_confounding
from jboot.mixed._estimates import Estimates, Names
from jboot.mixed._model import Model, Whitened
from jboot.mixed._reading import from_arrays, from_formula
from jboot.mixed._refits import Refits
from jboot.mixed._result import MixedBootstrap, run_refits
from jboot.mixed._schemes import Units, plan_of_errors, plan_of_pairs, traits_of
from jboot.mixed._statistic import bind, reads_components
from jboot.mixed._structure import arrange
from jboot.regression._design import Design
from jboot.regression._fit import params, unless_failed
from jboot.regression._linear_model import check_rank, solve_linear
from jboot.regression._schemes import Scheme, read_scheme
from jboot.regression._statistic import bind_statistic
from jboot.schemes._plan import Plan

_WILD_COMPONENTS = (
    "The wild scheme keeps the shape of each group's residuals, so it does not show how variance components "
    "vary. Trust it for the fixed effects only, and use 'parametric', 'residual' or 'pairs' for the rest."
)


@record
class MixedFit(Estimates):
    """The result of `fit`: an immutable pytree, with the data to make it again."""

    _model: Model
    _whitened: Whitened
    _units: Units = dataclasses.field(metadata=STATIC)
    _cautions: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)

    @property
    def rows(self) -> np.ndarray:
        """The positions of the rows in use: those with no missing value."""
        return self._units.rows.kept.copy()

    @property
    def n_omitted(self) -> int:
        """How many rows `nan_policy="omit"` dropped."""
        return self._units.rows.n_omitted

    def summary(self) -> Summary:
        """A table of the fixed effects, with the variance components under it."""
        self._check_known("summary")
        return self._table()

    @explains_keywords
    def bootstrap(
        self,
        scheme: str | Scheme = "parametric",
        *,
        key: Any = None,
        n_resamples: int = 9999,
        statistic: Callable[[Estimates], Any] | None = None,
        batch_size: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        engine: str = "auto",
    ) -> MixedBootstrap:
        """Refit on each resample. The other arguments are those of `jb.bootstrap`.

        Args:
            scheme: "parametric" draws normal effects and residuals. "residual" draws the predicted ones,
                reflated (Carpenter, Goldstein and Rasbash 2003). "wild" gives each outermost group one
                multiplier (Modugno and Giannerini 2015), and "pairs" draws those groups whole. For their
                options, pass `jb.regression.Wild` or a scheme of `jb.schemes`.
            statistic: A function of the fit, such as `lambda f: f.components`, which may return any
                pytree of numbers. By default it is the fixed effects.
        """
        count, words = check_count(n_resamples, "n_resamples"), words_for(key, checkpoint)
        pace, (scheme, name) = Pace.read(batch_size, mesh, progress, engine), read_scheme(scheme)
        self._check_sound("bootstrap")
        form, solution = self._form, self._solution
        with form.precision.scope():
            plan = self._plan(scheme, name, count)
            if statistic is None:
                bound, of_components = bind_statistic(None, self._params, form, pace.engine), False
            else:
                bound = bind(statistic, solution, form, self._names, pace.engine)
                of_components = reads_components(bound, solution)
            estimate, layout, traced, host, gate, route = bound
            estimate = unless_failed(estimate, self._status)
            marginal, root = self._whitened.marginal, self._whitened.root
            refits = Refits((plan,), self._centred(), marginal, root, solution, traced, host, layout.size)
        is_on_boundary = of_components and self.on_boundary
        traits = traits_of(plan, name, is_of_params=statistic is None, is_on_boundary=is_on_boundary)
        sample = Sample.stand_in(marginal[:, 0], "the fit", form.library)
        setting = Setting((sample,), (plan,), False, self.n_omitted, pace, traits.title, traits)
        problem = Problem(setting, refits, estimate, statistic or params, layout, form.precision, route, gate)
        caution = _WILD_COMPONENTS if name == "wild" and of_components else ""
        result, error = run_refits(problem, words, count_of(setting, count), caution, checkpoint=checkpoint)
        warn(result._cautions(error))
        return result

    def _plan(self, scheme: Any, name: str, count: int) -> Plan:
        if name == "pairs":
            return plan_of_pairs(scheme, self._units, self._model, count, self._form.precision)
        return plan_of_errors(scheme, name, self._units, self._solution, self._whitened)

    def _centred(self) -> Model:
        """The model whose prediction is this fit's fixed part."""
        prediction = self._solution.fitted + self._solution.residuals - self._whitened.marginal[:, 0]
        return dataclasses.replace(self._model, params=self._params, prediction=prediction)

    def _table(self, title: str = "", notes: tuple[str, ...] = ()) -> Summary:
        return super()._table(title, (*about_omitted(self.n_omitted), *self._cautions))


@explains_keywords
def fit(
    X: Any,
    y: Any,
    *,
    reml: bool = True,
    groups: Any = None,
    Z: Any = None,
    correlated: bool = True,
    nan_policy: str = "raise",
) -> MixedFit:
    """Fit a linear mixed model: `fit("y ~ x + (x | g)", frame)`, or `fit(X, y, groups=g, Z=Z)`.

    `jit`, `vmap` and `grad` pass through `X`, `y` and `Z`. The model and the likelihood are those of
    lme4 (Bates, Maechler, Bolker and Walker 2015).

    Args:
        X: A formula as lme4 writes it, which needs formulaic; or the fixed effects' design matrix, with no
            intercept added. A formula is run as Python code, so never take one from a stranger.
        y: For a formula, a frame or dict of columns; or the response.
        reml: Whether to maximise the restricted likelihood, and not the plain one.
        groups: With arrays, a label for each row; or for several factors, a dict of these by name.
            Nesting is read from the labels, so those of an inner factor must not start again.
        Z: With arrays, the columns whose effects vary by group, or a dict like `groups`. By default,
            an intercept.
        correlated: With arrays, whether the effects of a factor's columns may be correlated.
        nan_policy: For rows with a missing value: "raise" or "omit".

    >>> import jboot as jb
    >>> data = {"y": [1.0, 2, 3, 5, 6, 7, 9, 10, 11], "g": list("aaabbbccc")}
    >>> fit = jb.mixed.fit("y ~ 1 + (1 | g)", data)
    >>> {name: round(float(value), 3) for name, value in fit.components.items()}
    {'sd(Intercept | g)': 3.958, 'sd(residual)': 1.0}
    """
    check_flag(reml, "reml")
    if not isinstance(X, str):
        design, given = from_arrays(X, y, groups, Z, correlated, nan_policy)
    elif groups is not None or Z is not None or correlated is not True:
        raise TypeError("groups, Z and correlated are for arrays; a formula says them as (x | g) or (x || g)")
    else:
        design, given = from_formula(X, y, nan_policy)
    factors, shape = arrange(given, bool(reml))
    with design.form.precision.scope():
        first, basis, is_dependent = solve_linear(design.columns, design.target, design.w)
        check_rank(design.columns, design.w, is_dependent, design.labels)
        _check_varies(design, first.residuals)
        model = Model.of(first, basis, design.y, factors, shape)
        solution, whitened = model.fit(first.residuals)
        names, units = Names.of(given, factors, shape), Units(design.rows, factors)
        cautions = about_confounding(model.columns, factors)
        found = MixedFit._of(solution, design.form, names, model, whitened, units, cautions)
    if not is_traced(solution) and not found.converged:
        hint = ", or one too small for float32; try float64" * (design.y.dtype == np.float32)
        cautions += (found._failure(), f"The random effects may leave no residual{hint}.")
    warn(cautions)
    return found


def _check_varies(design: Design, residuals: Array) -> None:
    if is_traced(residuals):
        return
    size = max(np.abs(design.y).max(), np.abs(design.target).max())
    rounding = np.finfo(residuals.dtype).eps * (2 * size + 64 * np.ptp(design.target))
    if (largest := np.abs(residuals).max()) <= rounding:
        raise ValueError("the fixed effects fit the response exactly, which leaves no variance to divide")
    if not (least := np.finfo(residuals.dtype).tiny ** 0.45) < largest < 1 / least:
        raise ValueError(
            f"the response varies by about {largest:.0e}, so {residuals.dtype} cannot hold its variances; "
            "change its units"
        )
