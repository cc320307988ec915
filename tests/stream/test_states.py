"""States that are merged, pickled and saved."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
from jboot import _archive

X = 1e6 + np.random.default_rng(0).exponential(size=300) + np.arange(300) / 50
USERS = {"user": np.array([f"ü{i % 41}" for i in range(300)]), "y": X}


def state_of(chunks, statistic=jb.stats.skewness, **options):
    return jb.stream.accumulate(chunks, statistic, **{"key": 1, "n_resamples": 99} | options)


def replicates(state):
    return state.bootstrap().replicates


def test_workers_that_know_their_starts_give_one_pass_in_any_order():
    a, b, c = (state_of(X[first:end], start=first) for first, end in ((0, 20), (20, 170), (170, 300)))
    for merged in (a.merge(b, c), c.merge(a).merge(state_of([]), b), b.merge(a).update(X[170:])):
        assert merged.n_rows == 300
        assert_allclose(replicates(merged), replicates(state_of(X)), 1e-10)
    assert a.n_rows == 20


def test_parts_do_not_depend_on_their_chunks():
    merged = state_of(X[:99], part="a").merge(state_of(X[99:], part="b"))
    again = state_of(np.array_split(X[99:], 4), part="b").merge(state_of(X[:9], part="a").update(X[9:99]))
    assert_allclose(replicates(again), replicates(merged), 1e-10)
    assert merged.bootstrap().estimate == pytest.approx(state_of(X).bootstrap().estimate)


def test_clusters_merge_without_starts_but_not_twice():
    empty = state_of([], clusters="user")
    a, b = (empty.update({name: values[i::2] for name, values in USERS.items()}) for i in range(2))
    assert_allclose(replicates(a.merge(b))["y"], replicates(empty.update(USERS))["y"], 1e-10)
    with pytest.raises(ValueError, match="count twice"):
        a.merge(b, pickle.loads(pickle.dumps(a)))


@pytest.mark.parametrize(
    ("chunk", "options", "message"),
    [
        (X, {"start": None}, "rows 0 to 299 are in more than one"),
        (X, {"start": 299}, "rows 299 to 299"),
        (X, {"key": 2}, "same key"),
        (X, {"key": None}, "same key"),
        (X, {"n_resamples": 50}, "same n_resamples"),
        (X, {"statistic": jb.stats.mean}, "same statistic"),
        (X, {"nan_policy": "omit"}, "same nan_policy"),
        (USERS, {"clusters": "user"}, "same clusters"),
        ({"y": X}, {}, "same columns"),
        (X, {"part": "a"}, "not both"),
        (X, {"start": -1}, "between 0 and"),
    ],
)
def test_merges_that_would_be_wrong_are_refused(chunk, options, message):
    with pytest.raises(ValueError, match=message):
        state_of(X).merge(state_of(chunk, **{"start": 300} | options))


def test_a_part_cannot_come_twice():
    with pytest.raises(ValueError, match="same part"):
        state_of(X, part=3).merge(state_of(X[:5], part=3))


@pytest.mark.slow
def test_a_state_comes_back_from_another_process():
    script = """
import pickle, sys, jboot as jb
empty, chunk = pickle.load(sys.stdin.buffer)
pickle.dump(empty.update(chunk), sys.stdout.buffer)
"""
    empty = state_of([], clusters="user")
    first, second = ({name: values[i::2] for name, values in USERS.items()} for i in range(2))
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps((empty, second)), capture_output=True
    )
    merged = pickle.loads(done.stdout).merge(empty.update(first))
    assert_allclose(replicates(merged)["y"], replicates(empty.update(USERS))["y"], 1e-10)


@pytest.mark.parametrize("statistic", [jb.stats.std(ddof=1), np.mean, jb.stream.of_sums(np.log, np.divide)])
def test_a_state_goes_on_after_a_file_or_a_pickle(statistic, tmp_path):
    for n_rows in (0, 99):
        state = state_of(X[:n_rows], statistic, part="a", key=2**64 - 1)
        state.save(tmp_path / "state")
        for restored in (jb.stream.load(tmp_path / "state", statistic), pickle.loads(pickle.dumps(state))):
            assert_array_equal(replicates(restored.update(X[n_rows:])), replicates(state.update(X[n_rows:])))


def test_a_file_of_other_sums_or_a_damaged_one_is_refused(tmp_path):
    path = tmp_path / "state"
    state_of(pd.DataFrame(USERS), clusters="user", columns="y").save(path)
    assert jb.stream.load(path, jb.stats.skewness).update(pd.DataFrame(USERS)).bootstrap().labels == ("y",)
    with pytest.raises(ValueError, match="has sums for skewness"):
        jb.stream.load(path, jb.stats.mean)
    header, arrays = _archive.read(path, "stream")
    _archive.write(tmp_path / "edited", "stream", header | {"n_resamples": 5}, arrays)
    path.write_bytes(path.read_bytes()[:-100])
    for bad in (path, tmp_path / "edited"):
        with pytest.raises(ValueError, match="truncated or damaged"):
            jb.stream.load(bad, jb.stats.skewness)
