import itertools
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jboot as jb
from jboot.cluster import _clarans, _points
from jboot.cluster._dissimilarity import METRICS, read_metric
from jboot.cluster._representatives import _coordinates, _leaves, representatives
from jboot.cluster._swaps import default_neighbors, descend
from tests.cluster.support import IRIS, WIDTH, K, assert_same_partition, blobs, watched
from tests.helpers import assert_within

TABLE = cdist(IRIS, IRIS)


def test_the_best_medoids_of_iris():
    triples = np.full((150,) * 3, np.inf)
    for i, j in itertools.combinations(range(150), 2):
        triples[i, j, j:] = np.minimum(np.minimum(TABLE[i], TABLE[j]), TABLE[j:]).sum(1)
    assert np.unravel_index(triples.argmin(), triples.shape) == (7, 78, 112)
    found = jb.cluster.clarans(IRIS, 3, key=0, n_starts=30)
    assert found.medoids.tolist() == [7, 78, 112]
    assert found.cost == pytest.approx(98.131155, abs=1e-6) == triples.min()
    np.testing.assert_array_equal(found.centers, IRIS[[7, 78, 112]])


@pytest.mark.slow
def test_the_median_cost_of_a_hundred_runs_on_iris():
    costs = [jb.cluster.clarans(TABLE, 3, key=key, metric="precomputed").cost for key in range(100)]
    assert 98.131154 < np.median(costs) < 100


def one_at_a_time(table, k, max_neighbors, rng):
    order, failures = rng.permutation(len(table)), 0
    while failures < max_neighbors:
        trial, pair = order.copy(), [rng.integers(k), rng.integers(k, len(table))]
        trial[pair] = order[pair[::-1]]
        gains = table[trial[:k]].min(0).sum() < table[order[:k]].min(0).sum() - 1e-9
        order, failures = (trial, 0) if gains else (order, failures + 1)
    return table[order[:k]].min(0).sum()


def test_batches_of_swaps_have_the_law_of_single_swaps(rng):
    table, runs = TABLE[::6, ::6], range(600)
    plain = [one_at_a_time(table, 3, 6, rng) for _ in runs]
    batched = [descend(table.__getitem__, np.ones(25), 3, 6, rng)[0] for _ in runs]
    assert_within(np.mean(batched), np.mean(plain), np.std(plain) / 600**0.5, np.std(batched) / 600**0.5)


def test_a_patient_search_ends_where_no_swap_gains(rng):
    table, weights = TABLE[::5, ::5], rng.integers(1, 9, 30).astype(float)
    cost, medoids, _ = descend(table.__getitem__, weights, 5, 3000, rng)
    assert cost == pytest.approx(table[medoids].min(0) @ weights)
    for slot in range(5):
        assert (np.minimum(table, table[np.delete(medoids, slot)].min(0)) @ weights).min() > cost - 1e-9


def test_the_default_patience():
    assert (default_neighbors(150, 3), default_neighbors(8010, 10)) == (250, 1000)


@pytest.mark.parametrize("name", METRICS)
def test_a_named_metric_equals_scipys(name, rng):
    x = rng.integers(-1, 3, size=(40, WIDTH)) + 5.0 * np.eye(WIDTH)[0]
    expected = cdist(x[:20], x, name.replace("manhattan", "cityblock"))
    np.testing.assert_allclose(read_metric(name)(x[:20], x), expected, atol=1e-12)


def test_a_name_a_function_and_a_table_give_one_result():
    x = blobs(60, 2.0)[0]
    table = cdist(x, x, "cityblock")
    metrics = "manhattan", lambda a, b: jnp.abs(a - b).sum(), lambda a, b: float(np.abs(a - b).sum())
    given = jb.cluster.clarans(table, K, key=1, metric="precomputed")
    assert given.centers is None
    assert given.cost == pytest.approx(table[given.medoids].min(0).sum())
    for metric in metrics:
        found = jb.cluster.clarans(x, K, key=1, metric=metric)
        assert (found.medoids.tolist(), found.cost) == (given.medoids.tolist(), pytest.approx(given.cost))
        np.testing.assert_array_equal(found.labels, given.labels)


def test_the_medoid_comes_first_in_a_dissimilarity_that_is_not_symmetric():
    x = np.arange(5.0)
    table = np.maximum(x[:, None] - x, 100 * (x - x[:, None]))
    assert jb.cluster.clarans(table, 1, key=0, metric="precomputed").medoids.tolist() == [4]
    found = jb.cluster.clarans(x, 1, key=0, metric=lambda a, b: max(a[0] - b[0], 100 * (b[0] - a[0])))
    assert found.medoids.tolist() == [4]


