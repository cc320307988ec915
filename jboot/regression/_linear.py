"""`linear`, and what only a linear fit can do."""

import functools
from collections.abc import Callable
from typing import Any

from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import Array, matmul, record
from jboot._engine.pace import Pace
from jboot._random import key_words
from jboot.inference._request import ALTERNATIVES
from jboot.inference._significance import Significance
from jboot.regression._design import Predictors, read_design
from jboot.regression._least_squares import LeastSquaresFit
from jboot.regression._linear_model import LinearModel, check_rank, solve_linear
from jboot.regression._points import Points
from jboot.regression._wild_test import read_hypothesis, wild_test
from jboot.schemes._multipliers import LAWS, MultiplierPlan


@record
class LinearFit(LeastSquaresFit):
    """The result of `linear`."""

    @explains_keywords
    def wild_test(
        self,
        term: Any,
        value: float = 0.0,
        *,
        clusters: Any = None,
        multiplier: str = "rademacher",
        alternative: str = "two-sided",
        key: Any = None,
        n_resamples: int = 9999,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Significance:
        """The wild cluster test that a parameter equals `value` (Cameron, Gelbach and Miller 2008).

        Resamples obey the null hypothesis. The statistic is t with CR1 standard errors. If Rademacher's or
        Webb's multipliers have no more patterns than `n_resamples`, all are enumerated.

        Args:
            term: A label, a position, or the coefficients of a linear combination of the parameters.
            clusters: A column's name, or a label for each row. Without them, each row is a cluster.
            multiplier: As for `Wild`. With under a dozen clusters, "webb" gives finer p-values.
            alternative: "two-sided" (by absolute value), "less" or "greater".
        """
        check_choice(alternative, "alternative", ALTERNATIVES)
        count, words = check_count(n_resamples, "n_resamples"), key_words(key)
        self._check_sound("wild_test")
        self._check_has_errors("wild")
        law, pace = check_choice(multiplier, "multiplier", LAWS), Pace.read(None, mesh, progress)
        with self._form.precision.scope():
            plan = MultiplierPlan.over(self._rows.plan(clusters=clusters), law=law, dtype=self._params.dtype)
            hypothesis = read_hypothesis(term, value, self.labels, self._params.dtype)
            return wild_test(
                self._model,
                self._observed.response,
                plan,
                hypothesis,
                alternative,
                words,
                count,
                pace,
                self._form.library,
            )


@explains_keywords
def linear(X: Any, y: Any, *, weights: Any = None, nan_policy: str = "raise") -> LinearFit:
    """Fit a linear model by least squares: `linear(X, y)`, or `linear("y ~ x", frame)`.

    Args:
        X: The design matrix as it is, with no intercept added; or a formula as R writes it, which
            needs formulaic. A formula is run as Python code, so never take one from a stranger.
        y: The response; or for a formula, a frame or dict of columns.
        weights: The precision of each row, or a column's name. Rows of weight zero are left out.
        nan_policy: For rows with a missing value: "raise" or "omit".

    >>> import jboot as jb
    >>> fit = jb.regression.linear([[1, 0], [1, 1], [1, 2]], [1.0, 2.0, 6.0])
    >>> fit.params.round(6).tolist()
    [0.5, 2.5]
    """
    design = read_design(X, y, weights, nan_policy)
    with design.form.precision.scope():
        first, basis, is_dependent = solve_linear(design.columns, design.target, design.w)
        check_rank(design.columns, design.w, is_dependent, design.labels)
        model, curve_at = LinearModel(design.w, basis, first), functools.partial(_line_at, design.read_new)
        return LinearFit._of(model, first, design.rows, design.form, "Linear fit", design.observed, curve_at)


def _line_at(read_new: Callable[[Any], Predictors], x: Any) -> tuple[Partial, Points]:
    columns, offset, points = read_new(x)
    return Partial(_line, columns, offset), points


def _line(columns: Array, offset: Array | None, params: Array) -> list[Array]:
    line = matmul(params, columns)
    return [line if offset is None else line + offset]
