"""How often `diagnose` and `outlier_check` speak up, on clean data and on data with one trouble each."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.signal

import jboot as jb

SIZES = (10, 30, 100, 1000)
Case = Callable[[np.random.Generator, int], bool]


def _diagnosed(draw: Callable[..., Any], statistic: Any, finding: str | None = None) -> Case:
    def case(rng: np.random.Generator, n: int) -> bool:
        key = int(rng.integers(2**62))
        found = jb.bootstrap(draw(rng, n), statistic, key=key, n_resamples=999).diagnose().findings
        return bool(found) if finding is None else any(name in found for name in finding.split())

    return case


def _checked(draw: Callable[..., Any]) -> Case:
    return lambda rng, n: (
        jb.outlier_check(draw(rng, n), key=int(rng.integers(2**62)), n_resamples=1999).has_outlier
    )


def _regression(rng: np.random.Generator, n: int) -> bool:
    fit = jb.regression.linear(np.c_[np.ones(n), rng.normal(size=n)], rng.normal(size=n))
    return not fit.bootstrap(key=int(rng.integers(2**62)), n_resamples=999).diagnose().ok


def _stratified(rng: np.random.Generator, n: int) -> bool:
    scheme, key = jb.schemes.IID(strata=np.arange(n) // 5), int(rng.integers(2**62))
    return (
        not jb.bootstrap(rng.normal(size=n), jb.stats.mean, key=key, n_resamples=999, scheme=scheme)
        .diagnose()
        .ok
    )


def _normal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(size=n)


def _with_outlier(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.append(rng.normal(size=n - 1), 3 * n**0.5)


def _two(rng: np.random.Generator, n: int) -> jb.Independent:
    return jb.Independent(rng.normal(size=n), 3 * rng.normal(size=n))


mean = jb.stats.mean
CLEAN: dict[str, Case] = {
    "Mean, normal": _diagnosed(_normal, mean),
    "Mean, uniform": _diagnosed(lambda rng, n: rng.uniform(size=n), mean),
    "Mean, exponential": _diagnosed(lambda rng, n: rng.exponential(size=n), mean),
    "Mean, Poisson(4)": _diagnosed(lambda rng, n: rng.poisson(4, n), mean),
    "Mean, fair coin": _diagnosed(lambda rng, n: rng.integers(2, size=n), mean),
    "Median, normal": _diagnosed(_normal, jb.stats.median),
    "Standard deviation, normal": _diagnosed(_normal, jb.stats.std),
    "Correlation, normal": _diagnosed(lambda rng, n: rng.normal(size=(n, 2)).cumsum(1), jb.stats.correlation),
    "Five means, normal": _diagnosed(lambda rng, n: rng.normal(size=(n, 5)), mean),
    "Difference of means, normal": _diagnosed(_two, jb.stats.difference(mean)),
    "Mean, normal, strata of 5": _stratified,
    "Pairs regression, normal": _regression,
    "`outlier_check`, normal": _checked(_normal),
    "`outlier_check`, uniform": _checked(lambda rng, n: rng.uniform(size=n)),
}
TROUBLED: dict[str, Case] = {
    "Mean, one value at 3 √n": _diagnosed(_with_outlier, mean, "dominant"),
    "Maximum, uniform": _diagnosed(lambda rng, n: rng.uniform(size=n), jb.stats.quantile(1), "boundary"),
    "Mean, Cauchy": _diagnosed(lambda rng, n: rng.standard_cauchy(n), mean, "dominant heavy-tails"),
    "Mean, t with 2 degrees": _diagnosed(lambda rng, n: rng.standard_t(2, n), mean, "dominant heavy-tails"),
    "Mean, AR(1) at 0.5": _diagnosed(
        lambda rng, n: scipy.signal.lfilter([1], [1, -0.5], rng.normal(size=n)), mean, "dependence"
    ),
    "`outlier_check`, one value at 3 √n": _checked(_with_outlier),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alarms", description=__doc__)
    parser.add_argument("--samples", type=int, default=500, help="data sets for each cell (default 500)")
    count, rng = parser.parse_args().samples, np.random.default_rng(0)
    warnings.simplefilter("ignore", jb.ResamplingWarning)
    for title, cases in (("False alarms, %", CLEAN), ("Troubles found, %", TROUBLED)):
        print(f"| {title} |", " | ".join(f"n = {n}" for n in SIZES), "|\n" + "|---" * (len(SIZES) + 1) + "|")
        for name, case in cases.items():
            shares = (np.mean([case(rng, n) for _ in range(count)]) for n in SIZES)
            print(f"| {name} |", " | ".join(f"{100 * share:.1f}" for share in shares), "|", flush=True)
        print()


if __name__ == "__main__":
    main()