def test_a_search_by_passes_gives_what_one_in_memory_does(monkeypatch):
    x = watched(blobs(200, 2.0)[0])
    held = jb.cluster.clarans(x, K, key=0)
    monkeypatch.setattr(_clarans, "_HELD_CELLS", 0)
    monkeypatch.setattr(_clarans, "_MOST_TABULATED_ROWS", 0)
    x.reads.clear()
    read = jb.cluster.clarans(x, K, key=0)
    assert (read.medoids.tolist(), read.cost) == (held.medoids.tolist(), held.cost)
    assert held.passes == 1 < read.passes == sum(x.reads) / len(x)


def test_wide_rows_are_not_all_held_to_tabulate_them(monkeypatch):
    x = watched(blobs(200, 2.0)[0])
    held = jb.cluster.clarans(x, K, key=0)
    monkeypatch.setattr(_clarans, "_HELD_CELLS", 70 * WIDTH)
    monkeypatch.setattr(_points.Points, "chunk_size", 70)
    x.reads.clear()
    assert jb.cluster.clarans(x, K, key=0).medoids.tolist() == held.medoids.tolist()
    assert max(x.reads) == 70


def test_a_representative_is_the_most_central_row_of_its_leaf():
    x = blobs(600)[0]
    leaves, (places, weights) = _leaves(_coordinates(x), 20), representatives(x, 30)
    assert 30 <= len(places) == leaves.max() + 1
    assert weights.sum() == len(x)
    for leaf, place in enumerate(places):
        members = np.flatnonzero(leaves == leaf)
        assert len(members) == weights[leaf] <= 20
        assert place == members[np.linalg.norm(x[members] - x[members].mean(0), axis=1).argmin()]


@pytest.mark.parametrize("kind", ["one column", "constant columns", "wide", "huge", "tiny", "outlier"])
def test_leaves_keep_clusters_apart(kind):
    x, truth = blobs(400, 30.0, width=300 if kind == "wide" else WIDTH)
    x = {
        "one column": x[:, :1] - x[:, 1:2],
        "constant columns": np.hstack([x, 0 * x]),
        "huge": x * 1e90,
        "tiny": x * 1e-90,
        "outlier": np.vstack([x[:-1], 1e90 + x[-1]]),
    }.get(kind, x)
    leaves = _leaves(_coordinates(x), 10)
    assert sum(np.bincount(truth[leaves == leaf]).max() for leaf in np.unique(leaves)) > 0.95 * len(x)


def test_large_data_are_searched_among_representatives():
    x, truth = blobs(12_000)
    found = jb.cluster.clarans(x, K, key=0, sample_size=1200)
    assert_same_partition(found.labels, truth)
    assert found.cost == pytest.approx(cdist(x, x[found.medoids]).min(1).sum())
    assert found.passes == 1.1


def test_only_representatives_need_rtree(monkeypatch):
    monkeypatch.setitem(sys.modules, "rtree.index", None)
    assert jb.cluster.clarans(IRIS, 3, key=0).passes == 1
    with pytest.raises(ImportError, match="pip install rtree"):
        jb.cluster.clarans(blobs(10_001)[0], K)


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (IRIS, {"metric": "l7"}, ValueError, "metric must be one of"),
        (IRIS, {"metric": TABLE}, TypeError, "metric='precomputed'"),
        (IRIS, {"metric": lambda a, b: a - b}, TypeError, "one number for two rows"),
        (IRIS, {"metric": lambda a, b: np.asarray(a) - b}, TypeError, "one number for two rows"),
        (IRIS, {"metric": lambda a, b: a.nothing}, AttributeError, "nothing"),
        (IRIS[:9], {"metric": lambda a, b: -1.0}, ValueError, "rows 0 and 0 is -1"),
        (np.eye(4, WIDTH, -1), {"metric": "cosine"}, ValueError, "rows 0 and 0 is nan"),
        (IRIS, {"metric": "precomputed"}, ValueError, "must be square"),
        (np.exp(-TABLE), {"metric": "precomputed"}, ValueError, "not similarities"),
        (TABLE, {"metric": "precomputed", "representatives": True}, ValueError, "need coordinates"),
        (IRIS, {"representatives": False, "sample_size": 50}, ValueError, "sample_size applies only"),
        (IRIS, {"sample_size": 4}, ValueError, "1 leaves, too few for k=3"),
    ],
)
def test_bad_options(x, options, error, message):
    with pytest.raises(error, match=message):
        jb.cluster.clarans(x, 3, key=0, **options)


def test_a_metric_that_writes_to_its_rows_means_what_it_does_in_numpy_and_leaves_them_alone(rng):
    def centre(row):
        row -= row.mean()

    def metric(a, b):
        centre(a)
        centre(b)
        return abs(a - b).sum()

    before = (rows := rng.normal(size=(6, 3))).copy()
    centred = rows - rows.mean(1, keepdims=True)
    found = jb.cluster.clarans(rows, 2, key=0, metric=metric)
    assert found.cost == pytest.approx(cdist(centred[found.medoids], centred, "cityblock").min(0).sum())
    np.testing.assert_array_equal(rows, before)
