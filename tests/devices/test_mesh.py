import pickle
import socket
import subprocess
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from jboot._engine import loop, pace
from tests.devices.cases import COUNT, X, all_devices
from tests.helpers import host_mean, plain_mean


def lower_limit(x, mesh=None):
    return jb.bootstrap(x, jb.stats.mean, key=0, n_resamples=COUNT, mesh=mesh).interval("percentile").low


@pytest.mark.parametrize("count", [1, 3, 40_001])
def test_each_device_takes_a_share_of_any_count(count, monkeypatch):
    shards, fetch = [], loop.fetched
    monkeypatch.setattr(loop, "fetched", lambda a: shards.append(len(a.sharding.device_set)) or fetch(a))
    shared = jb.bootstrap(X, jb.stats.mean, key=0, n_resamples=count, mesh=all_devices())
    assert set(shards) == {jax.device_count()}
    alone = jb.bootstrap(X, jb.stats.mean, key=0, n_resamples=count + 2)
    np.testing.assert_allclose(shared.extend(2).replicates, alone.replicates, rtol=1e-6)
    np.testing.assert_array_equal(shared.weights(count - 1), alone.weights(count - 1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(shared)).replicates, shared.replicates)


@pytest.mark.slow
def test_a_gradient_passes_through_a_mesh_and_lowers_for_cuda():
    mesh, expected = all_devices(), jax.jit(jax.grad(lower_limit))(X)
    shared = jax.jit(jax.grad(lambda x: lower_limit(x, mesh)))
    np.testing.assert_allclose(shared(X), expected, atol=1e-6)
    exported = jax.export.export(shared, platforms=["cuda"])(X)
    assert exported.nr_devices == mesh.size
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("kind", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit], ids=str)
def test_a_caller_may_have_a_mesh_of_its_own_and_arrays_on_it(kind):
    mesh = jax.make_mesh((jax.device_count(),), ("model",), (kind,))
    expected = jb.bootstrap(X, plain_mean, key=0, n_resamples=9).replicates
    with jax.set_mesh(mesh):
        ones = jax.device_put(np.ones(mesh.size, np.float32), jax.P("model"))
        for statistic in (plain_mean, lambda x: x.mean() * jnp.mean(ones)):
            found = jb.bootstrap(X, statistic, key=0, n_resamples=9, mesh=mesh)
            np.testing.assert_allclose(found.replicates, expected, rtol=1e-6)


@pytest.mark.slow
def test_a_traced_array_may_lie_on_a_mesh_with_other_axes():
    own = jax.make_mesh((1, jax.device_count()), ("data", "model"))
    x = jax.device_put(X, jax.NamedSharding(own, jax.P()))
    found = jax.jit(jax.value_and_grad(lambda x: lower_limit(x, all_devices())))(x)
    np.testing.assert_allclose(found[0], lower_limit(X), rtol=1e-6)
    np.testing.assert_allclose(np.sum(found[1]), 1, rtol=1e-5)  # a shift of the data shifts the limit


@pytest.mark.slow
def test_two_processes_share_a_run(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, Path(__file__).with_name("worker.py"), address, tmp_path]
    workers = [subprocess.Popen([*command, str(n)], stderr=subprocess.PIPE, text=True) for n in range(2)]
    try:
        errors = [worker.communicate(timeout=300)[1] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [0, 0], errors
    x = np.arange(30.0) ** 2 + 1 / 3
    expected = jb.bootstrap(x, host_mean, key=0, n_resamples=COUNT).replicates
    for number in range(2):
        found = np.load(tmp_path / f"{number}.npz")
        for name in ("compiled", "host", "resumed"):
            np.testing.assert_allclose(found[name], expected, rtol=1e-14)
        np.testing.assert_allclose(found["traced"], expected, rtol=1e-6)
        assert COUNT / 2 <= found["calls"] < COUNT / 2 + 10
        *different, foreign = found["refusals"]
        assert ["same key" in message for message in different] == [True] * 5
        assert ("another statistic", "another process")[number] in foreign
        assert found["kept"] == (50, 0)[number]


def accelerator(gigabytes):
    return types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30})


def test_chunks_follow_the_backend_and_its_memory(monkeypatch):
    def size(device, count=10**7, cells=1000, batch_size=None):
        monkeypatch.setattr(pace, "first_device", lambda _: device)
        return pace.Pace(batch_size).chunk_size(count, cells, cells)

    assert size(jax.devices("cpu")[0]) < size(accelerator(1)) < size(accelerator(8)) < size(accelerator(80))
    for gigabytes in (1, 8, 80):
        assert 24 * 10**6 * size(accelerator(gigabytes), cells=10**6) <= gigabytes * 2**30 / 8
    assert size(accelerator(1), cells=10**9) == 1
    assert 999 <= size(accelerator(80), count=999) < 2 * 999
    with pytest.raises(ValueError, match=r"the device has 1\.1 GB"):
        size(accelerator(1), batch_size=10**5)


def test_chunks_for_an_accelerator_give_the_same_replicates(monkeypatch):
    expected = jb.bootstrap(X, jb.stats.mean, key=0, n_resamples=70_000).replicates
    monkeypatch.setattr(pace, "first_device", lambda _: accelerator(8))
    np.testing.assert_allclose(
        jb.bootstrap(X, jb.stats.mean, key=0, n_resamples=70_000).replicates, expected, 1e-6
    )


@pytest.mark.slow
def test_traced_data_may_be_split_over_a_mesh():
    mesh, x = jax.make_mesh((jax.device_count(),), ("rows",)), np.resize(X, 8 * jax.device_count())
    with jax.set_mesh(mesh):
        found = jax.jit(lambda x: lower_limit(x, mesh))(jax.device_put(x, jax.P("rows")))
    np.testing.assert_allclose(found, lower_limit(x), rtol=1e-5)
