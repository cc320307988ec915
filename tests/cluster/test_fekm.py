import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

import jboot as jb
from jboot.cluster import _points, _stages
from jboot.cluster._distances import nearest, nearest_if_clear
from tests.cluster.support import IRIS, WIDTH, K, assert_same_partition, blobs, lloyd
from tests.helpers import uncautioned


def assert_is_lloyd(x, start, **options):
    centers, labels, cost, n_steps = lloyd(x, start)
    with uncautioned():
        found = jb.cluster.fekm(x, len(start), init=start, **options)
    np.testing.assert_allclose(found.centers, centers, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(found.labels, labels)
    assert (found.cost, found.n_steps) == (pytest.approx(cost, rel=1e-10), n_steps)
    return found


@pytest.mark.parametrize("sample_size", [None, 30])
def test_iris_from_the_first_row_of_each_species(sample_size):
    found = jb.cluster.fekm(IRIS, 3, init=IRIS[[0, 50, 100]], key=0, sample_size=sample_size)
    assert found.cost == pytest.approx(78.851441, abs=1e-6)
    assert found.sizes.tolist() == [50, 62, 38]


@pytest.mark.slow
@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(20, 600),
    gap=st.sampled_from([0.0, 2.0, 6.0]),
    sample_size=st.integers(K, 150),
    kind=st.sampled_from(["plain", "sorted", "tied", "heavy", "far start"]),
)
def test_it_equals_lloyd_from_the_same_start(seed, n, gap, sample_size, kind):
    x = blobs(n, gap, seed=seed)[0]
    x = {"sorted": np.sort(x, 0), "tied": x.round(), "heavy": x**3}.get(kind, x)
    start = x[np.random.default_rng(seed).choice(n, K, replace=False)]
    start[0] += 100 * (kind == "far start")
    assert_is_lloyd(x, start, key=seed, sample_size=sample_size)


@pytest.mark.parametrize("sample_size", [None, 40])
@pytest.mark.parametrize("kind", ["far rows", "far rows that cancel", "far start", "scales"])
def test_it_equals_lloyd_across_many_orders_of_magnitude(kind, sample_size):
    x, truth = blobs(120, 3.0)
    if kind == "far rows":  # their distances from the centres agree to 13 digits
        x[-3:] *= 1e13
    elif kind == "far rows that cancel":  # no move is visible beside their cluster's radius
        x[:, -1] = 0
        x[-2:, -1] = 2.0**60, -(2.0**60)
    elif kind == "scales":
        x *= np.array([1e-9, 1e-3, 1e5])[truth, None]
    start = x[truth == 0][:K] + 1e13 * (kind == "far start")
    centers, labels, cost, n_steps = lloyd(x, start)
    with uncautioned():
        found = jb.cluster.fekm(x, K, init=start, key=0, sample_size=sample_size)
    np.testing.assert_array_equal(found.labels, labels)
    np.testing.assert_allclose(found.centers, centers, rtol=1e-10)
    assert (found.cost, found.n_steps) == (pytest.approx(cost, rel=1e-10), n_steps)


def test_an_empty_cluster_keeps_its_exact_centre_in_a_replay():
    x = blobs(200)[0]
    centers = 10 * np.eye(K, WIDTH) + [[0], [0], [100]]
    survey = _stages.Survey(_points.Points.read(x), [_stages.Stage(centers + 0.001, np.ones(K))], 0.01)
    np.testing.assert_array_equal(survey.step(centers, 0)[1].centers[2], centers[2])


def test_it_equals_scikit_learn_in_fewer_passes_over_many_chunks(monkeypatch):
    monkeypatch.setattr(_points, "_CHUNK_CELLS", 2**14)
    x, truth = blobs(20_000, 3.0)
    start = x[truth == 0][:K]
    found = assert_is_lloyd(x, start, key=0, sample_size=4000)
    peer = KMeans(K, init=start, tol=0).fit(x)
    np.testing.assert_allclose(found.centers, peer.cluster_centers_, rtol=0, atol=1e-10)
    assert found.passes < peer.n_iter_


