import itertools
from fractions import Fraction

import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import MEANS, A, assert_within, host_mean, uncautioned

DIFFERENCE = jb.stats.difference(jb.stats.mean)


def two_samples(a, b, statistic=DIFFERENCE, **options):
    return jb.permutation_test(jb.Independent(a, b), statistic, key=0, **options)


@pytest.mark.parametrize(
    ("a", "b", "options", "pvalue"),
    [
        ([99, 90, 93], [87, 89, 97], {"alternative": "greater"}, 0.25),
        ([99, 90, 93], [87, 89, 97], {}, 0.5),
        ([0.1, 0.2, 0.3], [0.3, 0.2, 0.1], {"alternative": "greater"}, 0.7),
        ([100.1, 100.2, 100.6], [100.3, 100.4, 100.0], {"alternative": "greater"}, 0.45),
        (np.arange(100, 120), np.arange(20), {"alternative": "greater", "n_resamples": 99}, 0.01),
        ([0, 9], [1, 2, 3, 4], {}, 2 / 3),
        ([0, 9], [1, 2, 3, 4], {"two_sided": "absolute"}, 0.6),
        ([9], [1, 2, 3, 4], {"alternative": "greater"}, 0.2),
        ([1e12, 2, 3, 4, 5, 6], [0.6, 0.1, 0.2, 0.3, 0.4, 0.5], {"alternative": "greater"}, 1 / 924),
    ],
)
def test_known_pvalues(a, b, options, pvalue):
    for statistic in (DIFFERENCE, jb.stats.difference(host_mean)):
        assert two_samples(a, b, statistic, **options).pvalue == pytest.approx(pvalue, abs=1e-12)


def test_a_variance_of_rounding_error_does_not_make_everything_tie():
    def t(d):
        return (d[0].mean() - d[1].mean()) / (d[0].var() + d[1].var()) ** 0.5

    assert two_samples(
        [0.7] * 5 + [0.1], [0.1] * 5 + [0.7], t, alternative="greater"
    ).pvalue == pytest.approx(37 / 924)


def test_only_data_that_are_all_constant_show_nothing():
    with pytest.warns(jb.ResamplingWarning, match="can show nothing"):
        assert two_samples([0.1] * 3, [0.1] * 4, alternative="less").pvalue == 1
    a, b = (pd.DataFrame({"kind": list(kinds), "year": 2020}) for kinds in ("xxx", "yyy"))
    assert two_samples(a, b, lambda d: (d[0].kind == "x").sum(), alternative="greater").pvalue == 1 / 20


def test_the_result_names_its_rule():
    assert "twice the smaller tail" in repr(two_samples([0, 9], [1, 2, 3, 4]))
    assert two_samples([0, 9], [1, 2, 3, 4], two_sided="absolute").rule == "|t*| >= |t|"


def test_a_missing_value_never_gives_a_small_pvalue():
    a, b = [1, 2, np.nan], [4, 5, 6]
    with pytest.raises(ValueError, match="missing value"):
        two_samples(a, b)
    assert two_samples(a, b, nan_policy="omit").pvalue == pytest.approx(0.2)
    with pytest.warns(jb.ResamplingWarning, match="NaN on the data"):
        assert np.isnan(two_samples(a, b, nan_policy="propagate").pvalue)
    with pytest.warns(jb.ResamplingWarning, match="count as extreme"):
        assert two_samples([1, 2], b, lambda d: 1 / int(min(d[0]) == 1), alternative="greater").pvalue == 1


def mean(values):
    return sum(values) / len(values)


