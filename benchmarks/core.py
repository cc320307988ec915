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

    statistic = {"median": np.median, "host": _host_mean}.get(job.statistic, np.mean)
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
