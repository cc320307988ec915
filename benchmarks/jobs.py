"""What is timed: each job's data, and the ratios that jboot aims for."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Call = Callable[[np.ndarray], Sequence[Any]]
"""What a contender returns once it has imported its library: a function from data to 95% limits, or to a
p-value. jboot adds their Monte Carlo errors, by which the answers are compared."""

FITS = ("ols", "wild", "curve")
SPECIAL = ("permutation", "blocks", "stationary")
N_CLUSTERS = 50
BLOCK_LENGTH = 20


@dataclasses.dataclass(frozen=True)
class Job:
    title: str
    statistic: str
    """A built-in ("mean", "median", "jit"), a user's mean ("plain", "weighted", "host"), one of `SPECIAL`,
    or a fit."""
    method: str
    sizes: tuple[int, ...]
    n_resamples: int
    peers: dict[str, float | None]
    """Each peer, with the least ratio of its warm time to jboot's that is aimed for."""
    first_call_floors: dict[str, float] = dataclasses.field(default_factory=dict)
    checked_by_percentile: tuple[str, ...] = ()
    """Peers that have no sound BCa for this job, so that their answer is checked on the simpler interval."""
    repeats: int = 10
    """Warm calls in each process."""

    def samples(self) -> list[np.ndarray]:
        generator = np.random.default_rng(0)
        if self.statistic == "curve":
            x = np.linspace(0, 4, self.sizes[0])
            return [np.c_[x, 2.5 * np.exp(-1.3 * x) + 0.5 + generator.normal(0, 0.1, len(x))]]
        if self.statistic in FITS:
            x = np.c_[np.ones(self.sizes[0]), generator.normal(size=(self.sizes[0], 4))]
            return [np.c_[x, x @ [1, 0, 1, 2, 3] + generator.normal(size=len(x))]]
        if self.statistic in ("blocks", "stationary"):
            return [np.convolve(generator.normal(size=self.sizes[0] + 9), 0.5 ** np.arange(10), "valid")]
        return [generator.exponential(size=size) for size in self.sizes]


_MANY_SIZES = tuple(np.linspace(50, 2000, 200).astype(int).tolist())

JOBS = {
    "mean": Job(
        "Mean, BCa, n 1000, B 10^4",
        "mean",
        "bca",
        (1000,),
        10_000,
        {"scipy": 3, "foostrap": 1, "tsbootstrap": 1.2, "arch": None, "boot": None},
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
        {"scipy": 10, "foostrap": 1.5, "tsbootstrap": None, "arch": None, "boot": None},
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
    "host": Job("Host function, BCa, n 1000, B 10^4", "host", "bca", (1000,), 10_000, {"scipy": 1}),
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
    "permutation": Job(
        "Permutation test of means, 500 + 500, B 10^4",
        "permutation",
        "p",
        (1000,),
        10_000,
        {"scipy": 3},
        repeats=30,
    ),
    "blocks": Job(
        "Moving-block mean, n 10^5, l 20, B 1000",
        "blocks",
        "percentile",
        (100_000,),
        1000,
        {"tsbootstrap": 2, "arch": 8},
        repeats=30,
    ),
    "stationary": Job(
        "Stationary-block mean, n 10^5, l 20, B 1000",
        "stationary",
        "percentile",
        (100_000,),
        1000,
        {"tsbootstrap": None, "arch": None},
    ),
    "ols": Job(
        "Pairs OLS, n 1000, p 5, B 10^4", "ols", "percentile", (1000,), 10_000, {"numpy": 15}, repeats=30
    ),
    "wild": Job(
        "Wild cluster test, n 10^4, 50 clusters, B 10^5", "wild", "p", (10_000,), 100_000, {"wildboottest": 1}
    ),
    "curve": Job(
        "Nonlinear refits, p 3, n 30, B 2 x 10^4",
        "curve",
        "percentile",
        (30,),
        20_000,
        {"curve_fit": 50, "optimistix": 10},
        repeats=30,
    ),
    "memory-n": Job("Mean, BCa, n 10^6, B 1000", "mean", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-median": Job("Median, BCa, n 10^6, B 1000", "median", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-plain": Job("Plain JAX mean, BCa, n 10^6, B 1000", "plain", "bca", (10**6,), 1000, {}, repeats=1),
    "memory-b": Job("Mean, BCa, n 100, B 10^7", "mean", "bca", (100,), 10**7, {}, repeats=1),
}

MEMORY_BOUND_MB = 300
"""Above the data and the replicates."""
