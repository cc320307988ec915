"""Results that are pickled: by Python's pickler, as in multiprocessing, and by joblib's."""

import collections
import copy
import dataclasses
import pickle
import subprocess
import sys
import threading

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jboot as jb
from jboot import _archive
from tests._storage.results import GROUPS, QUICK, SLOW, X, line, readings
from tests.helpers import A, exponential, plain_mean, slow, uncautioned, weighted_mean

LOST = "could not be pickled"
FRAME = pd.DataFrame({"y": A**1.5, "x": A, "g": list("abc") * 4})
PICKLERS = pickle, cloudpickle


def returned(result, pickler=pickle):
    return pickle.loads(pickler.dumps(result))


def run(data, statistic, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=499, **options)


def pair(x):
    """Pickle cannot find this class by its name."""
    return collections.namedtuple("Result", "mean square")(x.mean(), (x**2).mean())


def curve():
    return jb.regression.nonlinear(lambda p, x: p[0] * x ** p[1], A + 1, (A + 1) ** 1.5 + A % 2, [1.0, 1.0])


def mixed():
    return QUICK["mixed-fit"]()


def stream():
    return jb.stream.accumulate(A, jb.stream.of_sums(lambda x: x**2, lambda s, n: s / n), key=0)


def mesh():
    return jax.make_mesh((jax.device_count(),), ("replicates",))


WITH_FUNCTIONS = {
    "lambda": lambda: run(A, lambda x: {"mean": x.mean(), "square": (x**2).mean()}),
    "weighted": lambda: run(A, weighted_mean),
    "formula": lambda: jb.regression.linear("y ~ x + C(g)", FRAME),
    "named-tuple jackknife": lambda: jb.jackknife((A, A**2), lambda d: scipy.stats.pearsonr(*d)),
}
SLOW_WITH_FUNCTIONS = {
    "traced": lambda: run(A, lambda x: jnp.mean(x**2)),
    "frame": lambda: run(FRAME, lambda d: d[["x", "y"]].mean()),
    "mesh": lambda: run(A, weighted_mean, mesh=mesh()),
    "simulator": lambda: run(A, jb.stats.mean, scheme=jb.schemes.Parametric(exponential)),
    "named-tuple interval": lambda: run(A, pair).interval("basic"),
    "after": lambda: run(A, pair).jackknife_after_bootstrap(),
    "pivot": lambda: run(A, pair).pivot_check(n_outer=30, n_inner=10),
    "test": lambda: jb.permutation_test(jb.Independent(A[:5], A[5:]), lambda d: d[0].max() - d[1].max()),
    "linear bootstrap": lambda: line().bootstrap(key=0, n_resamples=499, statistic=lambda p: p[0] / p[1]),
    "nonlinear": curve,
    "nonlinear bootstrap": lambda: curve().bootstrap("residual", key=0, n_resamples=499),
    "nonlinear band": lambda: curve().confidence_band(A[1:4], key=0, n_resamples=199),
    "minimum": lambda: jb.regression.minimize(lambda p, x: (x - p) ** 2, A, 0.0),
    "linearizable": lambda: jb.regression.linearizable("y ~ x", jb.datasets.growth(), "log"),
    "mixed bootstrap": lambda: mixed().bootstrap(key=0, n_resamples=99, statistic=lambda fit: fit.icc),
    "series": lambda: jb.timeseries.autoregression(np.sin(np.arange(40.0) ** 2), 1),
    "series bootstrap": lambda: SLOW_WITH_FUNCTIONS["series"]().bootstrap(key=0, n_resamples=199),
    "stream bootstrap": lambda: stream().bootstrap(),
    "little": lambda: jb.stream.little_bootstraps(np.arange(400.0), weighted_mean, key=0, n_subsets=2),
    "medoids": lambda: jb.cluster.clarans(X, 2, metric=lambda a, b: abs(a - b).sum(), key=0),
}
KINDS = QUICK | SLOW | WITH_FUNCTIONS | SLOW_WITH_FUNCTIONS


@pytest.mark.parametrize("kind", [*WITH_FUNCTIONS, *slow(*QUICK, *SLOW, *SLOW_WITH_FUNCTIONS)])
def test_every_result_keeps_at_least_what_a_file_does(kind, path):
    def in_a_file(result):
        jb.save(path, result)
        header, arrays = _archive.read(path)
        return header | {"reason": None}, readings(arrays)

    with uncautioned():
        result = KINDS[kind]()
        saved = in_a_file(result)
        for pickler in PICKLERS:
            again = returned(returned(result, pickler), pickler)
            assert type(again) is type(result)
            assert repr(again) == repr(result)
            assert in_a_file(again) == saved
            if isinstance(result, jb.Bootstrap):
                for method in saved[0]["scheme"]["methods"]:
                    assert readings(again.interval(method)) == readings(result.interval(method))


@pytest.mark.parametrize(
    ("statistic", "through"),
    [
        (jb.stats.mean, returned),
        (plain_mean, returned),
        (lambda x: x.mean(), lambda r: returned(r, cloudpickle)),
        (lambda x: x.mean(), copy.deepcopy),
        (weighted_mean, copy.deepcopy),
        (weighted_mean, copy.copy),
    ],
)
def test_what_can_come_back_whole_does(statistic, through):
    r = run(A, statistic)
    np.testing.assert_array_equal(through(r).extend(20).replicates, r.extend(20).replicates)