def test_radii_shrink_when_the_boundary_outgrows_its_room():
    x = blobs(3000, 1.0)[0]
    stages = [_stages.Stage(centers, np.ones(K)) for centers in (x[:K], x[:K] + 0.1)]
    survey = _stages.Survey(_points.Points.read(x), stages, 0.5)
    assert 0 < survey.share < 0.5
    assert 0 < len(survey._kept[0][0]) <= 0.2 * len(x)
    for place, stage in enumerate(stages):
        moved = stage.centers + 0.9 * survey.share / WIDTH**0.5
        assert survey.place_of(moved) == place
        np.testing.assert_array_equal(survey.step(moved, place)[1].sizes, np.bincount(nearest(x, moved)))


def test_most_rows_tied_between_two_centres():
    x = np.zeros((1000, WIDTH))
    x[:, 0] = np.repeat([-1, 0, 1, 9], [100, 700, 100, 100])
    assert_is_lloyd(x, x[[0, 800, 900]], key=0, sample_size=100)


@pytest.mark.parametrize("key", range(4))
def test_rows_on_a_line_from_centres_that_coincide(key, rng):
    x = np.outer(rng.normal(size=500).round(), np.eye(WIDTH)[0])
    assert_is_lloyd(x, np.zeros((K, WIDTH)), key=key, sample_size=50)


def test_a_boundary_point_is_the_one_of_the_triangle_inequality(rng):
    x, centers, radii = rng.normal(size=(700, WIDTH)), rng.normal(size=(K, WIDTH)), np.array([0.1, 0.3, 0])
    distances = np.linalg.norm(x[:, None] - centers, axis=2)
    own = distances.argmin(1)
    n_rivals = (distances - distances.min(1, keepdims=True) < radii[own, None] + radii).sum(1)
    is_clear = n_rivals == (radii[own] > 0)
    np.testing.assert_array_equal(nearest_if_clear(x, centers, radii), np.where(is_clear, own, -1))


@pytest.mark.parametrize("init", ["ward", "k-means++"])
def test_its_own_start_takes_one_pass_on_clear_clusters(init):
    x, truth = blobs(5000)
    found = jb.cluster.fekm(x, K, init=init, key=0, sample_size=250)
    assert_same_partition(found.labels, truth)
    assert found.passes == 1.05


def test_an_empty_cluster_keeps_its_centre_and_warns():
    start = np.vstack([IRIS[[0, 100]], np.full(4, 99)])
    with pytest.warns(jb.ResamplingWarning, match="1 of the 3 clusters are empty"):
        assert jb.cluster.fekm(IRIS, 3, init=start).centers[2].tolist() == [99] * 4


def test_stopping_early():
    with pytest.warns(jb.ResamplingWarning, match="max_steps=2"):
        found = jb.cluster.fekm(IRIS, 3, init=IRIS[:3], max_steps=2)
    peer = KMeans(3, init=IRIS[:3], max_iter=2).fit(IRIS)
    np.testing.assert_allclose(found.centers, peer.cluster_centers_)
    assert found.cost == pytest.approx(peer.inertia_)
    rough, exact = (jb.cluster.fekm(IRIS, 3, init=IRIS[:3], tolerance=t) for t in (0.1, 0))
    assert rough.n_steps < exact.n_steps


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": IRIS[:2]}, r"init must have shape \(3, 4\)"),
        ({"init": "random"}, "init must be one of"),
        ({"init": IRIS[:3] * np.nan}, "init has nan in row 0"),
        ({"init": pd.DataFrame(IRIS[:3], columns=list("dcba"))}, "init has the columns"),
        ({"sample_size": 2}, "sample_size must be at least 3"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jb.cluster.fekm(pd.DataFrame(IRIS, columns=list("abcd")), 3, **options)
