"""Each compiled path on the default backend, which is a GPU where there is one."""

import functools
import re

import jax
import numpy as np
import pytest

from jboot._arrays import portable
from jboot._engine import compiled, host, loop
from tests.devices.cases import CASES, ON_ONE_DEVICE, SLOW, all_devices
from tests.helpers import uncautioned


@pytest.fixture(autouse=True)
def quiet():
    with uncautioned():
        yield


@functools.cache
def on_one_cpu(run):
    with jax.default_device(jax.devices("cpu")[0]):
        return np.asarray(run(np.float64))


def assert_same(found, expected, share):
    """To this share of the spread of the values."""
    assert found.shape == expected.shape
    assert np.all(abs(found - expected) <= share * expected.std(0)), abs(found - expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("run", CASES)
def test_a_mesh_gives_the_replicates_of_one_cpu(run):
    # Fits stop within the root of the rounding error, and all else is closer.
    assert_same(run(np.float64, mesh=all_devices()), on_one_cpu(run), np.finfo(float).eps ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("run", CASES)
def test_float32_is_accurate(run):
    found = run(np.float32)
    if run is SLOW["parametric"]:  # JAX's own samplers draw other numbers in another type
        assert abs(found.std() / on_one_cpu(run).std() - 1) < 4.5 / len(found) ** 0.5
    else:  # the Monte Carlo error of a limit is 0.03 standard errors at B = 10**4
        assert_same(found, on_one_cpu(run), 0.01)


@pytest.mark.parametrize("run", CASES + ON_ONE_DEVICE)
def test_it_lowers_for_cuda_with_no_host_callback(run, monkeypatch):
    texts, build, call = [], loop.block_program, portable._on_known

    def export(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            texts.append(jax.export.export(function, platforms=["cuda"])(*arguments, **options).mlir_module())

    def block_program(structure, leaves, chunks, place, **options):
        export(compiled._block_function(structure, None), leaves, chunks, np.int32(1))
        return build(structure, leaves, chunks, place, **options)

    def on_known(jitted, arguments, options):
        leaves, structure = jax.tree.flatten(arguments)
        export(jax.jit(lambda *own: jax.tree.leaves(jitted(*structure.unflatten(own), **options))), *leaves)
        return call(jitted, arguments, options)

    monkeypatch.setattr(host, "_MOST_NUMPY_INDICES", 0)
    monkeypatch.setattr(loop, "block_program", block_program)
    monkeypatch.setattr(portable, "_on_known", on_known)
    run(np.float32)
    assert texts
    assert not [
        name for text in texts for name in re.findall(r"custom_call @\w*(?:callback|lapack)\w*", text)
    ]
