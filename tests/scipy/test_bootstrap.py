"""`jboot.scipy.bootstrap` against SciPy's own."""

import inspect
import types
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
import jboot.scipy
from jboot._engine import gateway
from jboot.scipy import _limits, bootstrap
from tests.helpers import acceleration_of, assert_share, assert_within

_generator = np.random.default_rng(0)
X, Y = _generator.exponential(size=(2, 30))
WIDE = _generator.exponential(size=(2, 30, 3))


def mean_gap(x, y, axis):
    return np.mean(x, axis=axis) - y.mean(axis)


def spread(x, axis=-1):
    return abs(x - x.mean(axis, keepdims=True)).mean(axis)


CASES = {
    "mean": ((X,), np.mean, {}),
    "median": ((X,), np.median, {}),
    "two samples": ((X, Y[:20]), mean_gap, {}),
    "mixed reductions": ((X, Y), lambda x, y: np.percentile(x, 80) / np.std(np.log(y), ddof=1), {}),
    "paired formula": ((X, Y), lambda x, y, axis: np.mean(x * y, axis), {"paired": True}),
    "paired": ((X, Y), lambda x, y, axis: scipy.stats.pearsonr(x, y, axis=axis)[0], {"paired": True}),
    "axis 1": ((WIDE,), np.var, {"axis": 1}),
    "broadcast": ((WIDE, Y[:, None]), mean_gap, {"axis": -2}),
    "broadcast on the host": ((WIDE, Y[:, None]), lambda x, y, axis: spread(x) - spread(y), {"axis": -2}),
    "batches": ((WIDE,), scipy.stats.sem, {"axis": 1, "batch": 7}),
    "slices with two values": ((WIDE[0, :, :2],), lambda x: np.array([np.ptp(x), x @ x]), {}),
    "formula with two values": ((WIDE[0],), lambda x: np.array([x.mean(), x.var()]), {}),
    "leading values": ((X,), lambda x, axis: np.quantile(x, [0.3, 0.6], axis), {}),
    "axis ignored": ((X,), lambda x, axis=None: np.sort(x)[5:].mean(), {"vectorized": False}),
}
BROADCASTS = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.16.0", reason="SciPy broadcasts the samples from 1.16 on"
)
EACH_CASE = [pytest.param(case, marks=[BROADCASTS] * ("broadcast" in case)) for case in CASES]


def test_the_signatures_are_scipys():
    for name in ("bootstrap", "permutation_test"):
        ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (jboot.scipy, scipy.stats))
        names = [
            own for own in ours if own in theirs or own != "random_state"
        ]  # SciPy 1.15 takes it unlisted
        assert [(p.name, p.kind, p.default) for p in map(ours.get, names)] == [
            (p.name, p.kind, p.default) for p in theirs.values()
        ]


@pytest.mark.parametrize("case", EACH_CASE)
def test_limits_from_a_given_distribution_are_scipys(case):
    data, statistic, options = CASES[case]
    given = scipy.stats.bootstrap(data, statistic, n_resamples=199, method="basic", rng=0, **options)
    for method, alternative in [
        ("BCa", "two-sided"),
        ("bca", "less"),
        ("basic", "greater"),
        ("percentile", "Less"),
    ]:
        again = options | {"method": method, "alternative": alternative, "confidence_level": 0.9}
        ours, theirs = (
            function(data, statistic, n_resamples=0, bootstrap_result=given, **again)
            for function in (bootstrap, scipy.stats.bootstrap)
        )
        assert_allclose(ours.confidence_interval, theirs.confidence_interval, 1e-9, strict=True)
        assert_allclose(ours.standard_error, theirs.standard_error, 1e-12, strict=True)
        assert_array_equal(ours.bootstrap_distribution, theirs.bootstrap_distribution, strict=True)
        assert type(ours.confidence_interval.low) is type(theirs.standard_error)


@pytest.mark.parametrize("case", EACH_CASE)
def test_the_distribution_has_scipys_law(case):
    data, statistic, options = CASES[case]
    ours, theirs = (
        function(
            data, statistic, n_resamples=400, method="percentile", rng=1, **options
        ).bootstrap_distribution
        for function in (bootstrap, scipy.stats.bootstrap)
    )
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    for power in (1, 2):
        own, other = ((values - theirs.mean(-1, keepdims=True)) ** power for values in (ours, theirs))
        assert_within(own.mean(-1), other.mean(-1), own.std(-1) / 20, other.std(-1) / 20)


