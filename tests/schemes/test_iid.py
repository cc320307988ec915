import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jboot as jb
from jboot.schemes import IID
from tests.helpers import MEANS, acceleration_of, assert_within, host_mean, plain_mean, weighted_mean

X = np.random.default_rng(1).exponential(size=36)
CLUSTERS = np.random.default_rng(2).permutation(np.repeat(np.arange(9), [2, 3, 4, 5, 6, 4, 4, 5, 3]))
STRATA = CLUSTERS % 2
WEIGHTS = np.random.default_rng(3).uniform(0.5, 3, 36)
SCHEMES = {
    "strata": {"strata": STRATA},
    "clusters": {"clusters": CLUSTERS},
    "even clusters": {"clusters": np.arange(36) % 9},
    "weights": {"weights": WEIGHTS},
    "strata, clusters": {"strata": STRATA, "clusters": CLUSTERS},
    "strata, weights": {"strata": STRATA, "weights": WEIGHTS},
    "all": {"strata": STRATA, "clusters": CLUSTERS, "weights": WEIGHTS},
}


def run(statistic=jb.stats.mean, data=X, n_resamples=200, **scheme):
    return jb.bootstrap(data, statistic, key=0, n_resamples=n_resamples, scheme=IID(**scheme))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_weights_follow_the_design_and_give_the_replicates(scheme):
    r = run(**scheme)
    w, given = r.weights(slice(None)), scheme.get("weights", np.ones(36))
    np.testing.assert_allclose(r.replicates, w @ X / w.sum(1))
    np.testing.assert_allclose(r.estimate, np.average(X, weights=given))
    counts = w / (given / given.mean())
    np.testing.assert_allclose(counts, counts.round(), atol=1e-12)
    _, first, units = np.unique(scheme.get("clusters", np.arange(36)), return_index=True, return_inverse=True)
    np.testing.assert_allclose(counts, counts[:, first][:, units])
    strata = scheme.get("strata", np.zeros(36))[first]
    for stratum in np.unique(strata):
        np.testing.assert_allclose(counts[:, first][:, strata == stratum].sum(1), (strata == stratum).sum())


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_every_form_of_a_statistic_gives_the_same_result(scheme):
    expected = run(**scheme)
    for statistic in [weighted_mean] + ([] if "weights" in scheme else [plain_mean, host_mean]):
        r = run(statistic, **scheme)
        np.testing.assert_allclose(r.replicates, expected.replicates)
        if statistic is weighted_mean or "strata" not in scheme:  # fewer rows cannot keep the strata's shares
            np.testing.assert_allclose(r.acceleration, expected.acceleration)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_the_variance_of_a_total_has_its_closed_form(scheme):
    r = run(jb.weighted(lambda x, w: w @ x), n_resamples=40_000, **scheme)
    given = scheme.get("weights", np.ones(36))
    units, strata = scheme.get("clusters", np.arange(36)), scheme.get("strata", np.zeros(36))
    totals = pd.Series(X * given / given.mean()).groupby([strata, units]).sum()
    influence = (totals - totals.groupby(level=0).transform("mean")).to_numpy()
    assert_within(r.standard_error, np.sqrt((influence**2).sum()), r.monte_carlo_error)
    assert_within(r.bias, 0, r.standard_error / 200)
    if "strata" in scheme:  # a deletion's weight goes to its stratum, so a total's jackknife is exact
        assert r.acceleration == pytest.approx(acceleration_of(influence))


@pytest.mark.parametrize("statistic", [jb.stats.median, jb.stats.spearman, jb.stats.trimmed_mean(0.2)])
def test_order_statistics_follow_clusters(statistic):
    data = np.c_[X, X + WEIGHTS]
    r = run(statistic, data, 20, clusters=CLUSTERS, strata=STRATA)
    np.testing.assert_allclose(r.replicates, [statistic(data, w) for w in r.weights(slice(None))])


