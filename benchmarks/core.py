"""How each library does a job on one sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.jobs import Call, Job


def _host_mean(x: np.ndarray) -> float:
    """JAX cannot trace `float`, so jboot too has to call this once for each resample."""
    return float(np.mean(x))


def jboot(job: Job) -> Call:
    import jax

    import jboot as jb

    statistic = {
        "mean": jb.stats.mean,
        "jit": jb.stats.mean,
        "median": jb.stats.median,
        "variance": jb.stats.variance,
        "plain": lambda x: x.mean(),
        "weighted": jb.weighted(lambda x, w: w @ x / w.sum()),
        "host": _host_mean,
    }[job.statistic]

    def call(x: np.ndarray) -> Sequence[Any]:
        result = jb.bootstrap(x, statistic, key=0, n_resamples=job.n_resamples, progress=False)
        interval = result.interval(job.method)
        return (*interval, *interval.monte_carlo_error)

    if job.statistic == "jit":
        jax.config.update("jax_enable_x64", True)
        return jax.jit(call)
    return call


def scipy(job: Job) -> Call:
    from scipy.stats import bootstrap

    statistic = {"median": np.median, "variance": np.var, "host": _host_mean}.get(job.statistic, np.mean)
    options = {"n_resamples": job.n_resamples, "method": job.method, "vectorized": job.statistic != "host"}
    return lambda x: bootstrap((x,), statistic, rng=0, **options).confidence_interval


def foostrap(job: Job) -> Call:
    from foostrap import foostrap

    statistic = {"mean": "mean", "median": "quantile"}[job.statistic]
    method = {"bca": "BCa"}.get(job.method, job.method)
    options = {"statistic": statistic, "boot_samples": job.n_resamples, "ci_method": method}
    return lambda x: foostrap(x, random_state=0, **options).ci


def tsbootstrap(job: Job) -> Call:
    """Its compiled backend has no BCa, so it does the lighter percentile interval."""
    import tsbootstrap as ts

    options = {"method": ts.IID(), "n_bootstraps": job.n_resamples, "backend": "compiled"}
    return lambda x: ts.conf_int(x, "mean", random_state=0, **options)[:2]


def arch(job: Job) -> Call:
    from arch.bootstrap import IIDBootstrap

    statistic = getattr(np, job.statistic)
    return lambda x: IIDBootstrap(x, seed=0).conf_int(statistic, job.n_resamples, job.method)[:, 0]


CONTENDERS = {contender.__name__: contender for contender in (jboot, scipy, foostrap, tsbootstrap, arch)}

_MANY_SIZES = tuple(np.linspace(50, 2000, 200).astype(int).tolist())

JOBS = {
    "mean": Job(
        "Mean, BCa, n 1000, B 10^4",
        "mean",
        "bca",
        (1000,),
        10_000,
        {"scipy": 5, "foostrap": 1.5, "tsbootstrap": 1.2, "arch": None, "boot": None},
        first_call_floors={"foostrap": 1},
        checked_by_percentile=("tsbootstrap",),
        repeats=30,
    ),
    "large": Job(
        "Mean, percentile, n 10^5, B 1000",
        "mean",
        "percentile",
        (100_000,),
        1000,
        {"scipy": 10, "foostrap": 2, "tsbootstrap": None, "arch": None, "boot": None},
    ),
    "variance": Job(
        "Variance, percentile, n 10^5, B 1000", "variance", "percentile", (10**5,), 1000, {"scipy": None}
    ),
    "median": Job(
        "Median, BCa, n 1000, B 10^4",
        "median",
        "bca",
        (1000,),
        10_000,
        {"scipy": 6, "foostrap": 3, "arch": None, "boot": None},
        checked_by_percentile=("foostrap",),  # its acceleration is NaN here, and its limits the extremes
        repeats=30,
    ),
    "plain": Job("Plain JAX mean, BCa, n 1000, B 10^4", "plain", "bca", (1000,), 10_000, {"scipy": 2}),
    "weighted": Job(
        "User's weighted mean, BCa, n 1000, B 10^4", "weighted", "bca", (1000,), 10_000, {"scipy": None}
    ),
    "jit": Job("Mean under jit, BCa, n 1000, B 10^4", "jit", "bca", (1000,), 10_000, {"scipy": None}),
    "host": Job("Host function, BCa, n 1000, B 10^4", "host", "bca", (1000,), 10_000, {"scipy": 1.3}),
    "host-small": Job("Host function, BCa, n 100, B 9999", "host", "bca", (100,), 9999, {"scipy": None}),
    "sizes": Job(
        "200 means, BCa, n 50 to 2000, B 9999",
        "mean",
        "bca",
        _MANY_SIZES,
        9999,
        {"scipy": None, "foostrap": None},
        first_call_floors={"scipy": 2},
        repeats=1,
    ),
    "small": Job(
        "Mean, BCa, n 20, B 999", "mean", "bca", (20,), 999, {"scipy": None, "foostrap": None}, repeats=100
    ),
    "memory-n": Job("Mean, BCa, n 10^6, B 1000", "mean", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-median": Job("Median, BCa, n 10^6, B 1000", "median", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-plain": Job("Plain JAX mean, BCa, n 10^6, B 1000", "plain", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-b": Job("Mean, BCa, n 100, B 10^7", "mean", "bca", (100,), 10**7, {}, repeats=1),
}
