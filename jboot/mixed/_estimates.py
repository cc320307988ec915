"""`Estimates`: what can be read from a fit, or from a refit."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jboot._arrays.portable import STATIC, Array, is_traced, namespace, portable, record, root, to_host
from jboot.inference._form import Form
from jboot.inference._summary import Summary
from jboot.mixed._model import Solution
from jboot.mixed._structure import Factor, Shape
from jboot.regression._fit import Fits


@dataclasses.dataclass(frozen=True, eq=False)
class Names:
    """What the caller calls the parts of a `Solution`. Dicts follow the caller's order of the factors."""

    shape: Shape
    places: dict[str, int]
    """In the order of elimination."""
    labels: dict[str, tuple[str, ...]]
    levels: dict[str, tuple[Any, ...]]

    @classmethod
    def of(cls, given: list[Factor], arranged: list[Factor], shape: Shape) -> "Names":
        places = {factor.name: arranged.index(factor) for factor in given}
        return cls(shape, places, {f.name: f.labels for f in given}, {f.name: f.levels for f in given})

    def components(self) -> Iterator[tuple[str, int, int]]:
        """The name and the cell of each standard deviation and correlation."""
        for name, place in self.places.items():
            columns = list(enumerate(self.labels[name], self.shape.spans[place].start))
            yield from ((f"sd({label} | {name})", k, k) for k, label in columns)
            for (i, one), (j, other) in itertools.combinations(columns, 2):
                if self.shape.pattern[i, j]:
                    yield f"cor({one}, {other} | {name})", i, j


@record
class Estimates(Fits):
    """The numbers of a mixed model's fit. A bootstrap's `statistic` gets one of these for each refit."""

    _solution: Solution
    _names: Names = dataclasses.field(metadata=STATIC)

    @classmethod
    def _of(cls, solution: Solution, form: Form, names: Names, *rest: Any) -> Any:
        status = solution.status.astype(np.int8)
        return cls(solution.params, solution.covariance, status, form, solution, names, *rest)

    @property
    def reml(self) -> bool:
        return self._names.shape.reml

    @property
    def log_likelihood(self) -> Any:
        """The restricted one if `reml`, with lme4's constant."""
        return self._export(self._solution.log_likelihood)

    @property
    def random_covariance(self) -> dict[str, Any]:
        """For each factor, the covariance matrix of a level's effects, in the order of `random_labels`."""
        matrix, spans = to_host(self._solution.random_covariance), self._names.shape.spans
        return {name: self._export(matrix[..., spans[k], spans[k]]) for name, k in self._names.places.items()}

    @property
    def residual_variance(self) -> Any:
        return self._export(self._solution.residual_variance)

    @property
    def components(self) -> dict[str, Any]:
        """Standard deviations and correlations, by name. Those of an effect that does not vary are 0."""
        with self._form.precision.scope():
            table, residual = _standardised(
                self._solution.random_covariance, self._solution.residual_variance
            )
            found = {name: table[..., i, j] for name, i, j in self._names.components()}
        return {name: self._export(value) for name, value in (found | {"sd(residual)": residual}).items()}

    @property
    def icc(self) -> Any:
        """The random effects' share of the variance around the fixed part. Slopes are averaged over rows."""
        return self._export(self._solution.icc)

    @property
    def random_effects(self) -> dict[str, Any]:
        """For each factor, the best linear unbiased predictions, as `levels` by `random_labels`."""
        return {name: self._export(self._solution.effects[k]) for name, k in self._names.places.items()}

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """For each factor, the levels that have rows: sorted, or in the order of their categories."""
        return dict(self._names.levels)

    @property
    def random_labels(self) -> dict[str, tuple[str, ...]]:
        """For each factor, a name for each of a level's effects."""
        return dict(self._names.labels)

    @property
    def fitted(self) -> Any:
        """The fixed part plus the predicted random effects, for each row in use."""
        return self._export(self._solution.fitted)

    @property
    def residuals(self) -> Any:
        """The response less `fitted`."""
        return self._export(self._solution.residuals)

    @property
    def on_boundary(self) -> Any:
        """Whether a term's covariance matrix is singular, as with a variance of 0 or a correlation of 1."""
        flag = to_host(self._solution.on_boundary).astype(bool)
        return self._export(flag) if is_traced(flag) or flag.ndim else bool(flag)

    def _table(self, title: str = "", notes: tuple[str, ...] = ()) -> Summary:
        components = {name: float(value) for name, value in self.components.items()}
        width = max(map(len, components))
        lines = tuple(f"{name:{width}}  {value:z.4g}" for name, value in components.items())
        criterion = "REML" if self.reml else "ML"
        lines += (f"{criterion} log-likelihood {float(self.log_likelihood):.3f}, ICC {float(self.icc):.3f}.",)
        if self.on_boundary:
            lines += ("The fit is on the boundary: a variance is zero, or effects are perfectly correlated.",)
        levels = ", ".join(f"{len(own):,} levels of {name}" for name, own in self._names.levels.items())
        return super()._table(
            f"Mixed model of {len(self._solution.fitted):,} rows, {levels}", (*lines, *notes)
        )

    def _export(self, array: Array) -> Any:
        return self._form.library.export(array)


@portable
def _standardised(covariance: Array, residual_variance: Array) -> tuple[Array, Array]:
    """Standard deviations on the diagonal and correlations off it, and the residual's deviation."""
    xp = namespace(covariance)
    deviations = root(xp.diagonal(covariance, axis1=-2, axis2=-1))
    divisors = xp.where(deviations == 0, 1, deviations)
    correlations = xp.clip(covariance / divisors[..., None] / divisors[..., None, :], -1, 1)
    is_diagonal = np.eye(covariance.shape[-1], dtype=bool)
    return xp.where(is_diagonal, deviations[..., None], correlations), root(residual_variance)
