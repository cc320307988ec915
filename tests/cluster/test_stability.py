import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN, KMeans

import jboot as jb
from jboot._arrays.precision import DOUBLE
from jboot.cluster._kmeans import fit_kmeans
from jboot.cluster._refits import KMeansRefits
from jboot.schemes._units import plan_of
from tests.cluster.support import WIDTH, K, assert_same_partition, blobs, lloyd
from tests.helpers import assert_share, assert_within

X, TRUTH = blobs(60, 2.5)
LINE = np.array([0.0, 1, 3, 7, 8])


def above_the_mean(x):
    return np.asarray(x > x.mean(), int)


def hennig(old, new, picks):
    """By sets, as in the paper."""
    others = [set(picks[new == label]) for label in set(new) - {-1}]
    owns = [set(np.flatnonzero(old == label)) & set(picks) for label in sorted(set(old) - {-1})]
    return [max([0, *(len(a & b) / len(a | b) for b in others)]) if a else np.nan for a in owns]


@pytest.fixture(scope="module")
def compiled():
    return jb.cluster.stability(X, K, key=0, n_resamples=200)


def test_the_mean_and_its_error_against_all_resamples():
    every = np.array(list(itertools.product(range(5), repeat=5)))
    exact = np.array([hennig(above_the_mean(LINE), above_the_mean(LINE[picks]), picks) for picks in every])
    found = jb.cluster.stability(LINE, above_the_mean, key=0, n_resamples=1500)
    present = np.isfinite(found.replicates).sum(0)
    error = np.nanstd(exact, 0) / present**0.5
    assert_within(found.jaccard, np.nanmean(exact, 0), error)
    np.testing.assert_allclose(found.monte_carlo_error, np.nanstd(found.replicates, 0, ddof=1) / present**0.5)
    assert_share(present, 1500, 1 - np.array([0.4, 0.6]) ** 5)
    assert_share(found.dissolved * present, present, (exact <= 0.5).sum(0) / np.isfinite(exact).sum(0))


def test_noise_is_no_cluster():
    seen, estimator = [], DBSCAN(eps=2.0, min_samples=4)

    def noted(frame):
        seen.append((frame["row"].to_numpy(), estimator.fit_predict(frame.drop(columns="row"))))
        return seen[-1][1]

    x = blobs(60, 6.0)[0]
    found = jb.cluster.stability(pd.DataFrame(x).assign(row=range(60)), noted, key=0, n_resamples=20)
    (_, old), *resamples = seen
    assert (found.labels == -1).any()
    assert found.clusters == tuple(range(old.max() + 1))
    np.testing.assert_allclose(found.replicates, [hennig(old, new, picks) for picks, new in resamples])
    for rows, metric in (x, "euclidean"), (cdist(x, x), "precomputed"):
        own = DBSCAN(eps=2.0, min_samples=4, metric=metric)
        np.testing.assert_array_equal(
            jb.cluster.stability(rows, own, key=0, n_resamples=20).replicates, found.replicates
        )
        assert not hasattr(own, "labels_")


def test_weights_act_as_repeated_rows(rng):
    weights = rng.integers(4, size=len(X))
    centers, labels = fit_kmeans(X, weights.astype(float), np.zeros(2, np.uint32), K)
    expected = lloyd(X.repeat(weights, 0), centers)
    np.testing.assert_allclose(centers, expected[0])
    np.testing.assert_array_equal(labels.repeat(weights), expected[1])


@pytest.mark.slow
def test_batched_kmeans_agrees_with_scikit_learn_on_the_same_resamples(compiled):
    peer = jb.cluster.stability(
        X, KMeans(K, n_init=10, random_state=0), key=0, n_resamples=25, labels=compiled.labels
    )
    gaps = compiled.replicates[:25] - peer.replicates
    assert (compiled.engine, peer.engine) == ("compiled", "host")
    assert (np.abs(gaps).max(1) < 1e-12).mean() > 0.5  # both have then found the best minimum
    assert_within(gaps.mean(0), 0, gaps.std(0, ddof=1) / 25**0.5)


@pytest.mark.slow
def test_real_clusters_are_stable_and_cuts_through_one_are_not():
    x, truth = blobs(60)
    clear, none = (
        jb.cluster.stability(rows, K, key=0, n_resamples=200) for rows in (x + 1e9, blobs(60, 0.0)[0])
    )
    assert_same_partition(clear.labels, truth)
    assert (clear.jaccard.tolist(), clear.monte_carlo_error.tolist()) == ([1] * K, [0] * K)
    assert none.jaccard.max() < 0.75


@pytest.mark.slow
def test_a_replicate_depends_on_the_key_and_its_number_alone(compiled):
    mesh = jax.make_mesh((jax.device_count(),), ("resamples",))
    again = jb.cluster.stability(X, K, key=compiled.key, n_resamples=20, batch_size=7, mesh=mesh)
    np.testing.assert_array_equal(again.replicates, compiled.replicates[:20])


