import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage

import jboot as jb
from jboot.cluster._features import Features
from jboot.cluster._groups import Groups
from jboot.cluster._points import Points
from jboot.cluster._tree import FeatureTree
from jboot.cluster._ward import ward
from tests.cluster.support import IRIS, WIDTH, K, blobs, lloyd

BOTH = [jb.cluster.birch, jb.cluster.birch_kmeans]
NONE = Features.of_rows(np.empty((0, WIDTH)))


def total(groups):
    return groups.pool(np.zeros(len(groups), int))


def in_order(centers):
    return centers[np.lexsort(centers.round(8).T)]


@pytest.mark.slow
@given(split=st.integers(1, 149))
def test_the_total_sum_of_squares_of_iris_by_merging_any_split(split):
    first, second = (total(Features.of_rows(part)) for part in np.split(IRIS, [split]))
    for merged in first.merge(second), total(first.followed_by(second)):
        assert merged.squares[0] == pytest.approx(681.3706, abs=1e-8)
        np.testing.assert_allclose(merged.centers[0], IRIS.mean(0))


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), k=st.integers(1, 12))
def test_ward_with_sizes_equals_scipy_on_repeated_rows(seed, k):
    rng = np.random.default_rng(seed)
    x, sizes = rng.normal(size=(40, 3)), rng.integers(1, 6, 40)
    rows = x.repeat(sizes, 0)
    labels = fcluster(linkage(rows, "ward"), k, "maxclust")
    means = np.array([rows[labels == label].mean(0) for label in range(1, k + 1)])
    found = ward(Features(sizes.astype(float), x, np.zeros(40)), k)
    np.testing.assert_allclose(in_order(found.centers), in_order(means), atol=1e-12)


def test_birch_of_few_rows_is_wards_clustering():
    x = blobs(300, 2.0)[0]
    labels = fcluster(linkage(x, "ward"), K, "maxclust")
    found = jb.cluster.birch(x, K, n_steps=0)
    means = np.array([x[labels == label].mean(0) for label in (1, 2, 3)])
    np.testing.assert_allclose(in_order(found.centers), in_order(means))
    assert (found.threshold, found.passes, found.n_steps) == (0, 2, 0)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    threshold=st.sampled_from([0.0, 1.0, 2.2]),
    kind=st.sampled_from(["plain", "sorted", "tied", "heavy"]),
    has_tree=st.booleans(),
)
def test_the_invariants_hold_after_every_chunk(seed, threshold, kind, has_tree):
    x = blobs(1200, seed=seed)[0]
    x = {"sorted": np.sort(x, 0), "tied": (x / 4).round(), "heavy": x**3}.get(kind, x)
    groups = FeatureTree(NONE, 256, threshold, branching=4) if has_tree else Groups(NONE, 256, threshold, 20)
    for stop in (400, 800, 1200):
        groups.insert(x[stop - 400 : stop])
        entries = groups.features
        assert len(entries) <= 256
        assert 1 <= entries.sizes.min() <= entries.sizes.max() <= groups.max_size
        assert entries.radii.max() <= groups.threshold * (1 + 1e-12)
        for level in groups.levels() if has_tree else [entries]:
            assert level.sizes.sum() == stop
            np.testing.assert_allclose(total(level).centers[0], x[:stop].mean(0), atol=1e-9)
            np.testing.assert_allclose(total(level).squares[0], stop * x[:stop].var(0).sum())
        if has_tree:
            assert not groups.parents[-1].any()
            assert all(1 <= count <= 4 for parents in groups.parents for count in np.bincount(parents))
            assert list(map(len, groups.parents)) == list(map(len, groups.levels()))


def along_an_axis(*values):
    return np.outer(values, np.eye(WIDTH)[0])


def test_an_entry_absorbs_by_its_radius_afterwards():
    tree = FeatureTree(NONE, 256, 1.0)
    for row in along_an_axis(0, 1.9, 2.9, 30):  # the first three would have a radius of 1.2
        tree.insert(row[None])
    assert tree.features.sizes.tolist() == [2, 1, 1]


def test_a_row_goes_to_the_nearest_group_that_can_take_it():
    groups = Groups(NONE, 256, 1.0, 2)
    for rows in (0, 2.5), (0.1, 0.9), (9,):
        groups.insert(along_an_axis(*rows))
    np.testing.assert_allclose(groups.features.centers[:, 0], [0.05, 1.7, 9])


def test_the_sample_that_goes_first_is_not_inserted_again(rng):
    x, groups = blobs(5000)[0], Groups(NONE, 256, 0.0)
    groups.read(Points.read(x), rng)
    assert groups.features.sizes.sum() == len(x)
    np.testing.assert_allclose(total(groups.features).centers[0], x.mean(0))


@pytest.mark.parametrize("clusterer", BOTH)
def test_each_closing_step_is_lloyds_and_takes_a_pass(clusterer):
    x = blobs(3000, 1.0)[0]
    before, after = (clusterer(x, K, key=0, max_groups=256, n_steps=n_steps) for n_steps in (0, 1))
    np.testing.assert_allclose(after.centers, [x[before.labels == j].mean(0) for j in range(K)])
    assert after.cost < before.cost
    assert after.passes == pytest.approx(before.passes + 1)


@pytest.mark.slow
@pytest.mark.parametrize("clusterer", BOTH)
def test_the_default_threshold_on_sorted_clusters_that_overlap_in_many_dimensions(clusterer):
    x, truth = blobs(3000, 4.0, width=60)  # the gaps are 5.7, and each radius is 7.7
    best = lloyd(x, 4.0 * np.eye(K, 60))[2]
    assert clusterer(x[np.argsort(truth)], K, key=0, max_groups=256).cost < 1.001 * best


@pytest.mark.parametrize("clusterer", BOTH)
def test_a_few_far_rows_get_a_cluster_of_their_own(clusterer, rng):
    x = rng.normal(size=(6000, WIDTH))
    x[:3000] += 10
    x[-2:] += 1000
    assert sorted(clusterer(x, K, key=0, max_groups=256).sizes) == [2, 2998, 3000]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 100}, "threshold=100 leaves 1 groups, too few for k=3"),
        ({"threshold": -1}, "threshold is a radius"),
        ({"threshold": np.nan}, "threshold is a radius"),
        ({"max_groups": 5}, "max_groups must be at least 6"),
        ({"max_groups": 10**6}, "limit of 16,384"),
        ({"branching": 2}, "branching must be at least 3"),
        ({"n_steps": -1}, "n_steps"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jb.cluster.birch(blobs(50)[0], K, **options)
