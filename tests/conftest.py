"""Shared fixtures. Tests run with JAX's strict dtype promotion, and with x64 off unless they ask for it."""

import gc
import json
from pathlib import Path

import hypothesis
import jax
import matplotlib
import numpy as np
import pytest

import jboot as jb

collect_ignore = ["devices/worker.py"]

jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_num_cpu_devices", 4)
gc.set_threshold(100_000, 50, 100)  # Python's collector is slow on JAX's caches
matplotlib.use("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def either_x64(request):
    with jax.enable_x64(request.param):
        yield request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def compilations():
    """A list that grows by one with each XLA compilation."""
    jb.bootstrap([1.0, 2.0], jb.stats.mean, key=0)  # a process's first program also tries XLA's options
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


class Reference:
    root = Path(__file__).resolve().parents[2] / "shared" / "reference"

    def table(self, name, folder="data"):
        table = np.genfromtxt(self.root / folder / f"{name}.csv", delimiter=",", names=True)
        return {column: table[column] for column in table.dtype.names}

    def indices(self, name):
        return np.loadtxt(self.root / "data" / f"{name}_indices.csv", np.int32, delimiter=",")

    def expected(self, name):
        return json.loads((self.root / "expected" / f"{name}.json").read_text())


@pytest.fixture
def reference():
    if not Reference.root.parent.is_dir():
        pytest.skip("../shared is absent, and with it the reference values")
    return Reference()