@pytest.mark.slow
def test_a_shorter_run_has_the_same_first_replicates(compiled):
    again = jb.cluster.stability(X, K, key=0, n_resamples=150)
    np.testing.assert_array_equal(again.replicates, compiled.replicates[:150])


def test_the_refits_lower_for_cuda():
    task = KMeansRefits(plan_of(len(X), "X"), X, TRUTH.astype(np.int32), K, K, 2)
    with DOUBLE.scope():
        traced = jax.jit(lambda task, seeds: task(seeds)).trace(task, np.zeros((4, 1, 2), np.uint32))
        assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_clusterer_of_jboot_and_labels_that_are_text():
    x, truth = blobs(60)
    labels = pd.Series(np.array(["<b>", "b", "c"])[truth])
    found = jb.cluster.stability(
        x, lambda rows: jb.cluster.fekm(rows, K), key=0, n_resamples=5, labels=labels
    )
    assert found.jaccard.tolist() == [1] * K
    assert np.array(found.clusters)[found.labels].tolist() == labels.tolist()
    assert "&lt;b&gt;" in found._repr_html_()
    assert found.summary().to_dict()["jaccard"] == [1] * K


def test_labels_may_be_a_clustering_or_names_with_noise():
    found = jb.cluster.fekm(X, K, key=0)
    judged = jb.cluster.stability(X[:, 0], above_the_mean, key=0, n_resamples=20, labels=found)
    np.testing.assert_array_equal(judged.labels, found.labels)
    named = jb.cluster.stability(LINE, above_the_mean, key=0, n_resamples=20, labels=["a", "a", -1, "b", "b"])
    assert (named.clusters, named.labels.tolist()) == (("a", "b"), [0, 0, -1, 1, 1])


def test_a_failed_resample_is_counted_and_left_out():
    def picky(x):
        if x[0] == 8:
            raise ValueError("not that one")
        return x > 5

    with pytest.warns(jb.ResamplingWarning, match="failed in .* not that one") as warned:
        found = jb.cluster.stability(LINE, picky, key=0, n_resamples=500)
    assert (len(warned), found.jaccard.tolist()) == (1, [1, 1])
    assert found.n_failed == np.isnan(found.replicates).all(1).sum()
    assert_share(found.n_failed, 500, 0.2)


@pytest.mark.slow
def test_too_few_distinct_rows_for_kmeans():
    with pytest.warns(jb.ResamplingWarning, match="found 1 clusters, not 3"):
        assert jb.cluster.stability(np.ones((60, WIDTH)), K, key=0, n_resamples=200).jaccard.tolist() == [1]


@pytest.mark.parametrize(
    ("clusterer", "options", "error", "message"),
    [
        (KMeans, {}, TypeError, "an instance of an estimator"),
        (TRUTH, {}, TypeError, "as labels="),
        (61, {}, ValueError, "clusterer=61 is more than the 60 rows"),
        (DBSCAN(metric="precomputed"), {}, ValueError, r"must be square .* \(60, 6\)"),
        (K, {"labels": TRUTH[1:]}, TypeError, "one label for each of the 60 rows"),
        (K, {"labels": TRUTH * np.nan}, ValueError, "missing for row 0"),
        (K, {"n_resamples": 1}, ValueError, "at least 2"),
        (lambda x: x, {}, TypeError, "one label for each"),
        (lambda x: np.full(len(x), -1), {}, ValueError, "no cluster to judge"),
        (lambda x: 1 / 0, {"labels": TRUTH}, ZeroDivisionError, "on every resample"),
        (len, {"n_starts": 3}, ValueError, "n_starts applies only"),
    ],
)
def test_bad_options(clusterer, options, error, message):
    with pytest.raises(error, match=message):
        jb.cluster.stability(X, clusterer, key=0, **options)


@pytest.mark.parametrize(
    "clusterer", [K, lambda rows: rows[:, 0] > rows[:, 0].mean()], ids=["compiled", "host"]
)
def test_a_checkpoint_resumes_to_the_same_replicates_and_refuses_other_clusters(clusterer, tmp_path):
    options = {"checkpoint": tmp_path / "run", "n_resamples": 40}
    jb.cluster.stability(X, clusterer, key=0, **options | {"n_resamples": 20})
    resumed = jb.cluster.stability(X, clusterer, **options)
    whole = jb.cluster.stability(X, clusterer, key=0, n_resamples=40)
    np.testing.assert_array_equal(resumed.replicates, whole.replicates)
    with pytest.raises(ValueError, match="differs in its clusters"):
        jb.cluster.stability(X, clusterer, labels=np.arange(len(X)) % 2, **options)
    with pytest.raises(ValueError, match="differs in its data"):
        jb.cluster.stability(X + 1, clusterer, **options)
