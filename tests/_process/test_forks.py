"""Children that are forked. A new interpreter forks them, as this one has started JAX."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows has no fork")]


def printed(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_child_is_refused_xla_and_keeps_numpy(tmp_path):
    found = json.loads(printed(Path(__file__).with_name("forked.py"), tmp_path / "result"))
    assert found["before"] == "works"
    assert found["numpy"] == dict.fromkeys(found["numpy"], "works")
    assert found["uncompiled"] == found["compiled"] == dict.fromkeys(found["compiled"], "refused")


POOL = """
import multiprocessing, sys, jax.numpy as jnp
def work(key):
    import jboot as jb
    return jb.bootstrap([1.0, 2.0, 4.0], jb.stats.mean, key=key).n_failed
work(0) if sys.argv[1] == "jboot" else jnp.ones(3).block_until_ready()
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.map_async(work, [1]).get(60)
    except RuntimeError as error:
        print(error)
"""


@pytest.mark.parametrize("used", ["jboot", "jax"])
def test_a_pool_hands_the_error_to_the_parent(used):
    if used == "jax" and sys.platform != "linux":
        pytest.skip("only on Linux can a fork from before jboot's import be seen")
    assert "spawn or forkserver" in printed("-c", POOL, used)
