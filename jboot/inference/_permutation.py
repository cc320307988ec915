"""`jb.permutation_test`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_flag
from jboot._arrays.libraries import is_numeric
from jboot._arrays.missing import POLICIES
from jboot._arrays.pooling import free_columns
from jboot._arrays.portable import Array, constant, is_traced, namespace, portable
from jboot._arrays.samples import Independent, read_sample, split
from jboot._engine.binding import bind_as_drawn
from jboot._engine.loop import Pace
from jboot._engine.problem import Setting
from jboot._engine.reading import DEFAULT_COUNT
from jboot._random import key_words, typed_key
from jboot._status import warn
from jboot.inference._cautions import share, which
from jboot.inference._nulls import KINDS, Null, read_kind
from jboot.inference._pvalues import RULES, pvalues, read_rule, step_down
from jboot.inference._run import Run, resample
from jboot.inference._significance import Significance
from jboot.schemes._arrangements import check_enumerable
from jboot.schemes._plan import Plan
from jboot.schemes._units import read_rows, share_of

_MOST_SPREAD_ROWS = 2**12


def permutation_test(
    data: Any,
    statistic: Callable[..., Any],
    *,
    key: Any = None,
    n_resamples: int = DEFAULT_COUNT,
    alternative: str = "two-sided",
    kind: str | None = None,
    strata: Any = None,
    exact: bool | None = None,
    two_sided: str = "doubled",
    standardise: bool = True,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: None = None,
    progress: bool | None = None,
) -> Significance:
    """Compare a statistic with its values on rearrangements of the data (Fisher 1935, Pitman 1937).

    The arguments that are not listed are those of `jb.bootstrap`.

    Args:
        alternative: "two-sided", "less" or "greater".
        kind: "independent" moves rows between `Independent` samples. "paired" swaps the two members of each
            row, "signs" flips each row's sign, and "association" shuffles the last column against the rest.
            It may be left out for `Independent` samples, one column, a `difference`, or a built-in
            measure of association.
        strata: Labels of groups that rows never leave, given as for `jb.schemes.IID`.
        exact: Whether to enumerate every rearrangement. By default that is done if there are no more than
            `n_resamples`.
        two_sided: "doubled" takes twice the smaller tail, and "absolute" compares absolute values.
        standardise: Whether `adjusted_pvalue` first scales each value by its spread over the rearrangements.

    >>> import jboot as jb
    >>> samples = jb.Independent([99, 90, 93], [87, 89, 97])
    >>> test = jb.permutation_test(samples, jb.stats.difference(jb.stats.mean), alternative="greater")
    >>> float(test.pvalue), test.exact
    (0.25, True)
    """
    count, rule, words = (
        check_count(n_resamples, "n_resamples"),
        read_rule(alternative, two_sided),
        key_words(key),
    )
    standardise = check_flag(standardise, "standardise")
    if kind is not None:
        check_choice(kind, "kind", KINDS)
    setting, labels = _read(data, strata, nan_policy, Pace.read(batch_size, mesh, progress))
    null = Null.of(read_kind(kind, statistic, setting.samples), setting.samples, labels)
    if is_exact := null.n_ways() <= count if exact is None else check_flag(exact, "exact"):
        count = check_enumerable(null.n_ways(), "rearrangements", "draw some at random, with exact=False")
    observed = bind_as_drawn(statistic, setting, "statistic")
    run, error = resample(null.problem(observed, is_exact), words, count)
    warn(_cautions(run, error))
    with observed.precision.scope():
        found = run.replicates, run.estimate
        tolerance = _tolerance(*found, _columns(null), kind=null.kind)
        adjusted = pvalue = pvalues(*found, tolerance, rule=rule, is_exact=is_exact)
        if observed.layout.size > 1:
            joint = step_down(*found, tolerance, rule=rule, is_exact=is_exact, standardise=standardise)
            adjusted = namespace(joint, pvalue).maximum(joint, pvalue)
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


def _columns(null: Null) -> list[Array]:
    arrays = [column.values for column in free_columns(null.pool)]
    return [a.reshape(len(a), -1) for a in arrays if is_numeric(a) and a.dtype.kind != "c"]


@portable
def _tolerance(values: Array, observed: Array, columns: list[Array], *, kind: str) -> Array:
    """How far apart two values may be that would tie in exact arithmetic.

    100.1 is stored with an error of eps * 100, however small the differences that it takes part in. So the
    statistic's error, in units of its own spread, grows with the data's size over theirs.
    """
    xp, eps = namespace(values, observed, *columns), float(np.finfo(values.dtype).eps)
    values, observed, share, is_constant = (
        constant(values[:_MOST_SPREAD_ROWS]),
        constant(observed),
        eps ** (2 / 3),
        True,
    )
    for column in columns:
        own_eps = max(eps, float(xp.finfo(column.dtype).eps)) if column.dtype.kind == "f" else eps
        column = xp.nan_to_num(constant(column).astype(values.dtype), posinf=0, neginf=0)
        moves = column[::2] - column[1::2] if kind in ("paired", "signs") else column - column[0]
        spread, size = xp.abs(moves).mean(0), xp.abs(column).max(0)
        ratio = xp.where(spread > 0, size / xp.where(spread > 0, spread, 1), 0).max()
        share, is_constant = (
            xp.maximum(share, 4 * own_eps * len(column) ** 0.5 * ratio),
            is_constant & ~spread.any(),
        )
    distances = xp.abs(values - observed)
    typical = xp.where(xp.isfinite(distances), distances, 0).mean(0)
    found = 16 * eps * xp.abs(xp.nan_to_num(observed, posinf=0, neginf=0)) + xp.minimum(share, 0.01) * typical
    return xp.where(is_constant & bool(columns), xp.finfo(values.dtype).max, found)


def _cautions(run: Run, error: Exception | None) -> list[str]:
    if is_traced(run.replicates, run.estimate):
        return []
    notes, undefined = [], np.isnan(run.estimate)
    if undefined.any():
        notes.append(f"The statistic is NaN on the data for {which(run, undefined)}, and so is its p-value.")
    if n_failed := int(np.isnan(run.replicates)[:, ~undefined].any(1).sum()):
        notes.append(
            f"The statistic failed or was NaN in {share(n_failed, run.count)}, which count as extreme."
        )
        notes += [] if error is None else [f"The first error was {type(error).__name__}: {error}."]
    return notes
