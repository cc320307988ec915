"""Limits are checked before anything large is made. Each call runs in a child process of 2 GB."""

import subprocess
import sys

import numpy as np
import pytest

import jboot as jb

CHILD = """
import resource
import numpy as np
import jboot as jb

resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
wide, long = np.random.default_rng(0).normal(size=(30, 20_000)), np.broadcast_to(1.0, 2**30)
for call in {calls!r}:
    try:
        eval(call)
    except ValueError as error:
        print(error)
"""
REFUSALS = {
    "jb.bootstrap(wide, jb.stats.correlation)": "400,000,000 values",
    "jb.bootstrap(wide[:, :4000], jb.stats.covariance)": "16,000,000 values",
    "jb.jackknife(wide, jb.stats.spearman)": "400,000,000 values",
    "jb.stats.correlation(wide)": "400,000,000 values",
    "jb.stream.bootstrap(wide, jb.stats.covariance)": "pair of 20,000 columns",
    "jb.bootstrap(long, jb.stats.mean)": "1,073,741,824 rows",
    "jb.bootstrap(range(2**30), jb.stats.mean)": "1,073,741,824 rows",
    "jb.permutation_test(jb.Independent(long, [1.0]), np.mean)": "1,073,741,824 rows",
    "jb.regression.linear(long[:, None], long)": "1,073,741,824 rows",
    "jb.regression.linear('y ~ x', {'y': long, 'x': long})": "1,073,741,824 rows",
    "jb.scipy.bootstrap((long,), np.mean)": "1,073,741,824 rows",
    "jb.bootstrap(long[: 2**29], jb.stats.mean)": "a copy of data would take",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux applies RLIMIT_DATA to large arrays")
def test_what_is_too_large_is_refused_before_it_is_made():
    child = subprocess.run(
        [sys.executable, "-c", CHILD.format(calls=list(REFUSALS))], capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    messages = child.stdout.splitlines()
    for message, expected in zip(messages, REFUSALS.values(), strict=True):
        assert expected in message


def test_the_mean_of_a_dict_of_5000_columns_is_one_term(rng):
    table = rng.normal(size=(5000, 30))
    r = jb.bootstrap(dict(enumerate(table)), jb.stats.mean, key=0, n_resamples=50)
    assert len(r._run.problem.program.terms) == 1
    np.testing.assert_allclose(list(r.replicates.values()), table @ r.weights(slice(None)).T / 30, atol=1e-12)
