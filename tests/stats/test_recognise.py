import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import A, expanded

FAMILIAR = [np.mean, np.median, np.std, np.var, jnp.mean, jnp.median, stats.skew, stats.kurtosis, stats.iqr]


@pytest.mark.parametrize("function", [*FAMILIAR, functools.partial(np.std, ddof=1)])
def test_familiar_functions_run_as_built_ins(function, x64):
    r = jb.bootstrap(pd.Series(A), function, key=0, n_resamples=20)
    assert r.engine == "compiled"  # on a series, any other plain function would run on the host
    expected = [function(expanded(A, w)) for w in r.weights(slice(None))]
    np.testing.assert_allclose(r.replicates, expected, atol=1e-12)


def test_on_a_matrix_numpy_keeps_its_own_meaning():
    x = A.reshape(6, 2)
    assert jb.bootstrap(x, np.median, key=0, n_resamples=20).estimate == np.median(x)
