"""The parametric bootstrap of the likelihood ratio between nested models."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._archive import PathLike
from jboot._arrays.checks import check_count, check_memory, check_untraced
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, matmul, namespace, record, root, to_host
from jboot._engine.calls import Outcome
from jboot._engine.checkpoint import resumed_outcome, words_for
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import Source, draws
from jboot._random import typed_key
from jboot._status import warn
from jboot.inference._cautions import share
from jboot.inference._pvalues import RULES, pvalues
from jboot.inference._significance import Significance
from jboot.mixed._fit import MixedFit
from jboot.mixed._model import Model
from jboot.mixed._simulation import ErrorsPlan
from jboot.mixed._structure import are_same_groups
from jboot.regression._linear import LinearFit
from jboot.regression._schemes import Parametric
from jboot.schemes._resamples import Resamples
from jboot.schemes._units import plan_of


@record
class _Mixed:
    model: Model
    root: Array

    def deviance(self, errors: Array) -> Array:
        solution, whitened = self.model.solve(errors, self.root)
        return jnp.where(solution.status == 0, whitened.deviance, np.nan)


@record
class _Linear:
    """A model with no random effect."""

    fixed: Array
    """Orthonormal `(columns, rows)`."""
    scale: Array
    reml: bool = dataclasses.field(metadata=STATIC)

    def spare(self) -> int:
        return self.fixed.shape[1] - len(self.fixed) * self.reml

    def deviation(self, errors: Array) -> Array:
        residuals = (errors - matmul(self.fixed.T, matmul(self.fixed, errors))) / self.scale
        return self.scale * root((residuals**2).sum(0) / self.spare())

    def deviance(self, errors: Array) -> Array:
        return 2 * self.spare() * namespace(errors, self.fixed).log(self.deviation(errors))


@explains_keywords
def likelihood_ratio_test(
    null: MixedFit | LinearFit,
    full: MixedFit,
    *,
    key: Any = None,
    n_resamples: int = 9999,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Significance:
    """Test a model against a larger one, by refitting both to responses simulated from the smaller.

    The statistic is twice the gain in log-likelihood. Its law is not chi-squared when the null hypothesis
    puts a variance on the boundary (Stram and Lee 1994). Restricted likelihoods are compared if both fits
    are by REML and have the same fixed effects. Otherwise both are fitted again by ML, as `kind` says.

    Args:
        null: A fit to the same rows, with only some of the terms of `full`. With no random term, it is
            a fit of `jb.regression.linear`.
        full: The larger fit. The other arguments are those of `jb.bootstrap`.
    """
    count, words = check_count(n_resamples, "n_resamples"), words_for(key, checkpoint)
    pace, precision = Pace.read(batch_size, mesh, progress), _check_fits(null, full)
    check_memory(24 * count, f"n_resamples={count:,}", "lower it")
    with precision.scope():
        _check_nested(null, full)
        reml = full.reml and getattr(null, "reml", True) and len(null.labels) == len(full.labels)
        larger = _by_criterion(full, reml)
        smaller: _Mixed | _Linear
        if isinstance(null, MixedFit):
            null = _by_criterion(null, reml)
            smaller, deviance = _Mixed(null._model, null._whitened.root), null._whitened.deviance
            plan = null._plan(Parametric(), "parametric", count)
        else:
            smaller, errors = _Linear(null._first.jacobian, full._model.scale, reml), null._first.residuals
            deviance, deviation = smaller.deviance(errors[:, None]), smaller.deviation(errors[:, None])
            plan = ErrorsPlan.over(plan_of(len(errors), "the fit"), deviation=deviation)
        source, model = draws(words, [plan], count), larger._model
        task = Partial(_ratios, smaller, _Mixed(model, larger._whitened.root), plan, source.resamples)
        kind = "REML" if reml else "ML"

        def evaluate(some: Source, pace: Pace) -> Outcome:
            return Outcome(sweep(Job(task, some.items, some.count, model.columns.cells, 1), pace))

        if checkpoint is None:
            each = evaluate(source, pace).values
        else:
            check_untraced((task, words), "a checkpoint", "leave it out")
            run = {"key": words.tolist(), "statistic": [f"{kind} likelihood ratio"]}
            each = resumed_outcome(checkpoint, run, evaluate, source, pace).values
        rounding = 16 * float(np.finfo(precision.dtype).eps) * (len(model.prediction) + abs(deviance))
        observed, each = (_snapped(ratio, rounding) for ratio in (deviance - larger._whitened.deviance, each))
        pvalue = pvalues(each, observed, rounding, rule="greater", is_exact=False)
        export = full._form.library.export
        statistic, pvalue, law = export(observed[0]), export(pvalue[0]), export(each[:, 0])
    if not is_traced(each) and (n_failed := np.isnan(each).sum()):
        warn(
            [f"A refit failed in {share(n_failed, count)}. They count as extreme, which raises the p-value."]
        )
    return Significance(
        statistic, pvalue, False, count, "greater", RULES["greater"], typed_key(words), None, law, kind
    )


def _ratios(
    null: _Mixed | _Linear, full: _Mixed, plan: Any, draw: Callable[..., Sequence[Resamples]], items: Array
) -> Array:
    """Both models hold the null's fixed part, so the errors alone decide their deviances."""
    errors = plan.errors(null.model.columns if isinstance(null, _Mixed) else None, draw([plan], items)[0])
    return (null.deviance(errors) - full.deviance(errors))[:, None]


