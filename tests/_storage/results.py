"""A small result of each kind that a file can hold, beyond those of `test_files`."""

import dataclasses
import functools

import jax
import numpy as np

import jboot as jb
from tests.helpers import A

X = np.c_[np.ones(12), A]
SEQUENCES = {
    "a": "AAAAAAAAAACCAG",
    "b's": "AAAAAAAACACCAA",
    "c": "CCCAAAAAAAACAG",
    "δ": "CCAAAGGAAAAAAA",
    "e": "CAAAAGGGAAAACA",
}
GROUPS = {"y": [1.0, 2, 3, 5, 6, 7, 9, 10, 11], "g": list("aaabbbccc")}


def run():
    return jb.bootstrap(A, jb.stats.mean, key=3, n_resamples=199)


def line():
    return jb.regression.linear(X, A**2)


@functools.cache
def support():
    return jb.trees.support(SEQUENCES, distance="raw", key=0, n_resamples=64)


@functools.cache
def multiscale():
    return jb.trees.multiscale(SEQUENCES, distance="raw", method="average", key=0, n_resamples=64)


QUICK = {
    "support": support,
    "tree": lambda: jb.trees.tree(SEQUENCES, distance="raw", method="average"),
    "clustering": lambda: jb.cluster.fekm(A, 2, init=[0, 1], key=0),
    "stability": lambda: jb.cluster.stability(
        A, lambda x: np.where(x > x.mean(), "high", "low"), key=0, n_resamples=20
    ),
    "fit": line,
    "mixed-fit": lambda: jb.mixed.fit("y ~ 1 + (1 | g)", GROUPS),
    "cross-validation": lambda: line().cross_validate(key=0),
    "diagnosis": lambda: run().diagnose(),
    "null-probability": lambda: jb.null_probability([0.05, 0.01]),
    "block-length": lambda: jb.timeseries.block_length(A),
}
SLOW = {
    "multiscale": multiscale,
    "scale-fit": lambda: multiscale().fit(["a", "b's"]),
    "correction": lambda: support().corrected(["δ", "e"], n_boundary=4, n_resamples=16),
    "band": lambda: line().confidence_band(X[:3], key=0, n_resamples=199),
    "calibration": lambda: run().calibrate(level=0.5, n_outer=20, n_inner=19),
    "pivot-check": lambda: run().pivot_check(n_outer=20, n_inner=19),
    "jackknife-after-bootstrap": lambda: run().jackknife_after_bootstrap(),
    "outlier-check": lambda: jb.outlier_check([*range(20), 200], key=0, n_resamples=999),
    "history": lambda: jb.regression.linearizable("y ~ x", jb.datasets.growth(), "log").history,
    "design": lambda: jb.mixed.search_design(
        jb.mixed.cyclic_design(4, 2), np.arange(4.0), variance=1.0, key=0, n_starts=2, n_steps=8
    ),
    "scipy-bootstrap": lambda: jb.scipy.bootstrap((A,), np.mean, n_resamples=99, rng=0),
    "scipy-test": lambda: jb.scipy.permutation_test((A[:4],), np.mean, permutation_type="samples"),
}


def readings(value, like=None):
    """All that is public in a result, as plain values. Only the attributes of `like` are read."""
    like = value if like is None else like
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(value).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), repr(value.tolist())
    if isinstance(value, tuple | list):
        return [type(value).__name__, *map(readings, value)]
    if isinstance(value, dict):
        return [(key, readings(own)) for key, own in value.items()]
    if not dataclasses.is_dataclass(value):
        return repr(value)
    found = {name: getattr(value, name, None) for name in dir(like) if not name.startswith("_")}
    return {name: readings(own) for name, own in found.items() if not callable(own)}