def test_the_three_routes_draw_the_same_resamples(monkeypatch):
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    seen = {"recognised": [], "traced": [], "host": []}

    def noting(route, statistic):
        return lambda x, y: seen[route].append(x) or statistic(x, y)

    statistics = {
        "recognised": lambda x, y: x.mean() - y.mean(),
        "traced": lambda x, y: x.sum() / len(x) - y.sum() / len(y),
        "host": lambda x, y: float(x.sum()) / len(x) - y.mean(),
    }
    data = WIDE, Y[:, None]
    results = [bootstrap(data, noting(*own), n_resamples=800, axis=-2, rng=0) for own in statistics.items()]
    for result in results[1:]:
        assert_allclose(result.bootstrap_distribution, results[0].bootstrap_distribution, atol=1e-14)
        assert_allclose(result.confidence_interval, results[0].confidence_interval, atol=1e-12)
    assert len(seen["recognised"]) < 10 < len(seen["traced"]) < len(seen["host"]) / 2


@pytest.mark.parametrize(
    "statistic",
    [
        lambda x: np.mean(x) * len(x),
        lambda x: np.mean(x[:5]),
        lambda x: np.mean(x * Y),
        lambda x: np.mean(x - np.median(x)),
        lambda x: max(np.mean(x), 1.1),
        lambda x: np.max([np.mean(x), np.std(x)]),
        lambda x: np.quantile(x, 0.3, method="lower"),
        lambda x: np.average(x, weights=Y),
        lambda x: np.mean(x, where=x > 1),
        lambda x: np.mean(x) if isinstance(x, np.ndarray) else np.median(x),
        lambda x: np.mean(x > 1) ** 2,
    ],
)
def test_what_only_looks_like_a_formula_keeps_its_meaning(statistic):
    found, wanted = (
        bootstrap((X,), function, n_resamples=60, method="basic", rng=0).bootstrap_distribution
        for function in (statistic, lambda x: statistic(np.array(x)))
    )
    assert_allclose(found, wanted, atol=1e-14)


def centred_in_place(x):
    for own in [x]:
        own -= own.mean()
    return (x * x).sum()


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        ((np.arange(10) < 6,), lambda x: np.floor(10 * np.mean(x))),
        ((np.arange(10) < 6, np.arange(10) < 3), lambda x, y: np.mean(x) > np.mean(y)),
        ((np.arange(10) / 10,), lambda x: (x > x.mean()).sum()),
        (([0, 0, 0, 0, 1],), lambda x: np.nan_to_num(np.mean(x) / np.std(x))),
        (([0, 0, 0, 0.1, 0.1, 0.1],), lambda x: 1 / np.mean(x)),
        ((np.arange(11.0) - 5,), centred_in_place),
    ],
    ids=["floor", "comparison", "traced comparison", "nan_to_num", "mean of zeros", "in place"],
)
def test_what_agrees_on_the_data_must_agree_on_resamples_too(data, statistic, monkeypatch):
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.ResamplingWarning)
        found, wanted = (
            bootstrap(data, function, n_resamples=999, method="basic", rng=0).bootstrap_distribution
            for function in (statistic, lambda *samples: statistic(*map(np.array, samples)))
        )
    assert_allclose(found, wanted, 1e-12)


def test_a_comparison_of_the_data_themselves_is_still_traced(monkeypatch):
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    calls = []
    bootstrap(
        (X,), lambda x: calls.append(x) or (x > 1).astype(float).sum() / x.std(), n_resamples=999, rng=0
    )
    assert len(calls) < 999


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_statistic_that_draws_its_own_numbers_is_not_frozen(offset, rng):
    options = {"n_resamples": 5000, "method": "basic", "rng": 0}
    result = bootstrap((X + offset,), lambda x: x.mean() + 100 * rng.normal(), **options)
    assert_within(result.standard_error, 100, 100 / 10_000**0.5)


def test_a_share_keeps_numpys_precision():
    result = bootstrap((X,), lambda x: (x > x.mean()).mean(), n_resamples=5000, method="basic", rng=0)
    assert set(result.bootstrap_distribution) <= set(np.arange(31) / 30)


