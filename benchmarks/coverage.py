"""True coverage of 95% intervals for a mean, with each case vmapped over simulated data sets."""

import argparse
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.signal

import jboot as jb
from jboot.schemes import IID, CircularBlock, DisjointBlock, MovingBlock, Sieve, StationaryBlock

N_RESAMPLES, N_OUTER, N_INNER = 999, 199, 199
SIZES = (10, 30, 100)
METHODS = ("normal", "basic", "percentile", "bc", "bca", "abc", "studentized", "symmetric", "symmetric-t")
SERIAL_METHODS = ("normal", "basic", "percentile", "bc", "studentized", "symmetric", "symmetric-t")
LAWS: dict[str, tuple[Callable[..., np.ndarray], float]] = {
    "Normal": (lambda rng, shape: rng.normal(size=shape), 0),
    "Lognormal": (lambda rng, shape: rng.lognormal(size=shape), math.exp(0.5)),
    "Binary": (lambda rng, shape: 1.0 * (rng.uniform(size=shape) < 0.2), 0.2),
}
SERIES = ((0.5, 100), (0.8, 100), (0.5, 400))
"""The coefficient and the length of each AR(1) case."""
_AT_ONCE = 50

Limits = dict[str, tuple[Any, ...]]


@functools.partial(jax.jit, static_argnums=0)
def _batch(limits: Callable[[Any, Any], Limits], samples: Any, keys: Any) -> Limits:
    return jax.vmap(limits)(samples, keys)


def over_samples(limits: Callable[[Any, Any], Limits], samples: np.ndarray) -> Limits:
    """Each method's limits for every data set, which has a key of its own."""
    keys = np.arange(len(samples))
    found = [
        _batch(limits, samples[i : i + _AT_ONCE], keys[i : i + _AT_ONCE])
        for i in range(0, len(keys), _AT_ONCE)
    ]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *found)


def coverage(limits: tuple[Any, ...], truth: float) -> float:
    """A limit that is NaN is a miss, and one that equals the truth to rounding is not."""
    low, high = limits
    return float(np.mean((low <= truth + 1e-12) & (truth - 1e-12 <= high)))


def _independent(x: Any, key: Any) -> Limits:
    r = jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=N_RESAMPLES)
    found = {method: tuple(r.interval(method)) for method in METHODS}
    found["calibrated percentile"] = tuple(r.calibrate(n_outer=N_OUTER, n_inner=N_INNER))
    return found | {"jackknife t": tuple(jb.jackknife(x, jb.stats.mean).interval())}


def _serial(scheme: Any) -> Callable[[Any, Any], Limits]:
    def limits(x: Any, key: Any) -> Limits:
        r = jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=N_RESAMPLES, scheme=scheme)
        return {method: tuple(r.interval(method)) for method in SERIAL_METHODS}

    return limits


def _by_model(x: Any, key: Any) -> Limits:
    def mean(params: Any) -> Any:
        return params["intercept"] / (1 - params["ar"][0])

    r = jb.timeseries.autoregression(x).bootstrap(key=key, n_resamples=N_RESAMPLES, statistic=mean)
    return {method: tuple(r.interval(method)) for method in SERIAL_METHODS}


def _print_table(head: list[str], rows: dict[str, list[str]]) -> None:
    lines = [head, ["---"] * len(head), *([name, *cells] for name, cells in rows.items())]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def independent_tables(rng: np.random.Generator, count: int) -> None:
    names, head = [*METHODS, "calibrated percentile", "jackknife t"], []
    shares, widths = ({name: [] for name in names} for _ in range(2))
    for law, (draw, truth) in LAWS.items():
        for n in SIZES:
            found = over_samples(_independent, draw(rng, (count, n)))
            head.append(f"{law} {n}")
            unit = np.median(np.diff(found["jackknife t"], axis=0))
            for name in names:
                shares[name].append(f"{100 * coverage(found[name], truth):.1f}")
                widths[name].append(f"{np.nanmedian(np.diff(found[name], axis=0)) / unit:.2f}")
    _print_table(["Coverage, %", *head], shares)
    _print_table(["Median width", *head], widths)


def serial_table(rng: np.random.Generator, count: int) -> None:
    rows = {}
    for rho, n in SERIES:
        samples = scipy.signal.lfilter([1], [1, -rho], rng.normal(size=(count, n + 200)))[:, -n:]
        # Under vmap a length cannot follow the data, so each scheme takes the median of its own choices.
        lengths = [jb.timeseries.block_length(x) for x in samples]
        fixed, geometric = (
            np.median([getattr(own, name) for own in lengths]) for name in ("circular", "stationary")
        )
        ways = {
            "IID": _serial(IID()),
            f"DisjointBlock({math.ceil(geometric)})": _serial(DisjointBlock(math.ceil(geometric))),
            f"MovingBlock({math.ceil(fixed)})": _serial(MovingBlock(math.ceil(fixed))),
            f"CircularBlock({math.ceil(fixed)})": _serial(CircularBlock(math.ceil(fixed))),
            f"StationaryBlock({geometric:.1f})": _serial(StationaryBlock(geometric)),
            "Sieve(2)": _serial(Sieve(2)),
            "AR(1) residual": _by_model,
        }
        for name, limits in ways.items():
            found = over_samples(limits, samples)
            cells = [f"{100 * coverage(found[method], 0):.1f}" for method in SERIAL_METHODS]
            rows[f"{rho}, {n} | {name}"] = cells
    _print_table(["ρ, n", "Scheme", *SERIAL_METHODS], rows)  # noqa: RUF001


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="data sets for each case (default 2000)")
    parser.add_argument("--only", choices=("independent", "serial"))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name, table in (("independent", independent_tables), ("serial", serial_table)):
        if arguments.only in (None, name):
            table(np.random.default_rng(0), arguments.samples)


if __name__ == "__main__":
    main()
