"""How each library does a regression job. The last column of a job's table is the response."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.jobs import Call, Job

N_CLUSTERS = 50
_START = (1.0, 1.0, 0.0)


def _linear_table(generator: np.random.Generator, size: int) -> np.ndarray:
    x = np.c_[np.ones(size), generator.normal(size=(size, 4))]
    return np.c_[x, x @ [1, 0, 1, 2, 3] + generator.normal(size=size)]


def _decay_table(generator: np.random.Generator, size: int) -> np.ndarray:
    x = np.linspace(0, 4, size)
    return np.c_[x, _decay(np, (2.5, 1.3, 0.5), x) + generator.normal(0, 0.1, size)]


def _percentiles(replicates: Any) -> np.ndarray:
    return np.percentile(np.asarray(replicates)[:, 1], [2.5, 97.5])


def _decay(xp: Any, params: Any, x: Any) -> Any:
    return params[0] * xp.exp(-params[1] * x) + params[2]


def _clusters(table: np.ndarray) -> np.ndarray:
    return np.arange(len(table)) % N_CLUSTERS


def jboot(job: Job) -> Call:
    import jax.numpy as jnp

    from jboot import regression

    options = {"key": 0, "n_resamples": job.n_resamples, "progress": False}

    def wild(table: np.ndarray) -> Sequence[Any]:
        fit = regression.linear(table[:, :-1], table[:, -1])
        p = fit.wild_test(1, clusters=_clusters(table), **options).pvalue
        return p, np.sqrt(p * (1 - p) / job.n_resamples)

    def refits(table: np.ndarray) -> Sequence[Any]:
        if job.statistic == "ols":
            result = regression.linear(table[:, :-1], table[:, -1]).bootstrap("pairs", **options)
        else:
            fit = regression.nonlinear(lambda p, x: _decay(jnp, p, x), *table.T, np.array(_START))
            result = fit.bootstrap("residual", **options)
        interval = result.interval("percentile")
        return [values[1] for values in (*interval, *interval.monte_carlo_error)]

    return wild if job.statistic == "wild" else refits


def numpy(job: Job) -> Call:
    def call(table: np.ndarray) -> Sequence[Any]:
        generator, n = np.random.default_rng(0), len(table)
        resamples = (table.take(generator.integers(n, size=n), 0) for _ in range(job.n_resamples))
        return _percentiles([np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0] for rows in resamples])

    return call


def wildboottest(job: Job) -> Call:
    from wildboottest.wildboottest import WildboottestCL

    def call(table: np.ndarray) -> Sequence[Any]:
        x, y, contrast = table[:, :-1].copy(), table[:, -1].copy(), np.eye(table.shape[1] - 1)[1]
        test = WildboottestCL(x, y, _clusters(table), contrast, job.n_resamples, seed=1)
        test.get_scores(bootstrap_type="11", impose_null=True)
        test.get_weights(weights_type="rademacher")
        for step in (test.get_numer, test.get_denom, test.get_tboot, test.get_vcov, test.get_tstat):
            step()
        test.get_pvalue(pval_type="two-tailed")
        return [test.pvalue]

    return call


def _responses(fitted: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    return fitted + np.random.default_rng(0).choice(y - fitted - (y - fitted).mean(), (count, len(y)))


def curve_fit(job: Job) -> Call:
    from scipy import optimize

    def fit(x: np.ndarray, y: np.ndarray, start: Any) -> np.ndarray:
        return optimize.curve_fit(lambda x, *params: _decay(np, params, x), x, y, start)[0]

    def call(table: np.ndarray) -> Sequence[Any]:
        x, y = table.T
        first = fit(x, y, _START)
        return _percentiles(
            [fit(x, row, first) for row in _responses(_decay(np, first, x), y, job.n_resamples)]
        )

    return call


def optimistix(job: Job) -> Call:
    import jax
    import jax.numpy as jnp
    import optimistix as optx

    jax.config.update("jax_enable_x64", True)
    solver = optx.LevenbergMarquardt(rtol=1e-8, atol=1e-8)

    def fit(x: jax.Array, y: jax.Array, start: jax.Array) -> jax.Array:
        return optx.least_squares(lambda p, _: _decay(jnp, p, x) - y, solver, start, throw=False).value

    one, many = jax.jit(fit), jax.jit(jax.vmap(fit, (None, 0, None)))

    def call(table: np.ndarray) -> Sequence[Any]:
        x, y = table.T
        first = np.asarray(one(x, y, np.array(_START)))
        return _percentiles(many(x, _responses(_decay(np, first, x), y, job.n_resamples), first))

    return call


CONTENDERS = {one.__name__: one for one in (jboot, numpy, wildboottest, curve_fit, optimistix)}

JOBS = {
    "ols": Job(
        "Pairs OLS, n 1000, p 5, B 10^4",
        "ols",
        "percentile",
        (1000,),
        10_000,
        {"numpy": 15},
        repeats=30,
        data=_linear_table,
    ),
    "wild": Job(
        "Wild cluster test, n 10^4, 50 clusters, B 10^5",
        "wild",
        "p",
        (10_000,),
        100_000,
        {"wildboottest": 20},
        data=_linear_table,
    ),
    "curve": Job(
        "Nonlinear refits, p 3, n 30, B 2 x 10^4",
        "curve",
        "percentile",
        (30,),
        20_000,
        {"curve_fit": 80, "optimistix": 20},
        repeats=30,
        data=_decay_table,
    ),
}
