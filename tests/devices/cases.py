"""A small run of each compiled path, from the type of its floats and its options to `(B, ...)` values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from jboot import schemes
from tests.helpers import exponential, host_mean, plain_mean, weighted_mean

COUNT = 301
"""No number of devices here divides it."""
_generator = np.random.default_rng(1)
# Both types hold these exactly, so that only the arithmetic differs between them.
X, NOISE, LONG = (_generator.exponential(size=n).astype(np.float32) for n in (40, 40, 40_000))
GROUPS = np.arange(40) // 5
Y = 3 * np.exp(-X) + NOISE / 8


def _bootstrap(statistic=jb.stats.mean, scheme=None, data=X, count=COUNT):
    def run(dtype, **options):
        given = data.astype(dtype)
        return jb.bootstrap(given, statistic, key=0, n_resamples=count, scheme=scheme, **options).replicates

    return run


def _refits(fit, scheme):
    def run(dtype, **options):
        found = fit(X.astype(dtype), Y.astype(dtype)).bootstrap(scheme, key=0, n_resamples=COUNT, **options)
        return np.column_stack(jax.tree.leaves(found.replicates))

    return run


def _permutation(dtype, **options):
    samples, statistic = jb.Independent(*np.split(X.astype(dtype), 2)), jb.stats.difference(jb.stats.mean)
    return jb.permutation_test(samples, statistic, key=0, n_resamples=COUNT, **options).null_distribution


def _jackknife(dtype, **options):
    return jb.jackknife(X.astype(dtype), weighted_mean, **options).pseudovalues


def _linear(x, y):
    return jb.regression.linear(np.c_[np.ones_like(x), x], y)


def _decay(params, x):
    return params[0] * jnp.exp(-params[1] * x)


def _nonlinear(x, y):
    return jb.regression.nonlinear(_decay, x, y, np.ones(2, x.dtype))


def _minimum(x, y):
    def loss(params, data):
        return jnp.logaddexp(miss := params[0] + params[1] * data[0] - data[1], -miss)

    return jb.regression.minimize(loss, (x, y), np.zeros(2, x.dtype))


def _many(dtype, **options):
    responses = Y + np.linspace(0, 1, 11, dtype=np.float32)[:, None]
    given = X.astype(dtype), responses.astype(dtype), np.ones(2, dtype)
    return jb.regression.nonlinear_many(_decay, *given, **options).params


def _wild_test(dtype, **options):
    fit = _linear(X.astype(dtype), NOISE.astype(dtype))
    return np.array([0, 1, fit.wild_test(1, clusters=GROUPS, key=0, **options).pvalue])


def _mixed(x, y):
    response = y + (GROUPS % 3).astype(y.dtype)
    return jb.mixed.fit(np.c_[np.ones_like(x), x], response, groups=GROUPS)


def _search(dtype, **options):
    start, levels = jb.mixed.cyclic_design(6, 2), np.arange(6, dtype=dtype)
    found = jb.mixed.search_design(start, levels, levels, variance=1.0, key=0, **options)
    return np.array([0, found.standard_error])


def _support(dtype, **options):
    data = LONG[:240].reshape(6, 40).astype(dtype)
    found = jb.trees.support(data, distance="euclidean", taxa="rows", key=0, n_resamples=COUNT, **options)
    return np.array(found.tree.supports)


def _stability(dtype, **options):
    points = (np.c_[X, NOISE] + 3 * (GROUPS[:, None] % 2)).astype(dtype)
    return jb.cluster.stability(points, 2, key=0, n_resamples=COUNT, **options).replicates


def _streamed(dtype, **options):
    chunks = np.split(X.astype(dtype), 2)
    return jb.stream.bootstrap(chunks, jb.stats.mean, key=0, n_resamples=COUNT, **options).replicates


def _little(dtype, **options):
    options |= {"key": 0, "n_resamples": 300, "n_subsets": 3}
    return jb.stream.little_bootstraps(LONG[:2000].astype(dtype), jb.stats.mean, **options).replicates


QUICK = {
    "mean": _bootstrap(),
    "median": _bootstrap(jb.stats.median, schemes.IID(strata=GROUPS // 4, clusters=GROUPS)),
    "plain": _bootstrap(lambda x: jnp.asarray(plain_mean(x))),
    "host": _bootstrap(host_mean),
    "blocks": _bootstrap(scheme=schemes.MovingBlock(4)),
    "balanced": _bootstrap(scheme=schemes.Balanced()),
    "permutation": _permutation,
    "pairs": _refits(_linear, "pairs"),
}
SLOW = {
    "large": _bootstrap(data=LONG + np.float32(100)),
    "long": _bootstrap(plain_mean, data=np.tile(LONG, 2)),
    "weighted": _bootstrap(weighted_mean),
    "moments": _bootstrap(jb.stats.kurtosis),
    "ranks": _bootstrap(jb.stats.spearman, data=np.c_[X, Y]),
    "trimmed": _bootstrap(jb.stats.trimmed_mean(0.1)),
    "poisson": _bootstrap(scheme=schemes.Poisson()),
    "bayesian": _bootstrap(scheme=schemes.Bayesian()),
    "exact": _bootstrap(scheme=schemes.Exact(), data=X[:5], count=9999),
    "importance": _bootstrap(scheme=schemes.Importance(1 + X / 100)),
    "replicate-weights": _bootstrap(
        scheme=schemes.ReplicateWeights(_generator.poisson(2, (9, 40)), scale=1 / 9), count=9999
    ),
    "m-out-of-n": _bootstrap(scheme=schemes.MOutOfN(10)),
    "subsampling": _bootstrap(scheme=schemes.Subsampling(10)),
    "circular": _bootstrap(scheme=schemes.CircularBlock(4)),
    "disjoint": _bootstrap(scheme=schemes.DisjointBlock(4)),
    "stationary": _bootstrap(scheme=schemes.StationaryBlock(4)),
    "sieve": _bootstrap(scheme=schemes.Sieve(1)),
    "smoothed": _bootstrap(scheme=schemes.Smoothed()),
    "semiparametric": _bootstrap(scheme=schemes.Semiparametric()),
    "parametric": _bootstrap(scheme=schemes.Parametric(exponential)),
    "jackknife": _jackknife,
    "residual": _refits(_linear, "residual"),
    "wild": _refits(_linear, "wild"),
    "wild-test": _wild_test,
    "nonlinear": _refits(_nonlinear, "pairs"),
    "many": _many,
    "minimize": _refits(_minimum, "pairs"),
    "arma": _refits(lambda _, y: jb.timeseries.arma(np.convolve(y, y[:2]), (0, 1)), "residual"),
    "mixed": _refits(_mixed, "parametric"),
    "mixed-cases": _refits(_mixed, "pairs"),
    "design": _search,
    "trees": _support,
    "stability": _stability,
    "stream": _streamed,
    "little": _little,
}
CASES = [
    pytest.param(run, id=name, marks=[pytest.mark.slow] * (name in SLOW))
    for name, run in (QUICK | SLOW).items()
]
ON_ONE_DEVICE = [
    pytest.param(
        lambda dtype: jb.cluster.birch_kmeans(np.tile(LONG, 4).reshape(-1, 2).astype(dtype), 8, key=0),
        id="clusterer",
        marks=pytest.mark.slow,
    )
]
"""Compiled paths that resample nothing."""


def all_devices():
    """The accelerators if there are any, and else the CPU devices that the tests ask for."""
    count = jax.device_count()
    return jax.make_mesh((2, count // 2) if count % 2 == 0 else (1, count), ("rows", "columns"))
