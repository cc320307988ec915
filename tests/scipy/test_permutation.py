"""`jboot.scipy.permutation_test` against SciPy's own."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
from jboot._engine import gateway
from jboot.scipy import permutation_test
from tests.helpers import RARE, assert_share, assert_within

_generator = np.random.default_rng(0)
X, Y, Z = _generator.normal(size=(3, 4))
WIDE = _generator.normal(size=(2, 4, 3))


def mean_gap(x, y, axis):
    return np.mean(x, axis) - np.mean(y, axis)


def product(x, y, axis):
    return (x * y).sum(axis)


def weighted_sums(*samples, axis):
    return sum(3**number * sample.sum(axis) for number, sample in enumerate(samples))


CASES = {
    "means": ("independent", (X, Y[:3]), mean_gap, {}),
    "medians": ("independent", (X, Y), lambda x, y: np.median(x) - np.median(y), {}),
    "t": ("independent", (X, Y), lambda x, y, axis: scipy.stats.ttest_ind(x, y, axis=axis).statistic, {}),
    "three samples": ("independent", (X[:2], Y[:3], Z[:2]), weighted_sums, {"batch": 11}),
    "integers": ("independent", ([1, 2, 2, 5], [2, 3, 7]), weighted_sums, {}),
    "broadcast": ("independent", (WIDE, Y[:, None]), mean_gap, {"axis": -2}),
    "slices": ("independent", (WIDE[0], WIDE[1]), lambda x, y: np.ptp(x) - np.ptp(y), {}),
    "pairs": ("samples", (X, Y), lambda x, y, axis: np.mean(x - y, axis), {}),
    "pairs on the host": ("samples", (WIDE, Y[:, None]), weighted_sums, {"axis": 1}),
    "signs": ("samples", (X,), np.mean, {}),
    "signs on the host": ("samples", (X,), np.sum, {}),
    "triples": ("samples", (X[:3], Y[:3], Z[:3]), weighted_sums, {}),
    "one order": ("pairings", (X,), lambda x: x @ Y, {}),
    "two orders": ("pairings", (WIDE, Y[:, None]), product, {"axis": 1}),
}


@pytest.mark.parametrize("case", CASES)
def test_an_exact_test_is_scipys(case):
    kind, data, statistic, options = CASES[case]
    for alternative in ("two-sided", "less", "greater"):
        ours, theirs = (
            function(
                data, statistic, permutation_type=kind, alternative=alternative, n_resamples=np.inf, **options
            )
            for function in (permutation_test, scipy.stats.permutation_test)
        )
        assert_array_equal(ours.statistic, theirs.statistic, strict=True)
        assert_allclose(ours.pvalue, theirs.pvalue, 1e-14, strict=True)
        assert type(ours.pvalue) is type(theirs.pvalue)
        each = (np.sort(result.null_distribution, axis=0) for result in (ours, theirs))
        assert_allclose(*each, atol=1e-13, strict=True)


@pytest.mark.parametrize(
    "case", ["means", "three samples", "pairs", "signs on the host", "triples", "two orders"]
)
def test_random_rearrangements_are_uniform(case):
    """Too few to enumerate at once, so many short runs are pooled."""
    kind, data, statistic, options = CASES[case]
    options = options | {"permutation_type": kind, "batch": None}
    whole = scipy.stats.permutation_test(data, statistic, **options).null_distribution
    count, generator = len(whole) - 1, np.random.default_rng(0)
    runs = [
        permutation_test(data, statistic, n_resamples=count, rng=generator, **options).null_distribution
        for _ in range(15)
    ]
    wanted, found = (
        values.reshape(len(values), -1)[:, 0].round(9) for values in (whole, np.concatenate(runs))
    )
    values, shares = np.unique(wanted, return_counts=True)
    counts = (found[:, None] == values).sum(0)
    assert counts.sum() == 15 * count
    assert scipy.stats.chisquare(counts, shares / len(whole) * len(found)).pvalue > RARE


@pytest.mark.parametrize("kind", ["independent", "samples", pytest.param("pairings", marks=pytest.mark.slow)])
def test_a_traced_statistic_has_the_hosts_null_distribution_and_scipys_pvalue(kind, monkeypatch, rng):
    data, calls = tuple(rng.normal(size=(2, 140))), []

    def statistic(x, y, axis):
        calls.append(type(x))
        return (x * (y + 1)).sum(axis)

    options = {"permutation_type": kind, "n_resamples": 999, "alternative": "less", "rng": 0}
    on_host = permutation_test(data, statistic, **options)
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    calls.clear()
    traced = permutation_test(data, statistic, **options)
    assert calls.count(np.ndarray) == 2  # the data, and the audit's one batch
    assert_allclose(traced.null_distribution, on_host.null_distribution, atol=1e-12)
    assert traced.pvalue == (1 + (traced.null_distribution <= traced.statistic).sum()) / 1000
    with np.errstate(over="ignore"):  # SciPy 1.15 counts the pairings in floats
        p = scipy.stats.permutation_test(data, statistic, **options).pvalue
    assert_within(traced.pvalue, p, (2 * p * (1 - p) / 999) ** 0.5)


@pytest.mark.parametrize("statistic", [mean_gap, lambda x, y: np.asarray(x).mean() - y.mean()])
@pytest.mark.parametrize(
    ("data", "pvalue"),
    [(([0.1, 0.2, 0.3], [0.3, 0.2, 0.1]), 0.7), (([100.1, 100.2, 100.6], [100.3, 100.4, 100.0]), 0.45)],
)
def test_rounding_breaks_no_tie(statistic, data, pvalue):
    assert permutation_test(data, statistic, alternative="greater").pvalue == pytest.approx(pvalue)


def test_samples_far_apart_still_count_their_own_arrangement():
    data = X + 1e5, Y
    result = permutation_test(data, lambda x, y: 1 / np.var(x) + 1 / np.var(y), alternative="greater")
    assert result.pvalue == pytest.approx(2 / 70)


def test_a_nan_never_makes_a_pvalue_small():
    with pytest.raises(ValueError, match="NaN on the data"):
        permutation_test(([1, 2, np.nan], [4, 5, 6]), mean_gap)
    data = np.array([[1, 2, np.nan], [1, 2, 3]]), [4, 5, 6]
    with pytest.warns(jb.ResamplingWarning, match="1 of the observed"):
        assert_array_equal(permutation_test(data, mean_gap, axis=-1).pvalue, [np.nan, 0.1])
    with pytest.warns(jb.ResamplingWarning, match="10 of 20 resamples"):
        result = permutation_test(([4, 5, 6], [1, 2, 3]), lambda x, y: np.nan if 1 in x else x.sum())
    assert result.pvalue == 1


def test_signs_of_unsigned_integers_do_not_wrap():
    result = permutation_test((np.array([1, 2, 3, 4], np.uint8),), np.mean, permutation_type="samples")
    assert result.pvalue == 2 / 16


def test_a_statistic_of_slices_may_have_several_values():
    both = permutation_test((X, Y), lambda x, y: [np.ptp(x), np.ptp(y) - x.max()])
    assert both.null_distribution.shape == (70, 2)
    assert both.pvalue[0] == scipy.stats.permutation_test((X, Y), lambda x, y: np.ptp(x)).pvalue


def test_a_true_null_is_rejected_at_its_level(rng):
    pvalues = permutation_test(rng.normal(size=(2, 8, 2000)), mean_gap, n_resamples=199, rng=0).pvalue
    assert_share((pvalues <= 0.05).sum(), 2000, 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": (X,)}, "at least two samples"),
        ({"data": 3}, "sequence of samples"),
        ({"data": (X, Y[:1])}, "two or more observations"),
        ({"data": (X, Y[:3]), "permutation_type": "samples"}, "same length"),
        ({"permutation_type": "both"}, "permutation_type"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"n_resamples": 9.5}, "n_resamples"),
        ({"batch": -1}, "batch"),
        ({"alternative": "both"}, "alternative"),
    ],
)
def test_bad_arguments_raise_what_scipy_raises(options, message):
    arguments = {"data": (X, Y), "statistic": mean_gap} | options
    with pytest.raises((TypeError, ValueError)) as theirs:
        scipy.stats.permutation_test(**arguments)
    with pytest.raises(theirs.type, match=message):
        permutation_test(**arguments)


def test_an_enumeration_without_end_is_refused():
    with pytest.raises(ValueError, match="limit is 33,554,432"):
        permutation_test(np.ones((2, 100)), mean_gap, n_resamples=np.inf)