def median(values):
    return mean(sorted(values)[(len(values) - 1) // 2 : len(values) // 2 + 1])


def expected_pvalue(observed, every, rule):
    less, greater = (
        Fraction(sum(sign * t >= sign * observed for t in every), len(every)) for sign in (-1, 1)
    )
    absolute = Fraction(sum(abs(t) >= abs(observed) for t in every), len(every))
    return {
        "less": less,
        "greater": greater,
        "doubled": min(1, 2 * min(less, greater)),
        "absolute": absolute,
    }[rule]


def options_of(rule):
    return {"alternative": rule} if rule in ("less", "greater") else {"two_sided": rule}


DIGITS = st.lists(st.integers(-4, 4), min_size=1, max_size=5)
SCALES = st.tuples(st.sampled_from([0, 1, 100, -(10**4), 10**6]), st.sampled_from([10, 100, 1000]))
RULES = st.sampled_from(["less", "greater", "doubled", "absolute"])


@pytest.mark.slow
@hypothesis.settings(max_examples=300)
@hypothesis.given(DIGITS, DIGITS, SCALES, RULES, st.sampled_from(["mean", "median", "host"]))
def test_exact_pvalues_equal_rational_enumeration(a, b, scale, rule, name):
    pool, exact = (
        [scale[0] + Fraction(digit, scale[1]) for digit in a + b],
        median if name == "median" else mean,
    )
    every = [
        exact([pool[i] for i in chosen]) - exact([x for i, x in enumerate(pool) if i not in chosen])
        for chosen in itertools.combinations(range(len(pool)), len(a))
    ]
    hypothesis.assume(name != "host" or (len(a), len(b)) in ((3, 3), (2, 4)))  # each size would compile
    statistic = jb.stats.difference(getattr(jb.stats, name, host_mean))
    with uncautioned():
        found = two_samples(*np.split(np.array(pool, float), [len(a)]), statistic, **options_of(rule))
    assert (found.exact, found.n_resamples) == (True, len(every))
    assert found.pvalue == pytest.approx(float(expected_pvalue(every[0], every, rule)), abs=1e-12)


@pytest.mark.slow
@hypothesis.settings(max_examples=150)
@hypothesis.given(
    st.lists(st.tuples(st.integers(-999, 999), st.integers(-3, 3)), min_size=1, max_size=7), SCALES, RULES
)
def test_exact_paired_pvalues_equal_rational_enumeration(rows, scale, rule):
    a = [scale[0] + Fraction(level, 10) for level, _ in rows]
    changes = [Fraction(change, scale[1]) for _, change in rows]
    every = [np.dot(signs, changes) for signs in itertools.product((1, -1), repeat=len(rows))]
    data = np.array(a, float), np.array(np.subtract(a, changes), float)
    with uncautioned():
        found = jb.permutation_test(data, DIFFERENCE, **options_of(rule))
    assert found.pvalue == pytest.approx(float(expected_pvalue(every[0], every, rule)), abs=1e-12)


@pytest.mark.slow
def test_sign_flips():
    for statistic in MEANS.values():
        found = jb.permutation_test([1.0, 2, 3, 4, 5], statistic)
        assert (found.pvalue, found.n_resamples, found.kind) == (2 / 32, 32, "signs")
    x = A - 5
    drawn, exact = (
        jb.permutation_test(x, jb.stats.mean, key=0, exact=flag, alternative="greater")
        for flag in (False, True)
    )
    assert_within(drawn.pvalue, exact.pvalue, np.sqrt(exact.pvalue / 9999))


def test_pairs_in_a_frame_are_swapped():
    frame = pd.DataFrame({"before": [3, 5, 4, 9, 7], "after": [1.5, 5.5, 2, 4, 6]})
    found = jb.permutation_test(frame, lambda d: d.before.mean() / d.after.mean(), kind="paired")
    theirs = stats.permutation_test(
        tuple(frame.T.to_numpy()), lambda a, b: a.mean() / b.mean(), permutation_type="samples"
    )
    np.testing.assert_allclose(np.sort(found.null_distribution), np.sort(theirs.null_distribution))


X, Y = np.array([1.0, 2, 4, 3, 9]), np.array([2.0, 4, 6, 8, 7])


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        ((X, Y), jb.stats.correlation),
        (np.c_[X, Y], lambda d: jax.numpy.corrcoef(d.T)[0, 1]),
        (np.c_[X, Y], lambda d: stats.pearsonr(*np.asarray(d).T)[0]),
        (pd.DataFrame({"x": X, "y": Y.astype(str)}), lambda d: d.x.corr(d.y.astype(float))),
        ((X, pd.DataFrame({"y": Y, "z": X})), lambda d: np.corrcoef(d[0], d[1].y)[0, 1]),
    ],
    ids=["built-in", "plain", "host", "text", "frame"],
)
def test_association_against_scipy(data, statistic):
    found = jb.permutation_test(
        data, statistic, kind=None if statistic is jb.stats.correlation else "association"
    )
    theirs = stats.permutation_test((Y,), lambda y: np.corrcoef(X, y)[0, 1], permutation_type="pairings")
    np.testing.assert_allclose(
        np.sort(found.null_distribution), np.sort(theirs.null_distribution), atol=1e-12
    )
    assert found.pvalue == pytest.approx(theirs.pvalue)


