"""Checkpoints and meshes."""

import contextlib
import functools
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jboot as jb
from jboot.trees import _resuming
from tests.trees.cases import FIVE, SATURATED, THREE, subsets

OPTIONS = {"distance": "raw", "key": 0, "n_resamples": 500}
run = functools.partial(jb.trees.support, **OPTIONS)
run_scales = functools.partial(jb.trees.multiscale, scales=[0.4, 1, 5], **OPTIONS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trees.checkpoint"


def counts(result):
    own = result._counts
    return own.n_failed.tolist(), [own.of(own.tips.read(group)).tolist() for group in subsets(result.names)]


@pytest.mark.parametrize(
    ("call", "shape"),
    [
        (functools.partial(run, FIVE), (1, 3, 1)),
        (functools.partial(run_scales, THREE, method="single"), (3, 1, 1)),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_counts(path, monkeypatch, compilations, call, shape):
    grown, asked, n_forests = _resuming._grown, [], shape[0]

    def interrupted(forest, numbers):
        asked.append(set(numbers.tolist()))
        if len(asked) == 3 * n_forests:
            raise KeyboardInterrupt
        return grown(forest, numbers)

    expected = counts(call(key=7))
    compilations.clear()
    monkeypatch.setattr(_resuming, "_grown", interrupted)
    with pytest.raises(KeyboardInterrupt):
        call(key=7, checkpoint=path)
    kept = jb.load(path)
    done = len(kept["has_tree"])
    assert 0 < done < 500
    assert kept["clades"].shape == (done, *shape)
    assert counts(call(key=None, checkpoint=path)) == expected
    assert len(set().union(*asked[3 * n_forests :])) == 500 - done + 16  # some are checked
    assert not compilations


def test_the_count_may_change_between_calls(path):
    for count in (70, 300, 100):
        assert counts(run(FIVE, n_resamples=count, checkpoint=path)) == counts(run(FIVE, n_resamples=count))
    assert len(jb.load(path)["clades"]) == 300


@pytest.mark.parametrize(
    "sequences", [SATURATED, pytest.param({"a": "AAAAAAAA", "b": "AAAACCCC"}, marks=pytest.mark.slow)]
)
def test_a_checkpoint_keeps_the_failures(path, sequences):
    with pytest.warns(jb.ResamplingWarning, match="have no tree"):
        found = [counts(run(sequences, distance="jc69", checkpoint=file)) for file in (None, path, path)]
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (functools.partial(run, FIVE | {"e": "CAAAGAAT"}), "data"),
        (functools.partial(run, dict(reversed(FIVE.items()))), "data"),
        (functools.partial(run, FIVE, key=1), "key"),
        (functools.partial(run, FIVE, method="average"), "method"),
        (functools.partial(run, FIVE, distance="jc69"), "distance"),
        (functools.partial(run, FIVE, deletion="complete"), "deletion"),
        (functools.partial(run, FIVE, scheme=jb.schemes.Bayesian()), "scheme"),
        (functools.partial(run, FIVE, scheme=jb.schemes.IID(strata=np.arange(8) % 2)), "scheme"),
        (functools.partial(run_scales, FIVE), "sizes"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(path, call, cause):
    run(FIVE, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another run: it differs in its {cause};"):
        call(checkpoint=path)
    assert path.read_bytes() == before


def test_a_checkpoint_beyond_memory_is_refused_at_once(path):
    x = np.arange(128.0).reshape(64, 2)
    with pytest.raises(ValueError, match=r"2,000,000,000 trees of 64 taxa would take.*leave checkpoint out"):
        run(x, taxa="rows", n_resamples=2 * 10**9, checkpoint=path)
    assert not path.exists()


@pytest.mark.slow
def test_the_mesh_and_the_batch_size_change_no_count(path):
    shared = functools.partial(run, FIVE, mesh=jax.make_mesh((3,), ("b",)), batch_size=7)
    assert counts(shared()) == counts(shared(checkpoint=path)) == counts(run(FIVE))


@pytest.mark.slow
def test_the_mesh_changes_no_correction():
    result = run(THREE, method="complete")
    corrected = functools.partial(result.corrected, ["a", "b"], n_resamples=9)
    assert corrected(mesh=jax.make_mesh((3,), ("b",))) == corrected()


NOISY = FIVE | {"e": "CACAGAAC"}
WORKER = f"""
import sys, jax, jboot as jb
from jboot.trees import _counts
address, path, number = sys.argv[1], sys.argv[2], int(sys.argv[3])
jax.config.update("jax_platforms", "cpu")
jax.distributed.initialize(
    address, 2, number, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
_counts.MOST_COUNTED_BYTES = 8  # so that a question grows the trees again
result = jb.trees.support({NOISY}, mesh=jax.make_mesh((2,), ("b",)), checkpoint=path, **{OPTIONS})
if number == 0:
    print(list(map(result.of, {subsets("abcde")})))
"""


@pytest.mark.slow
def test_one_process_alone_may_ask_about_a_shared_run(path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        command = [sys.executable, "-c", WORKER, f"127.0.0.1:{free.getsockname()[1]}", path]
    with contextlib.ExitStack() as stack:
        workers = [subprocess.Popen([*command, n], stdout=subprocess.PIPE, text=True) for n in "01"]
        for worker in workers:
            stack.callback(worker.kill)
        printed = [worker.communicate(timeout=300)[0] for worker in workers]
    assert [worker.returncode for worker in workers] == [0, 0]
    whole = run(NOISY)
    assert len(whole._counts.censuses[0].above(0)) > len(whole.tree.clades)
    assert str(list(map(whole.of, subsets("abcde")))) in printed[0]
