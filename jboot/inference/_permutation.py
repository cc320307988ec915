"""`jb.permutation_test`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_choice, check_count, check_flag
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.missing import POLICIES
from jboot._arrays.portable import Array, is_traced, namespace
from jboot._arrays.samples import Independent, read_sample, split
from jboot._engine.binding import bind_as_drawn
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._engine.problem import Setting
from jboot._random import typed_key
from jboot._status import warn
from jboot.inference._cautions import about_error, is_fixed, share, which
from jboot.inference._nulls import KINDS, Null, read_kind
from jboot.inference._pvalues import RULES, pvalues, read_rule, step_down
from jboot.inference._run import Run, resample
from jboot.inference._significance import Significance
from jboot.inference._ties import tolerance_of
from jboot.schemes._arrangements import check_enumerable
from jboot.schemes._plan import Plan
from jboot.schemes._units import read_rows, share_of


@explains_keywords
def permutation_test(
    data: Any,
    statistic: Callable[..., Any],
    *,
    key: Any = None,
    n_resamples: int = 9999,
    alternative: str = "two-sided",
    kind: str | None = None,
    strata: Any = None,
    exact: bool | None = None,
    two_sided: str = "doubled",
    standardize: bool = True,
    standardise: bool = True,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    engine: str = "auto",
) -> Significance:
    """Compare a statistic with its values on rearrangements of the data (Fisher 1935, Pitman 1937).

    The arguments that are not listed are those of `jb.bootstrap`.

    Args:
        alternative: "two-sided", "less" or "greater".
        kind: "independent" moves rows between `Independent` samples. "paired" swaps the two members of each
            row, "signs" flips each row's sign, and "association" shuffles the last column, or a tuple's
            last member, against the rest.
            It may be left out for `Independent` samples, one column, a `difference`, or a built-in
            measure of association.
        strata: Labels of groups that rows never leave, given as for `jb.schemes.IID`.
        exact: Whether to enumerate every rearrangement. By default that is done if there are no more than
            `n_resamples`.
        two_sided: "doubled" takes twice the smaller tail, and "absolute" compares absolute values.
        standardize: Whether `adjusted_pvalue` first scales each value by its spread over the rearrangements.
        standardise: The same, in British spelling.

    >>> import jboot as jb
    >>> samples = jb.Independent([99, 90, 93], [87, 89, 97])
    >>> test = jb.permutation_test(samples, jb.stats.difference(jb.stats.mean), alternative="greater")
    >>> float(test.pvalue), test.exact
    (0.25, True)
    """
    count, rule, words = (
        check_count(n_resamples, "n_resamples"),
        read_rule(alternative, two_sided),
        words_for(key, checkpoint),
    )
    standardise = check_flag(standardize, "standardize") & check_flag(standardise, "standardise")
    if kind is not None:
        check_choice(kind, "kind", KINDS)
    setting, labels = _read(data, strata, nan_policy, Pace.read(batch_size, mesh, progress, engine))
    null = Null.of(read_kind(kind, statistic, setting.samples), setting.samples, labels)
    if is_exact := null.n_ways() <= count if exact is None else check_flag(exact, "exact"):
        count = check_enumerable(null.n_ways(), "rearrangements", "draw some at random, with exact=False")
    observed = bind_as_drawn(
        statistic, dataclasses.replace(setting, samples=null.observed()), "statistic", count
    )
    run, error = resample(null.problem(observed, is_exact), words, count, checkpoint=checkpoint)
    with observed.precision.scope():
        found = run.replicates, run.estimate
        tolerance = tolerance_of(*found, null)
        if (
            run.problem.rounding is not None
        ):  # compiled code's own rounding must not part the data from themselves
            tolerance = np.maximum(tolerance, 4 * run.problem.rounding)
        adjusted = pvalue = pvalues(*found, tolerance, rule=rule, is_exact=is_exact)
        if observed.layout.size > 1:
            joint = step_down(*found, tolerance, rule=rule, is_exact=is_exact, standardise=standardise)
            adjusted = namespace(joint, pvalue).maximum(joint, pvalue)
    warn(_cautions(run, tolerance, error))
    estimate, pvalue, adjusted, each = map(run.form.shaped, (run.estimate, pvalue, adjusted, run.replicates))
    about = is_exact, count, alternative, RULES[rule], typed_key(words)
    return Significance(estimate, pvalue, *about, adjusted, each, null.kind)


def _read(data: Any, strata: Any, nan_policy: str, pace: Pace) -> tuple[Setting, list[Array]]:
    """A sample of one row will do here, so the plans are not the bootstrap's."""
    check_choice(nan_policy, "nan_policy", POLICIES)
    given, names = split(data)
    samples, labels, n_omitted = [], [], 0
    for number, whole in enumerate(map(read_sample, given, names)):
        own = {"strata": share_of(strata, "strata", number, len(given))}
        sample, values = read_rows(whole, given[number], own, nan_policy)
        samples.append(sample)
        labels.append(values.get("strata"))
        n_omitted += len(whole) - len(sample)
    if len({own is None for own in labels}) > 1:
        raise ValueError("strata must be given for every sample, or for none")
    plans = tuple(Plan(np.int32(n), n, stratum_sizes=(n,)) for n in map(len, samples))
    return Setting(tuple(samples), plans, isinstance(data, Independent), n_omitted, pace), labels


def _cautions(run: Run, tolerance: Array, error: Exception | None) -> list[str]:
    if is_traced(run.replicates, run.estimate):
        return []
    notes, undefined = [], np.isnan(run.estimate)
    if undefined.any():
        notes.append(f"The statistic is NaN on the data for {which(run, undefined)}, and so is its p-value.")
    if n_failed := int(np.isnan(run.replicates)[:, ~undefined].any(1).sum()):
        notes.append(
            f"The statistic failed or was NaN in {share(n_failed, run.count)}, which count as extreme."
        )
        notes[-1] += about_error(error)
    with np.errstate(invalid="ignore"):
        is_unmoved = (np.abs(run.replicates - run.estimate) <= tolerance).all(0) & ~is_fixed(run.problem)
    if is_unmoved.any() and run.count > 1:
        notes.append(f"No rearrangement changes {which(run, is_unmoved)}, so the test can show nothing.")
    return notes
