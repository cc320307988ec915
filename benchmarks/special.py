"""How each library does a permutation test, and a block bootstrap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.jobs import Call, Job

BLOCK_LENGTH = 20


def _series(generator: np.random.Generator, size: int) -> np.ndarray:
    return np.convolve(generator.normal(size=size + 9), 0.5 ** np.arange(10), "valid")


def jboot(job: Job) -> Call:
    import jboot as jb

    options = {"key": 0, "n_resamples": job.n_resamples, "progress": False}

    def test(x: np.ndarray) -> Sequence[Any]:
        p = jb.permutation_test(
            jb.Independent(*np.split(x, 2)), jb.stats.difference(jb.stats.mean), **options
        ).pvalue
        return p, np.sqrt(p * (2 - p) / job.n_resamples)  # it is twice a share

    def blocks(x: np.ndarray) -> Sequence[Any]:
        kind = jb.schemes.MovingBlock if job.statistic == "blocks" else jb.schemes.StationaryBlock
        result = jb.bootstrap(x, jb.stats.mean, scheme=kind(BLOCK_LENGTH), **options)
        interval = result.interval(job.method)
        return (*interval, *interval.monte_carlo_error)

    return test if job.statistic == "permutation" else blocks


def scipy(job: Job) -> Call:
    from scipy.stats import permutation_test

    def difference(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        return a.mean(axis) - b.mean(axis)

    options = {"n_resamples": job.n_resamples, "vectorized": True, "batch": 100}  # faster than no batches
    return lambda x: [permutation_test(np.split(x, 2), difference, rng=0, **options).pvalue]


def tsbootstrap(job: Job) -> Call:
    import tsbootstrap as ts

    moving, stationary = (
        ts.MovingBlock(block_length=BLOCK_LENGTH),
        ts.StationaryBlock(avg_block_length=BLOCK_LENGTH),
    )
    options = {"method": moving if job.statistic == "blocks" else stationary, "n_bootstraps": job.n_resamples}
    return lambda x: ts.conf_int(x, "mean", random_state=0, backend="compiled", **options)[:2]


def arch(job: Job) -> Call:
    from arch.bootstrap import MovingBlockBootstrap, StationaryBootstrap

    kind = MovingBlockBootstrap if job.statistic == "blocks" else StationaryBootstrap
    return lambda x: kind(BLOCK_LENGTH, x, seed=0).conf_int(np.mean, job.n_resamples, job.method)[:, 0]


CONTENDERS = {contender.__name__: contender for contender in (jboot, scipy, tsbootstrap, arch)}

JOBS = {
    "permutation": Job(
        "Permutation test of means, 500 + 500, B 10^4",
        "permutation",
        "p",
        (1000,),
        10_000,
        {"scipy": 4},
        repeats=30,
    ),
    "blocks": Job(
        "Moving-block mean, n 10^5, l 20, B 1000",
        "blocks",
        "percentile",
        (100_000,),
        1000,
        {"tsbootstrap": 4, "arch": 12},
        repeats=30,
        data=_series,
    ),
    "stationary": Job(
        "Stationary-block mean, n 10^5, l 20, B 1000",
        "stationary",
        "percentile",
        (100_000,),
        1000,
        {"tsbootstrap": None, "arch": None},
        data=_series,
    ),
}