class Counted:
    times_pickled = 0

    def __call__(self, x):
        return x.mean()

    def __getstate__(self):
        self.times_pickled += 1


def test_the_parts_of_a_result_are_tried_only_once():
    pickle.dumps(run(A, statistic := Counted()))
    assert statistic.times_pickled == 2


def test_a_statistic_may_refer_to_its_own_result():
    results = []
    results.append(run(A, lambda x: x.mean() + 0 * len(results)))
    assert returned(results[0], cloudpickle).extend(1).n_resamples == 500


def test_a_bootstrap_without_its_functions_says_so():
    lock = threading.Lock()
    r = returned(run(A, lambda x: x.mean() + lock.locked()), cloudpickle)
    for method in (r.diagnose, r.calibrate, lambda: r.extend(1), lambda: r.interval("studentized")):
        with pytest.raises(ValueError, match=LOST):
            method()


def test_an_interval_that_cannot_be_kept_says_why_when_it_is_asked_for():
    r = run(A, lambda x: x @ np.arange(12.0) * 0 + x.mean())
    again = returned(r)
    assert readings(again.interval("bc")) == readings(r.interval("bc"))
    assert "pickled without its BCa interval" in repr(again)
    with pytest.raises(ValueError, match="BCa was not available"):
        again.interval("bca")


@pytest.mark.slow
def test_a_fit_loses_only_what_needs_its_functions():
    fit = curve()
    again = returned(fit)
    np.testing.assert_array_equal(again.residuals, fit.residuals)
    for method in (again.bootstrap, lambda: again.predict(A), lambda: again.confidence_band(A)):
        with pytest.raises(ValueError, match=LOST):
            method()
    for fit in (WITH_FUNCTIONS["formula"](), jb.mixed.fit("y ~ 1 + (1 | g)", GROUPS)):
        with uncautioned():
            own, other = (f.bootstrap("parametric", key=0, n_resamples=50) for f in (fit, returned(fit)))
        np.testing.assert_array_equal(other.replicates, own.replicates)


def test_a_stream_without_its_functions_merges_into_one_that_has_them():
    first = stream()
    second = jb.stream.accumulate(A + 1, first._statistic, key=0, start=len(A))
    again = returned(second)
    np.testing.assert_array_equal(*(first.merge(s).bootstrap().replicates for s in (again, second)))
    for method in (again.bootstrap, lambda: again.update(A)):
        with pytest.raises(ValueError, match=LOST):
            method()


def test_local_containers_come_back_as_from_a_file():
    Pair = collections.namedtuple("Pair", "mean square")

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Box:
        pair: Pair

    r = run(A, lambda x: Box(Pair(x.mean(), (x**2).mean())))
    low = r.interval().low.pair
    assert returned(r).interval().low["pair"].square == low.square
    assert returned(r.interval()).low["pair"].square == low.square


@pytest.mark.slow
def test_results_of_jax_data_stay_in_jax():
    x = jnp.asarray(A)
    for r in (run(x, jnp.mean), jax.jit(lambda x: run(x, weighted_mean))(x)):
        low = returned(r).interval("bca").low
        assert isinstance(low, jax.Array)
        np.testing.assert_allclose(low, r.interval("bca").low, rtol=1e-6)


@pytest.mark.slow
def test_a_batch_keeps_its_replicates_and_a_tracer_is_refused():
    batch = jax.vmap(lambda x: run(x, weighted_mean))(jnp.stack([A, 2 * A]))
    np.testing.assert_array_equal(returned(batch).interval("bc").low, batch.interval("bc").low)
    with pytest.raises(ValueError, match=LOST):
        returned(batch).interval("bca")
    with pytest.raises(jax.errors.ConcretizationTypeError):
        jax.jit(lambda x: pickle.dumps(run(x, weighted_mean)))(jnp.asarray(A))


WORKER = """
import multiprocessing, joblib, jax.numpy as jnp, numpy as np, jboot as jb
x = np.arange(20.0) ** 2

def work(kind):
    statistic = {"traced": lambda v: jnp.mean(v), "host": lambda v: v.mean(), "built-in": jb.stats.mean}[kind]
    return jb.bootstrap(x, statistic, key=0, n_resamples=999)

def extends(r):
    try:
        return r.extend(1).n_resamples == 1000
    except ValueError as error:
        return "could not be pickled" not in str(error) and error

if __name__ == "__main__":
    kinds = "traced", "host", "built-in"
    own = list(map(work, kinds))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        spawned = pool.map(work, kinds)
    for results in spawned, joblib.Parallel(2)(map(joblib.delayed(work), kinds)):
        print(*(tuple(r.interval("bca")) == tuple(s.interval("bca")) for r, s in zip(own, results)))
        print(*map(extends, results))
"""


@pytest.mark.slow
def test_results_come_back_from_workers(tmp_path):
    (script := tmp_path / "script.py").write_text(WORKER)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    lines = ["True True True", "False False True", "True True True", "False True True"]
    assert done.stdout.splitlines() == lines, done.stderr