def test_batch_bounds_each_call_and_changes_no_draw():
    shapes = []

    def statistic(x, y, axis):
        shapes.append(np.asarray(x).shape)
        return spread(x) - spread(y)

    whole = bootstrap((X, Y), statistic, n_resamples=100, rng=0)
    assert (100, 30) in shapes
    shapes.clear()
    batched = bootstrap((X, Y), statistic, n_resamples=100, batch=7, rng=0)
    assert max(shape[0] for shape in shapes if len(shape) == 2) == 7
    assert_array_equal(batched.bootstrap_distribution, whole.bootstrap_distribution)


def test_other_sizes_compile_nothing_new(compilations):
    for statistic in (np.mean, spread):
        bootstrap((X,), statistic, n_resamples=100)
        compilations.clear()
        bootstrap((X[:25],), statistic, n_resamples=120)
        assert not compilations


def drawn(**options):
    return bootstrap((X,), np.mean, **{"n_resamples": 50} | options).bootstrap_distribution


@pytest.mark.parametrize(
    "make",
    [
        int,
        np.random.default_rng,
        np.random.SeedSequence,
        np.random.PCG64,
        np.random.RandomState,
        jax.random.key,
    ],
)
def test_any_kind_of_seed_repeats_a_run(make):
    assert_array_equal(drawn(rng=make(3)), drawn(rng=make(3)))
    assert not np.allclose(drawn(rng=make(3)), drawn(rng=make(4)))


def test_the_older_name_and_the_global_generator():
    state = np.random.get_state()
    np.random.seed(3)
    first, second = drawn(), drawn()
    np.random.set_state(state)
    assert_array_equal(first, drawn(random_state=3))
    assert not np.allclose(first, second)


def test_a_run_goes_on_from_an_earlier_one():
    generator = np.random.default_rng(5)
    earlier = bootstrap((X,), np.mean, n_resamples=70, rng=generator)
    assert_array_equal(drawn(rng=generator, bootstrap_result=earlier), drawn(rng=5, n_resamples=120))
    assert len(set(drawn(rng=5, bootstrap_result=earlier))) == 120  # SciPy would repeat the first 50
    theirs = scipy.stats.bootstrap((X,), np.mean, n_resamples=0, bootstrap_result=earlier)
    assert_allclose(theirs.confidence_interval, earlier.confidence_interval)


def test_types_of_data():
    wanted = drawn(rng=0)
    for data in (X, list(X), pd.Series(X), [pd.Series(X, index=np.arange(30)[::-1])], X[None]):
        assert_array_equal(bootstrap(data, np.mean, n_resamples=5e1, rng=0).bootstrap_distribution, wanted)
    single = bootstrap((X.astype(np.float32),), np.mean, n_resamples=50, rng=0)
    assert {a.dtype for a in (*single.confidence_interval, single.bootstrap_distribution)} == {np.dtype("f4")}
    words = np.where(X > 1, "yes", "no")
    shares = bootstrap((words,), lambda w, axis: np.mean(w == "yes", axis), n_resamples=50, rng=0)
    assert_allclose(shares.standard_error, bootstrap((X > 1,), np.mean, n_resamples=50, rng=0).standard_error)


def test_a_statistic_in_integers_gets_its_percentiles():
    result = bootstrap((np.arange(30),), np.sum, n_resamples=999, method="percentile", rng=0)
    assert result.bootstrap_distribution.dtype == np.int64
    assert_allclose(result.confidence_interval, np.quantile(result.bootstrap_distribution, [0.025, 0.975]))


@pytest.mark.parametrize("method", ["BCa", "percentile", "basic"])
def test_constant_data_give_a_point_and_both_warnings(method):
    with pytest.warns(scipy.stats.DegenerateDataWarning, match="not certainty") as caught:
        assert bootstrap(([7.0] * 30,), np.mean, method=method).confidence_interval == (7, 7)
    assert isinstance(caught[0].message, jb.ResamplingWarning)
    assert caught[0].filename == __file__


def test_bca_follows_a_change_of_scale():
    whole, scaled = (bootstrap((np.arange(1.0, 9) * scale,), np.mean, rng=0) for scale in (1, 0.7))
    assert_allclose(scaled.confidence_interval, 0.7 * np.array(whole.confidence_interval))


def test_undefined_replicates_are_counted_and_left_out():
    def gap(y, group, axis):
        with np.errstate(invalid="ignore"):
            return (y * group).sum(axis) / group.sum(axis) - y.mean(axis)

    with pytest.warns(jb.ResamplingWarning, match=r"NaN in [\d,]+ of 9,999"):
        result = bootstrap((X[:10], np.arange(10) < 2), gap, paired=True, method="percentile", rng=0)
    values = result.bootstrap_distribution
    assert_share(np.isnan(values).sum(), 9999, 0.8**10)
    assert_allclose(result.confidence_interval, np.nanquantile(values, [0.025, 0.975]))
    assert_allclose(result.standard_error, np.nanstd(values, ddof=1))


