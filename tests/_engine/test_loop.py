import concurrent.futures
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import jboot as jb
from jboot._engine import compiled
from tests.helpers import MEANS, A, weighted_mean


@pytest.mark.slow
@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_batch_size_changes_no_replicate(statistic, rng):
    data = jb.Independent(rng.normal(size=30), rng.normal(size=17))
    first, *others = (
        jb.bootstrap(data, jb.stats.difference(statistic), key=0, n_resamples=300, batch_size=size)
        for size in (None, 1, 7, 1000)
    )
    for r in others:
        np.testing.assert_allclose(r.replicates, first.replicates, rtol=0, atol=1e-14)
        np.testing.assert_array_equal(r.weights(299)[1], first.weights(299)[1])


@pytest.mark.slow
@pytest.mark.parametrize("n", [1500, 40_000])
@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_blocks_on_several_threads_stay_in_order(statistic, n, rng):
    x, count = rng.normal(size=n), 12_000_000 // n
    r = jb.bootstrap(x, statistic, key=0, n_resamples=count)
    rows = rng.choice(count, 40)
    np.testing.assert_allclose(r.replicates[rows], r.weights(rows) @ x / n, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [jb.stats.kurtosis, jb.stats.quantile(0.35)], ids=repr)
def test_nearby_lengths_and_any_b_share_one_compilation(statistic, compilations):
    compiled._compile.cache_clear()
    for n in range(10, 15):
        jb.bootstrap(np.arange(n) ** 2.0, statistic, key=n, n_resamples=500 * n).interval("bca")
    assert len(compilations) == 1


@pytest.mark.slow
def test_a_new_lambda_of_the_same_meaning_compiles_nothing(compilations):
    for shift in np.arange(3.0):
        compilations.clear()
        jb.bootstrap(A + shift, lambda x: (x**3).mean(), key=0).interval("bca")
    assert not compilations


@pytest.mark.slow
def test_working_memory_does_not_grow_with_b():
    def extra_bytes(count):
        tracemalloc.start()
        r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=count, progress=False)
        r.interval("bca")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - r.replicates.nbytes - r.status.nbytes

    assert extra_bytes(10**7) < 40e6  # half of what one more copy of the replicates would take


@pytest.mark.slow
def test_callers_may_use_threads():
    def replicates(key):
        return jb.bootstrap(np.arange(500.0), weighted_mean, key=key, n_resamples=2000).replicates

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(replicates, range(8))), list(map(replicates, range(8))))


DEADLOCK = """
import jax, jax.numpy as jnp, numpy as np, jboot as jb
jax.config.update("jax_num_cpu_devices", 2)
x = np.random.default_rng(0).normal(size=(100, 20))
largest = jb.weighted(lambda x, w: jnp.linalg.eigvalsh((x.T * w) @ x)[-1])
for mesh in None, jax.make_mesh((2,), ("replicates",)):
    print(jb.bootstrap(x, largest, key=0, n_resamples=5000, mesh=mesh, progress=False).n_failed)
"""


@pytest.mark.slow
def test_batches_of_lapack_calls_do_not_deadlock():
    done = subprocess.run([sys.executable, "-c", DEADLOCK], capture_output=True, text=True, timeout=300)
    assert done.stdout == "0\n0\n"
