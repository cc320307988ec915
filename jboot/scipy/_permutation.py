"""`jboot.scipy.permutation_test`."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._status import warn
from jboot.inference._cautions import share
from jboot.inference._pvalues import pvalues, read_rule
from jboot.inference._request import ALTERNATIVES
from jboot.schemes._arrangements import check_enumerable, count_arrangements
from jboot.scipy._arguments import check_paired, read_keys, read_samples, read_whole, read_word
from jboot.scipy._designs import between_samples, label_counts, within_pairs, within_samples
from jboot.scipy._routes import recognised, resample
from jboot.scipy._statistic import Statistic
from jboot.scipy._ties import tie_tolerance

_DESIGNS: dict[str, Callable[..., Any]] = {
    "independent": between_samples,
    "samples": within_pairs,
    "pairings": within_samples,
}


@dataclasses.dataclass
class PermutationTestResult:
    """The result of `jboot.scipy.permutation_test`."""

    statistic: Any
    pvalue: Any
    null_distribution: np.ndarray
    """The statistic of each rearrangement, along the first axis."""


def permutation_test(
    data: Any,
    statistic: Callable[..., Any],
    *,
    permutation_type: str = "independent",
    vectorized: bool | None = None,
    n_resamples: float = 9999,
    batch: int | None = None,
    alternative: str = "two-sided",
    axis: int = 0,
    rng: Any = None,
    random_state: Any = None,
) -> PermutationTestResult:
    """`scipy.stats.permutation_test`. The arguments that are not listed are those of `jboot.scipy.bootstrap`.

    Args:
        permutation_type: "independent" moves observations between the samples. "samples" moves them only
            within each pair, or for one sample flips signs. "pairings" shuffles each sample by itself.
        n_resamples: If it is at least the number of rearrangements, as `np.inf` is, each is taken once.
        alternative: "less", "greater", or "two-sided", which doubles the smaller tail.

    >>> import numpy as np
    >>> from jboot.scipy import permutation_test
    >>> samples = [99, 90, 93], [87, 89, 97]
    >>> float(permutation_test(samples, lambda x, y: np.mean(x) - np.mean(y), alternative="greater").pvalue)
    0.25
    """
    kind = read_word(permutation_type, "permutation_type", _DESIGNS)
    rule = read_rule(read_word(alternative, "alternative", ALTERNATIVES), "doubled")
    asked = math.inf if n_resamples == math.inf else read_whole(n_resamples, "n_resamples", 1)
    samples = read_samples(data, axis)
    if kind != "independent":
        check_paired(samples, f"permutation_type={kind!r}")
    elif len(samples) < 2:
        raise ValueError(
            "data must hold at least two samples; to flip signs, pass permutation_type='samples'"
        )
    n_ways = count_arrangements(label_counts(kind, samples))
    is_exact = n_ways <= asked
    count = check_enumerable(n_ways, "rearrangements", "pass a lower n_resamples") if is_exact else int(asked)
    if kind != "pairings" and len(samples) > 1:  # the observed value has the type that the pool has
        dtype = np.result_type(*samples)
        samples = [sample.astype(dtype, copy=False) for sample in samples]
    keys, bound = read_keys(rng, random_state), Statistic.read(statistic, vectorized, batch, 0, samples)
    observed = bound.estimate
    if observed.size and np.isnan(observed).all():
        raise ValueError("statistic is NaN on the data, so there is no p-value; drop any missing values")

    design, weighing = _DESIGNS[kind](samples, is_exact)
    route, values = resample(bound, design, recognised(bound, weighing), keys, count)
    tolerance = tie_tolerance(values, bound, design, is_mirrored=kind == "samples" and len(samples) < 3)
    with np.errstate(invalid="ignore"):
        rounding = 100 * np.finfo(bound.dtype).eps * np.abs(observed) * (bound.observed.dtype.kind == "f")
        # A compiled statistic rounds in its own way, which must not part the data from themselves.
        own = np.abs(route.estimate - observed) if route.problem.rounding is None else route.problem.rounding
        gaps = [4 * own, rounding]
        tolerance = np.maximum(tolerance, np.nan_to_num(gaps, posinf=0).max(0))
    pvalue = pvalues(values, observed, tolerance, rule=rule, is_exact=is_exact)
    warn(_cautions(values, observed))
    return PermutationTestResult(
        bound.observed[()], bound.shaped(pvalue, _float_type(samples)), bound.distribution(values)
    )


def _float_type(samples: list[np.ndarray]) -> np.dtype:
    is_single = all(sample.dtype.kind == "f" and sample.dtype.itemsize <= 4 for sample in samples)
    return np.dtype(np.float32 if is_single else np.float64)


def _cautions(values: np.ndarray, observed: np.ndarray) -> list[str]:
    notes, undefined = [], np.isnan(observed)
    if undefined.any():
        notes.append(f"{undefined.sum():,} of the observed statistics are NaN, and so are their p-values.")
    if n_failed := int(np.isnan(values)[:, ~undefined].any(1).sum()):
        notes.append(f"The statistic was NaN in {share(n_failed, len(values))}, which count as extreme.")
    return notes