def test_limits_that_cannot_be_had_are_nan_with_scipys_warning():
    data = np.stack([X, np.append(X[1:], np.nan)], axis=1)
    with pytest.warns(scipy.stats.DegenerateDataWarning, match="cannot be calculated"):
        assert (
            np.isnan(bootstrap((data,), np.mean, n_resamples=99).confidence_interval).tolist() == [[0, 1]] * 2
        )
    with pytest.warns(scipy.stats.DegenerateDataWarning, match="one side"):
        assert np.isnan(bootstrap((X,), lambda x: len(set(x)), n_resamples=99).confidence_interval).all()


def test_too_few_resamples_are_named():
    with pytest.warns(jb.ResamplingWarning, match="at least 199"):
        bootstrap((X,), np.mean, n_resamples=19, confidence_level=0.99, rng=0)


def test_bca_of_a_large_sample(monkeypatch, rng):
    """A recognised statistic has the exact jackknife in linear time. Any other loses groups of values."""
    monkeypatch.setattr(_limits, "MOST_DELETIONS", 100)
    for size, statistic, error in (
        (200_000, np.mean, 1e-10),
        (3000, lambda x: np.asarray(x).mean(), 0.4 / 1024),
    ):
        x, quantiles = rng.lognormal(size=size), np.linspace(-1, 1, 2001)
        given = types.SimpleNamespace(bootstrap_distribution=x.mean() + quantiles)
        high = bootstrap((x,), statistic, n_resamples=0, bootstrap_result=given).confidence_interval.high
        z = scipy.stats.norm.ppf([0.975, (high - x.mean() + 1) / 2])
        assert_within(1 / z[0] - 1 / z[1], acceleration_of(x - x.mean()), error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": ()}, "at least one sample"),
        ({"data": (X, [1.0])}, "two or more observations"),
        ({"data": (X, Y[:5]), "paired": True}, "same length"),
        pytest.param({"data": (WIDE[0], WIDE[0, :, :2])}, "do not broadcast", marks=BROADCASTS),
        ({"data": 3}, "sequence of samples"),
        pytest.param({"axis": 1}, "out of bounds", marks=BROADCASTS),
        ({"axis": 0.5}, "axis must be a whole number"),
        ({"vectorized": "yes"}, "vectorized"),
        ({"paired": "yes"}, "paired"),
        ({"n_resamples": -1}, "n_resamples"),
        ({"n_resamples": 9.5}, "n_resamples"),
        ({"n_resamples": 0}, "unless bootstrap_result"),
        ({"batch": 0}, "batch"),
        ({"method": "t"}, "method"),
        ({"alternative": "both"}, "alternative"),
        ({"bootstrap_result": 3}, "bootstrap_distribution"),
        ({"rng": "seed"}, "rng must be"),
        ({"random_state": "seed"}, "random_state"),
        ({"rng": 0, "random_state": 0}, "only rng"),
    ],
)
def test_bad_arguments_raise_what_scipy_raises(options, message):
    arguments = {"data": (X,), "statistic": np.mean} | options
    with pytest.raises((TypeError, ValueError)) as theirs:
        scipy.stats.bootstrap(**arguments)
    with pytest.raises(theirs.type, match=message):
        bootstrap(**arguments)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"confidence_level": 95}, ValueError, "pass 0.95"),
        ({"statistic": jb.stats.mean}, TypeError, "takes weights"),
        ({"statistic": lambda x: 1j}, TypeError, "real numbers"),
        ({"statistic": lambda x, axis: np.ptp(x)}, ValueError, "along axis"),
        ({"statistic": lambda x: 1 // (len(set(x)) // 30)}, ZeroDivisionError, "zero"),
        ({"data": pd.DataFrame({"a": X})}, ValueError, "sequence of samples"),
        ({"bootstrap_result": types.SimpleNamespace(bootstrap_distribution=WIDE)}, ValueError, "same data"),
    ],
)
def test_other_mistakes(options, error, message):
    with pytest.raises(error, match=message):
        bootstrap(**{"data": (X,), "statistic": np.mean, "n_resamples": 50} | options)