@pytest.mark.parametrize(
    "convert",
    [
        lambda codes: [f"site {code}" for code in codes],
        lambda codes: np.array([f"é{9 - code}" for code in codes]),
        lambda codes: pd.Categorical(codes, categories=range(20)),
        lambda codes: pd.Series(codes, index=range(100, 64, -1)).astype("string"),
        lambda codes: pl.Series(codes.astype(str)).cast(pl.Categorical),
        lambda codes: np.datetime64("2020-01-01") + codes,
        lambda codes: codes * 2**32 + 1,
        lambda codes: [2**70 + int(code) for code in codes],
        jnp.asarray,
    ],
)
def test_the_type_of_the_labels_changes_nothing(convert):
    found = run(clusters=convert(CLUSTERS), strata=convert(STRATA))
    np.testing.assert_array_equal(found.replicates, run(clusters=CLUSTERS, strata=STRATA).replicates)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_columns_can_be_named(frame):
    data = frame({"user": [f"u{c}" for c in CLUSTERS], "x": X, "country": STRATA, "w": WEIGHTS})
    r = run(data=data, clusters="user", strata="country", weights="w")
    assert r.labels == ("x",)
    np.testing.assert_allclose(jax.tree.leaves(r.replicates)[0].ravel(), run(**SCHEMES["all"]).replicates)


def test_two_large_ids_are_two_clusters():
    assert set(run(data=[0.0, 1.0], clusters=[2**32 + 1, 1]).replicates) == {0, 0.5, 1}


@pytest.mark.parametrize(
    ("frame", "statistic"),
    [
        (pd.DataFrame, lambda d: d.groupby("id")["y"].mean().mean()),
        (pl.DataFrame, lambda d: d.group_by("id").mean()["y"].mean()),
        (dict, lambda d: np.mean([d["y"][d["id"] == label].mean() for label in set(d["id"])])),
    ],
)
def test_a_cluster_drawn_twice_is_two_clusters(frame, statistic):
    r = run(statistic, frame({"id": list("AABBCC"), "y": [1.0, 1, 2, 2, 6, 6]}), 60, clusters="id")
    drawn_a_a_c = (r.weights(slice(None)) == [2, 2, 0, 0, 1, 1]).all(1)
    assert drawn_a_a_c.any()
    np.testing.assert_allclose(r.replicates[drawn_a_a_c], 8 / 3)


def test_a_traced_statistic_sees_a_cluster_drawn_twice_as_two():
    data = {"id": np.repeat([0, 1, 2], 2), "y": np.array([1.0, 1, 2, 2, 6, 6])}
    r = run(lambda d: jax.ops.segment_max(d["y"], d["id"], 3).mean(), data, clusters="id")
    assert r.engine == "compiled"
    np.testing.assert_allclose(r.replicates, r.weights(slice(None)) @ data["y"] / 6)


@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_a_stratum_of_one_row_is_always_drawn(statistic):
    r = run(statistic, np.array([100.0, 1, 2, 4]), 2000, strata=[0, 1, 1, 1])
    assert (r.weights(slice(None))[:, 0] == 1).all()
    assert r.acceleration == pytest.approx(acceleration_of(np.array([1, 2, 4]) - 7 / 3))


@pytest.mark.slow
def test_independent_samples_take_their_own_labels():
    r = run(data=jb.Independent(X, X[:6]), clusters=jb.Independent(CLUSTERS, None))
    first, second = r.weights(slice(None))
    np.testing.assert_array_equal(first, run(clusters=CLUSTERS).weights(slice(None)))
    assert (second.sum(1) == 6).all()


@pytest.mark.slow
def test_a_scheme_passes_through_jit(x64):
    def error(x, scheme):
        return jb.bootstrap(x, jb.stats.mean, key=0, n_resamples=200, scheme=scheme).standard_error

    assert jax.jit(error)(X, IID(**SCHEMES["all"])) == pytest.approx(run(**SCHEMES["all"]).standard_error)
    with pytest.raises(TypeError, match="strata are traced"):
        jax.jit(lambda labels: error(X, IID(strata=labels)))(STRATA)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({"strata": STRATA[1:]}, "one value for each of the 36 rows"),
        ({"strata": "site"}, "no named columns"),
        ({"clusters": np.zeros(36)}, "only one cluster"),
        ({"clusters": CLUSTERS, "strata": np.arange(36) % 2}, "more than one stratum"),
        ({"clusters": [None, *CLUSTERS[1:]]}, "clusters has a missing value"),
        ({"weights": WEIGHTS - 1}, "not negative"),
        ({"weights": np.zeros(36)}, "all zero"),
    ],
)
def test_a_bad_scheme_is_refused(scheme, message):
    with pytest.raises(ValueError, match=message):
        run(**scheme)


def test_sampling_weights_are_never_ignored():
    with pytest.raises(ValueError, match="need a weighted statistic"):
        run(plain_mean, weights=WEIGHTS)
