"""A caller's function of a fit, as a function of a flat solution."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._arrays.trees import Layout, Slot, flatten
from jboot._process.quiet import Quiet
from jboot._unstable import eval_context
from jboot.inference._form import Form
from jboot.mixed._estimates import Estimates, Names
from jboot.mixed._model import Solution
from jboot.mixed._refits import flat
from jboot.regression._statistic import FitStatistic, bind_statistic


def bind(
    statistic: Callable[[Estimates], Any], solution: Solution, form: Form, names: Names, engine: str
) -> FitStatistic:
    if not callable(statistic):
        raise TypeError(
            f"statistic must be a function of the fit, such as lambda f: f.icc, got {statistic!r}"
        )
    leaves, structure = flatten(solution)
    whole = dataclasses.replace(form, layout=Layout(structure, tuple(Slot(leaf.shape) for leaf in leaves)))
    return bind_statistic(
        lambda own: statistic(Estimates._of(own, form, names)), flat(solution), whole, engine
    )


def reads_components(bound: FitStatistic, solution: Solution) -> bool:
    """Whether a statistic moves with the variance components. Under a trace that cannot be seen."""
    if bound.host is None:
        return False
    matrix = solution.random_covariance
    other = solution._replace(
        random_covariance=2 * matrix
        + solution.residual_variance * (1 + np.eye(len(matrix), dtype=matrix.dtype)),
        residual_variance=3 * solution.residual_variance,
        icc=(1 + solution.icc) / 2,
    )
    with Quiet(), eval_context():
        return not np.array_equal(
            bound.host.of_each(flat(other)[None]).values[0], bound.estimate, equal_nan=True
        )
