"""`linearizable`: models that a transform of the response makes linear, by iterated weights."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import Array, matmul, record
from jboot._engine.pace import Pace
from jboot._random import key_words
from jboot._solvers.curve import Curve
from jboot.inference._intervals import Interval, Request
from jboot.inference._result import finish
from jboot.inference._run import resample
from jboot.inference._summary import Summary
from jboot.inference._transforms import read_transform
from jboot.regression._design import Predictors, read_design
from jboot.regression._iterated import Link, Rule, solve_iterated
from jboot.regression._least_squares import LeastSquaresFit
from jboot.regression._linear_model import check_rank, solve_linear
from jboot.regression._nonlinear import MAX_STEPS, fit_curve
from jboot.regression._points import Points


class History(NamedTuple):
    """Each step along a first axis. Step 0 is the unweighted fit to the transformed response."""

    params: Any
    rss: Any
    """On the scale of the response."""
    relative_improvement: Any
    """100 * rss / rss[0], so that smaller is better."""


@record
class LinearizableFit(LeastSquaresFit):
    """The result of `linearizable`."""

    _steps: Array
    _sums: Array

    @property
    def history(self) -> History:
        with self._form.precision.scope():
            arrays = self._steps, self._sums, 100 * self._sums / self._sums[..., :1]
            return History(*map(self._form.library.export, arrays))

    @property
    def best_step(self) -> Any:
        """The step with the smallest sum of squares."""
        with self._form.precision.scope():
            return self._form.library.export(self._sums.argmin(-1))

    def refine(self, *, max_steps: int = MAX_STEPS) -> LeastSquaresFit:
        """The nonlinear least-squares fit of the same model, by Levenberg-Marquardt from this one."""
        self._check_sound("refine")
        model: Any = self._model
        curve = Curve(Partial(_along_rows, model.link), (model.columns.T,), model.y, model.w)
        with self._form.precision.scope():
            about = self._rows, self._form, self._observed, self._curve_at
            return fit_curve(curve, self._params, check_count(max_steps, "max_steps"), *about)

    @explains_keywords
    def simulated_interval(
        self,
        level: float = 0.95,
        *,
        key: Any = None,
        n_resamples: int = 9999,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Interval:
        """Percentiles of this method's estimates, on normal errors around the curve of `refine()`.

        The errors have this fit's variance, RSS / (n - p). `bootstrap("parametric")` differs in
        simulating around this fit's own curve.
        """
        Request.read("percentile", level, "two-sided")
        count, words, refined = check_count(n_resamples, "n_resamples"), key_words(key), self.refine()
        refined._check_sound("simulated_interval")
        with self._form.precision.scope():
            model: Any = self._model
            moved = dataclasses.replace(
                self, _model=dataclasses.replace(model, fitted=model.y - refined._first.residuals)
            )
        problem = moved._problem("parametric", Pace.read(None, mesh, progress))
        return finish(*resample(problem, words, count)).interval("percentile", level)

    def _table(self, title: str = "", notes: tuple[str, ...] = ()) -> Summary:
        return super()._table(f", best at step {int(self._sums.argmin())} of {len(self._sums) - 1}", notes)


@explains_keywords
def linearizable(
    X: Any,
    y: Any,
    transform: Any,
    *,
    start: str = "fitted",
    n_steps: int = 10,
    keep: str = "best",
    outside: str = "reflect",
    weights: Any = None,
    nan_policy: str = "raise",
) -> LinearizableFit:
    """Fit y = inverse(X @ params) + error, by weighted least squares of transform(y) on X.

    Each step weighs a row by 1 / transform'(its last fitted value)**2 (Maroš and Budíková). The sum of
    squares does not fall steadily, so all `n_steps` are run.

    Args:
        X, y, weights, nan_policy: As for `linear`, with a formula's response not yet transformed.
        transform: "log", "reciprocal", "square", "sqrt", "logit", or any `(function, inverse)` that
            JAX can trace.
        start: Whether the first weights come from the "fitted" values of the unweighted fit, or from
            the "observed" ones.
        keep: The "best" step, or the "last".
        outside: What a resample does with a response outside the transform's domain: "reflect" takes
            its absolute value, "drop" gives its row no weight, and "fail" fails the resample.

    >>> import jboot as jb
    >>> fit = jb.regression.linearizable("y ~ x", jb.datasets.growth(), "log")
    >>> int(fit.best_step), fit.params.round(3).tolist()
    (3, [1.946, 0.147])
    """
    rule = Rule(
        check_choice(start, "start", ("fitted", "observed")),
        check_count(n_steps, "n_steps", least=0),
        check_choice(keep, "keep", ("best", "last")),
        check_choice(outside, "outside", ("reflect", "drop", "fail")),
    )
    pair, design = (
        read_transform(() if transform is None else transform),
        read_design(X, y, weights, nan_policy),
    )
    if design.offset is not None:
        raise ValueError(
            "linearizable takes no offset; write it into the model of jb.regression.nonlinear, or fit the "
            "transformed response with jb.regression.linear"
        )
    with design.form.precision.scope():
        link = Link.of(pair, design.y)
        check_rank(
            design.columns, design.w, solve_linear(design.columns, design.y, design.w)[2], design.labels
        )
        model, first, steps, sums = solve_iterated(link, design.columns, design.y, design.w, rule=rule)
        about = design.observed, functools.partial(_curve_at, link, design.read_new), steps, sums
        fit = LinearizableFit._of(model, first, design.rows, design.form, "Linearized fit", *about)
    fit._announce("Try start='observed', or jb.regression.nonlinear.")
    return fit


def _curve_at(link: Link, read_new: Callable[[Any], Predictors], x: Any) -> tuple[Partial, Points]:
    columns, _, new = read_new(x)
    return Partial(_along_columns, link, columns), new


def _along_columns(link: Link, columns: Array, params: Array) -> list[Array]:
    return [link.undo(matmul(params, columns))]


def _along_rows(link: Link, params: Array, rows: Array) -> list[Array]:
    return _along_columns(link, rows.T, params)