def _snapped(ratios: Array, rounding: Array) -> Array:
    """Where the larger fit is the smaller one, the ratio is exactly zero."""
    return namespace(ratios, rounding).where(ratios <= rounding, 0, ratios)


def _by_criterion(fit: MixedFit, reml: bool) -> MixedFit:
    if fit.reml == reml:
        return fit
    model = fit._centred().with_criterion(reml)
    solution, whitened = model.fit(fit._whitened.marginal[:, 0])
    again = MixedFit._of(solution, fit._form, fit._names, model, whitened, fit._units)
    again._check_sound("likelihood_ratio_test")
    return again


def _check_fits(null: Any, full: Any) -> Any:
    if not isinstance(full, MixedFit) or not isinstance(null, MixedFit | LinearFit):
        raise TypeError(
            "full must be a result of jb.mixed.fit, and null one too or of jb.regression.linear, "
            f"got {type(full).__name__} and {type(null).__name__}"
        )
    for fit in (null, full):
        fit._check_sound("likelihood_ratio_test")
    if null._params.dtype != full._params.dtype:
        raise TypeError(f"null is in {null._params.dtype} but full in {full._params.dtype}; use one type")
    if not np.array_equal(null.rows, full.rows):
        raise ValueError(
            f"null and full must use the same rows, but have {len(null.rows):,} and {len(full.rows):,}, "
            f"and only one has row {np.setxor1d(null.rows, full.rows)[0]}; "
            "drop the rows that either omits before fitting both"
        )
    return full._form.precision


def _check_nested(null: MixedFit | LinearFit, full: MixedFit) -> None:
    sizes = [
        len(f.labels) + (len(f._model.shape.entries[0]) if isinstance(f, MixedFit) else 0)
        for f in (null, full)
    ]
    if sizes[0] >= sizes[1]:
        raise ValueError("null must have fewer parameters than full; pass the smaller fit first")
    if is_traced(null, full):
        return
    null, full = to_host((null, full))
    if isinstance(null, MixedFit):
        fixed, y = null._model.columns.fixed, null._solution.fitted + null._solution.residuals
        prediction = null._model.prediction
    else:
        fixed, y = null._first.jacobian[..., None], null._observed.response
        prediction = y - null._first.residuals
        if (null._model.w != 1).any():
            raise ValueError("null has weights, and a mixed model has none; leave them out")
    rounding = 16 * np.finfo(y.dtype).eps * np.abs(y).max()
    if np.abs(full._solution.fitted + full._solution.residuals - y).max() > rounding:
        raise ValueError("null and full must have the same response")
    if not _is_spanned(fixed, full._model.columns.fixed):
        raise ValueError("null is not nested in full: it has a fixed effect that full lacks")
    # Least-squares predictions hold the offsets, which only the fixed effects of full may make up for.
    if not _is_combination(prediction - full._model.prediction, full._model.columns.fixed, rounding):
        raise ValueError(
            "null is not nested in full: their offsets differ by more than a fixed effect of full; "
            "give both the same offset"
        )
    for factor, columns in _terms(null) if isinstance(null, MixedFit) else ():
        if not any(are_same_groups(factor, f) and _is_spanned(columns, own) for f, own in _terms(full)):
            raise ValueError(
                f"null is not nested in full: no term of full holds its effects of {factor.name!r}"
            )


def _terms(fit: MixedFit) -> list[tuple[Any, Array]]:
    """Each term's factor, and its whitened columns."""
    factors = [factor for factor in fit._units.factors for _ in factor.terms]
    return [
        (f, fit._model.columns.random[s]) for f, s in zip(factors, fit._model.shape.term_spans, strict=True)
    ]


def _is_spanned(columns: Array, others: Array) -> bool:
    """The others are orthogonal."""
    columns, others = (a[..., 0] / np.linalg.norm(a, axis=1) for a in (columns, others))
    left = columns - columns @ others.T @ others
    return bool(np.linalg.norm(left, axis=1).max() < np.finfo(left.dtype).eps ** (1 / 3))


def _is_combination(values: Array, columns: Array, rounding: float) -> bool:
    """The columns are orthogonal, and each value may be off by `rounding`."""
    columns = columns[..., 0] / np.linalg.norm(columns, axis=1)
    left = values - columns @ values @ columns
    tolerance = np.finfo(left.dtype).eps ** (1 / 3) * np.abs(values).max() + len(columns) * rounding
    return bool(np.abs(left).max() <= tolerance)
