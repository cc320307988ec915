import subprocess
import sys

SCRIPT = """
import sys, jax
from jax._src import xla_bridge
settings = dict(jax.config.values)
import jboot
assert not xla_bridge.backends_are_initialized(), "a backend was started"
assert not jboot._unstable.backend_has_started()
assert all(jax.config.values[name] == value for name, value in settings.items()), "a setting changed"
heavy = {"optax", "matplotlib", "pandas", "narwhals", "torch", "tqdm", "scipy.stats"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
jboot.bootstrap([1.0, 2.0, 4.0], jboot.stats.mean, key=0).interval()
assert all(jax.config.values[name] == value for name, value in settings.items()), "a run changed a setting"
"""


def test_importing_and_running_have_no_side_effects():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
