"""The host path draws in NumPy just what the compiled sampler draws, and compiles nothing."""

import dataclasses

import numpy as np
import pytest

import jboot as jb
from jboot import schemes
from jboot import scipy as drop_in
from jboot._engine import host
from jboot._engine.binding import bind_as_drawn
from jboot._engine.pace import Pace
from jboot._engine.reading import read_setting
from jboot._engine.sources import draws
from jboot._random import key_words
from tests.helpers import uncautioned


def rows(x):
    """A hash of which rows there are, and of their order."""
    flat = np.concatenate([np.ravel(part) for part in (x if isinstance(x, tuple) else [x])])
    return float(flat @ np.cos(np.arange(len(flat))))


def bootstrap(n, scheme=None, count=20, **options):
    return jb.bootstrap(np.arange(n) ** 1.5, rows, key=3, n_resamples=count, scheme=scheme, **options)


def of_scheme(n, scheme, count=20):
    return lambda: bootstrap(n, scheme, count).replicates


def permutation(data, **options):
    return lambda: jb.permutation_test(data, rows, key=3, n_resamples=130, **options).null_distribution


def scipys(kind, *sizes):
    data = [np.arange(size) ** 1.5 + number / 7 for number, size in enumerate(sizes)]
    options = {"permutation_type": kind, "n_resamples": 130, "rng": 3}
    return lambda: drop_in.permutation_test(data, lambda *x: rows(x), **options).null_distribution


def plain_variances(n):
    """A plain `variance` gets the resamples of the statistic, which at this size are drawn as counts."""
    setting = read_setting(np.arange(n) ** 1.5, schemes.IID(), "raise", Pace())
    setting = dataclasses.replace(setting, plans=(setting.plans[0].for_weights(),))
    return bind_as_drawn(rows, setting, "variance").evaluate(draws(key_words(3), setting.plans, 3)).values


X, LABELS = np.arange(300.0) ** 1.5, np.arange(300) % 7
TABLE = np.random.default_rng(0).multinomial(9, np.full(9, 1 / 9), 20)
RUNS = {
    "ordinary": of_scheme(30, None),
    "2**16 rows": of_scheme(2**16, None, 3),
    "more rows": of_scheme(2**16 + 1, None, 3),
    "strata": of_scheme(300, schemes.IID(strata=LABELS)),
    "clusters": of_scheme(300, schemes.IID(clusters=np.arange(300) // 7)),
    "Poisson": lambda: (r := bootstrap(30, schemes.Poisson())).replicates + r.acceleration,
    "balanced": of_scheme(300, schemes.Balanced(strata=LABELS)),
    "exact": of_scheme(5, schemes.Exact(strata=[0, 1, 0, 1, 1]), 9999),
    "importance": of_scheme(30, schemes.Importance(np.arange(1, 31))),
    "m out of n": of_scheme(30, schemes.MOutOfN(9)),
    "subsampling": of_scheme(300, schemes.Subsampling(9)),
    "consecutive": of_scheme(30, schemes.Subsampling(9, consecutive=True)),
    "moving blocks": of_scheme(30, schemes.MovingBlock(4)),
    "circular blocks": of_scheme(30, schemes.CircularBlock(4)),
    "disjoint blocks": of_scheme(30, schemes.DisjointBlock(4)),
    "stationary blocks": of_scheme(30, schemes.StationaryBlock(4)),
    "replicate weights": of_scheme(9, schemes.ReplicateWeights(TABLE)),
    "NumPy simulator": of_scheme(9, schemes.Parametric(lambda g, x: g.normal(x), generator="numpy")),
    "nested": lambda: tuple(bootstrap(30).interval("studentized", 0.8, n_inner=5)),
    "beside a built-in's counts": lambda: plain_variances(2**15),
    "jackknife": lambda: jb.jackknife(X[:30], rows).pseudovalues,
    "all subsets": lambda: jb.jackknife(X[:7], rows, d=3).standard_error,
    "random subsets": lambda: jb.jackknife(X[:30], rows, d=9, key=0, n_resamples=20).standard_error,
    "short permutations": permutation(jb.Independent(X[:20], X[20:50])),
    "long permutations": permutation(jb.Independent(X[:100], X[100:])),
    "all permutations": permutation(jb.Independent(X[:2], X[2:4], X[4:6])),
    "within strata": permutation((X, X), kind="association", strata=LABELS),
    "all within strata": permutation((X[:6], X[:6]), kind="association", strata=LABELS[:6] % 2),
    "last column": permutation(X.reshape(-1, 2), kind="association"),
    "signs": permutation(X[:40]),
    "all swaps": permutation((X[:6], X[6:12]), kind="paired"),
    "SciPy's independent": scipys("independent", 9, 12),
    "SciPy's samples": scipys("samples", 9, 9, 9),
    "SciPy's exact samples": scipys("samples", 4, 4),
    "SciPy's exact pairings": scipys("pairings", 3, 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_numpy_draws_what_the_compiled_sampler_does(run, monkeypatch, compilations):
    with uncautioned():
        in_numpy = run()
        assert not compilations
        monkeypatch.setattr(host, "_MOST_NUMPY_INDICES", 0)
        np.testing.assert_array_equal(in_numpy, run())
    assert np.ptp(in_numpy) > 0 or np.ndim(in_numpy) == 0