@jb.weighted
def by_length(data, w):
    return w[0] @ data[0] / len(data[0]) - w[1] @ data[1] / len(data[1])


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [DIFFERENCE, by_length], ids=["counts", "picks"])
def test_within_strata(statistic):
    a, b = A[[1, 9, 3, 11, 6]], A[[8, 0, 2, 10]]
    strata = jb.Independent(list("xyxyz"), list("yxxy"))
    sums = [[sum(two) for two in itertools.combinations(own, 2)] for own in (A[:4], A[8:])]
    every = np.sort(
        [(x + y + A[6]) / 5 - (a.sum() + b.sum() - x - y - A[6]) / 4 for x, y in itertools.product(*sums)]
    )
    np.testing.assert_allclose(np.sort(two_samples(a, b, statistic, strata=strata).null_distribution), every)
    drawn = two_samples(a, b, statistic, strata=strata, exact=False).null_distribution
    assert set(drawn.round(9)) == set(every.round(9))
    assert_within(drawn.mean(), every.mean(), every.std() / 9999**0.5)


def test_three_frames():
    groups = [1.0, 2.5], [3.0, 7], [6.0, 9, 4]
    frames = jb.Independent(*(pl.DataFrame({"y": own}) for own in groups))
    found = jb.permutation_test(
        frames, lambda d: sum(len(f) * f["y"].mean() ** 2 for f in d), alternative="greater"
    )
    theirs = stats.permutation_test(groups, lambda *d: stats.f_oneway(*d)[0], alternative="greater")
    assert (found.pvalue, found.n_resamples) == (pytest.approx(theirs.pvalue), 210)


@pytest.mark.slow
def test_random_permutations_have_the_exact_variance(rng):
    x = rng.exponential(size=500)
    found = two_samples(x[:200], x[200:])
    variance = x.var(ddof=1) * (1 / 200 + 1 / 300)
    assert not found.exact
    assert_within(found.null_distribution.mean(), 0, np.sqrt(variance / 9999))
    assert_within(found.null_distribution.var() / variance, 1, np.sqrt(2 / 9999))
    assert (two_samples(x[:200], x[200:], batch_size=7).pvalue) == found.pvalue


@pytest.mark.parametrize("standardise", [False, True])
def test_max_t_against_its_definition(standardise, rng):
    x = (rng.normal(size=(10, 4)) + np.outer(np.arange(10) < 5, [3, 1.5, 0, 0])) * [1, 10, 1, 0.1]
    found = two_samples(x[:5], x[5:], two_sided="absolute", standardise=standardise)
    scale = found.null_distribution.std(0) if standardise else 1
    every, observed = abs(found.null_distribution) / scale, abs(found.statistic) / scale
    order = np.argsort(-observed)
    steps = [(every[:, order[k:]].max(1) >= observed[j] - 1e-9).mean() for k, j in enumerate(order)]
    np.testing.assert_allclose(found.adjusted_pvalue[order], np.maximum.accumulate(steps))


@pytest.mark.slow
def test_under_vmap(rng, x64):
    x = rng.normal(size=(3, 9, 2)).round(1)
    found = jax.jit(jax.vmap(lambda own: two_samples(own[:4], own[4:])))(x)
    for number, own in enumerate(x):
        expected = two_samples(own[:4], own[4:])
        np.testing.assert_allclose(found.pvalue[number], expected.pvalue)
        np.testing.assert_allclose(found.adjusted_pvalue[number], expected.adjusted_pvalue)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((X, Y), {}, "say what to rearrange"),
        ((X, Y), {"kind": "independent"}, "needs jb.Independent"),
        (jb.Independent(X, Y), {"kind": "paired"}, "pass a tuple"),
        ((X, Y, X), {"kind": "paired"}, "needs two columns"),
        (X, {"kind": "association"}, "two columns or more"),
        (X, {"strata": Y}, "strata do not apply"),
        (jb.Independent(X, np.c_[X, Y]), {}, "the same columns"),
        (jb.Independent(X, Y), {"strata": jb.Independent([0] * 5, [1] * 5)}, "nothing to test"),
        (np.arange(40.0), {"exact": True}, "the limit is"),
    ],
)
def test_bad_requests(data, options, message):
    with pytest.raises(ValueError, match=message):
        jb.permutation_test(data, jb.stats.mean, **options)
