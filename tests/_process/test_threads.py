"""jboot in several threads: the warning filters, and the results."""

import concurrent.futures
import contextlib
import pickle
import subprocess
import sys
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn.utils.parallel import Parallel, delayed

import jboot as jb
from jboot._process.quiet import Quiet
from tests.helpers import A, uncautioned, weighted_mean

PATIENCE = 60


@contextlib.contextmanager
def in_another_thread(block):
    """Holds the block open there."""
    has_entered, may_leave = threading.Event(), threading.Event()

    def hold():
        with block:
            has_entered.set()
            may_leave.wait(PATIENCE)

    thread = threading.Thread(target=hold)
    thread.start()
    has_entered.wait(PATIENCE)
    try:
        yield
    finally:
        may_leave.set()
        thread.join()


def is_raised(category):
    """The tests run with warnings as errors."""
    try:
        warnings.warn("a warning", category, stacklevel=1)
    except category:
        return True
    return False


def noisy_mean(x):
    if not np.array_equal(np.sort(x), A):
        np.mean(x[:0])  # NumPy warns of this both in Python and in C
    return x.mean()


def test_a_block_ignores_its_own_category_and_no_other():
    with Quiet(RuntimeWarning):
        with Quiet(), Quiet(RuntimeWarning):
            assert not is_raised(UserWarning)
        assert is_raised(UserWarning)
        assert not is_raised(RuntimeWarning)
    assert is_raised(RuntimeWarning)


def test_blocks_that_overlap_touch_only_their_own_threads():
    filters, before = warnings.filters, list(warnings.filters)
    with contextlib.ExitStack() as own:
        with in_another_thread(Quiet()):
            assert is_raised(UserWarning)
            own.enter_context(Quiet())
        assert not is_raised(UserWarning)
    assert warnings.filters is filters
    assert filters == before


def test_a_filter_that_is_set_meanwhile_stays():
    before = list(warnings.filters)
    with in_another_thread(Quiet()):
        warnings.simplefilter("always", FutureWarning)
    assert warnings.filters == [("always", None, FutureWarning, None, 0), *before]


def test_other_code_may_save_and_restore_the_list_meanwhile():
    before = list(warnings.filters)
    with contextlib.ExitStack() as other:
        with Quiet():
            other.enter_context(warnings.catch_warnings())
        assert warnings.filters == before
        with Quiet() as quiet:
            other.close()
            quiet.renew()
            assert not is_raised(UserWarning)
    assert warnings.filters == before


def test_a_context_with_its_own_list_gets_the_filters(monkeypatch):
    own, before = [], list(warnings.filters)
    monkeypatch.setattr(warnings, "_get_filters", lambda: own, raising=False)
    with Quiet():
        assert {action for action, *_ in own} == {"ignore"}
        assert warnings.filters == before
    assert own == []


def test_the_filters_can_be_handed_to_workers():
    with Quiet():
        assert not pickle.loads(pickle.dumps(warnings.filters))[0][1].match("a warning")
        assert Parallel(2, backend="threading")([delayed(is_raised)(UserWarning)]) == [True]


def test_a_host_run_is_quiet_while_another_thread_is_not():
    found = []

    def statistic(x):
        if len(found) < 40:
            found.append(pool.submit(is_raised, RuntimeWarning).result())
        return noisy_mean(x)

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert jb.bootstrap(A, statistic, key=0, n_resamples=99).n_failed == 0
    assert found == [True] * 40


def test_a_statistic_may_still_turn_a_warning_into_an_error():
    def statistic(x):
        with warnings.catch_warnings(action="error"):
            jb.jackknife(A, lambda v: v.max())
            return x.mean() + 100 * is_raised(RuntimeWarning)

    with uncautioned():
        assert jb.bootstrap(A, statistic, key=0, n_resamples=20).replicates.min() > 100


FRAME = pd.DataFrame({"y": A**1.5, "x": A, "g": list("abcd") * 3})
LONG = np.random.default_rng(0).normal(size=700)
CALLS = {
    "host": lambda key: jb.bootstrap(A, noisy_mean, key=key, n_resamples=500),
    "frame": lambda key: jb.bootstrap(FRAME, lambda d: d["y"].to_numpy().mean(), key=key, n_resamples=99),
    "nested": lambda key: jb.bootstrap(
        A, lambda x: jb.bootstrap(np.asarray(x), jb.stats.mean, key=0).standard_error, key=key, n_resamples=20
    ),
    "formula": lambda key: jb.regression.linear("y ~ x", FRAME).bootstrap("residual", key=key),
    "64 bits": lambda key: jb.bootstrap(LONG, weighted_mean, key=key, n_resamples=2000),
    "32 bits": lambda key: jb.bootstrap(jnp.asarray(LONG), jnp.std, key=key, n_resamples=2000),
    "audited": lambda key: jb.bootstrap(LONG, lambda x: (x**2).mean(), key=key),
}


@pytest.mark.parametrize(
    "names", [("host", "frame"), pytest.param(tuple(CALLS), marks=pytest.mark.slow)], ids=["host", "all"]
)
def test_four_threads_give_the_serial_bits_and_leave_the_filters(names):
    def bits(job):
        r = CALLS[job[0]](job[1])
        return (
            r.engine,
            np.asarray(r.replicates).tobytes(),
            np.asarray(r.interval("percentile").low).tobytes(),
        )

    jobs, interval = [(name, key) for key in range(4) for name in names], sys.getswitchinterval()
    with uncautioned():
        serial, before = list(map(bits, jobs)), list(warnings.filters)
        sys.setswitchinterval(1e-5)
        try:
            with concurrent.futures.ThreadPoolExecutor(4) as pool:
                assert list(pool.map(bits, jobs)) == serial
        finally:
            sys.setswitchinterval(interval)
        assert warnings.filters == before
    assert not jax.config.jax_enable_x64


OUTLIVING = """
import threading, numpy as np, jboot as jb
def run():
    return jb.bootstrap(np.arange(500.0), jb.stats.mean, key=0).replicates
def later():
    threading.main_thread().join()
    print(np.array_equal(run(), first))
first = run()
threading.Thread(target=later).start()
"""


@pytest.mark.slow
def test_a_thread_may_outlive_the_main_one():
    done = subprocess.run([sys.executable, "-c", OUTLIVING], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("True\n", "")
