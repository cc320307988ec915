"""Prints, as JSON, what becomes of each call in a child that is forked before and after the parent's work."""

import json
import os
import pickle
import signal
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jboot as jb

x = np.random.default_rng(0).normal(size=5000)
small, design = x[:12], np.c_[np.ones(12), x[12:24]]
sites = {"a": "AAAAAAAACC", "b": "AAAAAACACC", "c": "CCCAAAAAAA", "d": "CCAAAGGAAA"}
weighted_mean = jb.weighted(lambda x, w: w @ x / w.sum())
options = {"key": 0, "n_resamples": 99}


def curve():
    return jb.regression.nonlinear(lambda p, x: jnp.exp(p * x), x, np.exp(x / 2) + x[::-1], 1.0)


def often(call):
    """A worker may be given many tasks, and XLA's queue is short."""
    for _ in range(50):
        try:
            call()
        except RuntimeError:
            continue
    return call()


NEED_XLA = {
    "bootstrap": lambda: jb.bootstrap(x, jb.stats.mean, **options),
    "weighted": lambda: jb.bootstrap(x, weighted_mean, **options),
    "traced": lambda: jb.bootstrap(x, lambda v: float(jnp.std(v)), **options),
    "scipy": lambda: jb.scipy.bootstrap((x,), lambda v: float(jnp.std(v)), n_resamples=9, method="basic"),
    "under jit": lambda: jax.jit(lambda: jb.bootstrap(small, jb.stats.mean, **options).standard_error)(),
    "test": lambda: jb.permutation_test(jb.Independent(x, x), jb.stats.difference(jb.stats.mean), **options),
    "jackknife": lambda: jb.jackknife(small, weighted_mean),
    "influence": lambda: jb.influence(x, weighted_mean),
    "refits": lambda: jb.regression.linear(design, small).bootstrap(**options),
    "nonlinear": lambda: often(curve),
    "mixed": lambda: jb.mixed.fit("y ~ 1 + (1 | g)", {"y": x, "g": np.arange(5000) % 9}).bootstrap(**options),
    "series": lambda: jb.timeseries.arma(x),
    "trees": lambda: jb.trees.support(sites, distance="raw", **options),
    "stability": lambda: jb.cluster.stability(x, 2, **options),
    "medoids": lambda: jb.cluster.clarans(x.reshape(-1, 10), 2, key=0),
    "stream": lambda: jb.stream.bootstrap(x, jb.stats.mean, **options),
}


def in_a_child(call):
    reader, writer = os.pipe()
    if not (child := os.fork()):
        signal.alarm(30)
        try:
            call()
            os.write(writer, b"works")
        except Exception as error:
            os.write(writer, b"refused" if "get_context('spawn')" in str(error) else repr(error).encode())
        os._exit(0)
    os.close(writer)
    with open(reader) as pipe:
        outcome = pipe.read() or "hangs"
    os.waitpid(child, 0)
    return outcome


def each_in_a_child(calls):
    return {name: in_a_child(call) for name, call in calls.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {"before": in_a_child(NEED_XLA["bootstrap"])}
    r, fit = jb.bootstrap(small, jb.stats.mean, key=0), jb.regression.linear(design, small)
    of_jax = jb.bootstrap(jnp.asarray(small), jb.stats.mean, key=0)
    fit.predict(design)
    found["numpy"] = each_in_a_child(
        {
            "reading": lambda: (repr(r), r.interval("bca"), r.test(1.0), r.key, float(of_jax.bias)),
            "files": lambda: (jb.save(sys.argv[1], r), jb.load(sys.argv[1]), pickle.loads(pickle.dumps(r))),
            "closed forms": lambda: (jb.stats.median(x), jb.jackknife(x, jb.stats.mean)),
            "linear": lambda: (jb.regression.linear(design, small), fit.predict(design)),
            "host": lambda: jb.bootstrap(small, lambda v: v.max(), **options),
        }
    )
    found["uncompiled"] = each_in_a_child(NEED_XLA)
    for call in NEED_XLA.values():
        call()
    found["compiled"] = each_in_a_child(NEED_XLA)
    print(json.dumps(found))
