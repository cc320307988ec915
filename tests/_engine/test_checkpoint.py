import dataclasses
import functools
import signal
import subprocess
import sys
import types

import jax
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from jboot._arrays.digests import digest
from jboot._engine import checkpoint, gateway
from jboot._engine.pace import Pace
from jboot._engine.sources import numbered, unchanged
from tests.helpers import MEANS, A, host_mean, uncautioned


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


KILLED = """
import os, signal, sys, numpy as np, jboot as jb
from jboot._engine import checkpoint
checkpoint.SECONDS_BETWEEN_WRITES = checkpoint._WRITES_IN_A_WAIT = 0
write, sizes = np.lib.format.write_array, []
def dying(file, array, **options):
    write(file, array, **options)
    sizes.append(len(array))
    if len(set(sizes)) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
np.lib.format.write_array = dying
jb.bootstrap(np.arange(12.0) ** 2, jb.stats.mean, n_resamples=2000, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_run_killed_while_it_writes_resumes_to_the_same_replicates(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    kept, x = jb.load(path)["replicates"], np.arange(12.0) ** 2
    assert 0 < len(kept) < 2000
    resumed = jb.bootstrap(x, jb.stats.mean, n_resamples=2000, checkpoint=path)
    np.testing.assert_array_equal(resumed.replicates[: len(kept)], kept[:, 0])
    again = jb.bootstrap(x, jb.stats.mean, key=resumed.key, n_resamples=2000)
    np.testing.assert_array_equal(resumed.replicates, again.replicates)


def test_an_interrupted_run_keeps_its_work_and_does_not_repeat_it(path):
    calls = []

    def mean(x):
        value = float(np.mean(x))
        calls.append(value)
        if len(calls) == 600:
            raise KeyboardInterrupt
        if value > 10:
            raise ValueError("too large")
        return value

    def run(**options):
        with pytest.warns(jb.ResamplingWarning, match="too large"):
            return jb.bootstrap(A, mean, key=0, n_resamples=1000, **options)

    with pytest.raises(KeyboardInterrupt):
        jb.bootstrap(A, mean, key=0, n_resamples=1000, checkpoint=path)
    done = len(jb.load(path)["status"])
    assert 250 < done < 600
    resumed = run(checkpoint=path)
    assert len(calls) - 600 < 1000 - done + 2 * checkpoint._PROBES
    np.testing.assert_array_equal(resumed.replicates, (whole := run()).replicates)
    np.testing.assert_array_equal(resumed.status, whole.status)


def _fit(y=A**2, scheme="pairs", **options):
    return jb.regression.linear(np.c_[np.ones(12), A], y).bootstrap(scheme, key=0, **options).replicates


def _test(**options):
    samples, statistic = jb.Independent(A, A + 1), jb.stats.difference(jb.stats.mean)
    return jb.permutation_test(samples, statistic, key=0, **options).null_distribution


def _mean(data=A, statistic=jb.stats.mean, key=0, **options):
    return jb.bootstrap(data, statistic, key=key, **options).replicates


@pytest.mark.slow
@pytest.mark.parametrize("run", [_mean, _fit, _test])
def test_a_checkpoint_serves_any_count_and_batch_size(run, path):
    expected = run(n_resamples=300)
    for count, size in ((100, None), (300, None), (50, 7)):
        found = run(n_resamples=count, batch_size=size, checkpoint=path)
        np.testing.assert_allclose(found, expected[:count], rtol=1e-12)
    assert len(jb.load(path)["replicates"]) == 300


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"key": 1}, "its key"),
        ({"data": np.nextafter(A, 99)}, "its data"),
        ({"data": A.astype(np.float32)}, "its data"),
        ({"statistic": jb.stats.median}, "its statistic"),
        ({"scheme": jb.schemes.Poisson()}, "its scheme"),
        ({"scheme": jb.schemes.IID(strata=A > 5)}, "its scheme"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_left_whole(change, cause, path):
    _mean(n_resamples=50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another run: it differs in {cause};"):
        _mean(n_resamples=100, checkpoint=path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            lambda **o: _mean(statistic=lambda x: host_mean(x), **o),
            lambda **o: _mean(statistic=lambda x: host_mean(x) + 1e-4, **o),
        ),
        (_fit, lambda **o: _fit(A**2 + 1e-3 * (A == 4), **o)),
    ],
    ids=["statistic", "fit"],
)
def test_a_change_that_only_the_replicates_show_is_refused(first, second, path):
    first(n_resamples=50, checkpoint=path)
    with pytest.raises(ValueError, match="other data, another statistic or other settings"):
        second(n_resamples=100, checkpoint=path)


def test_a_random_statistic_of_a_frame_with_text_resumes(path, rng):
    frame = pd.DataFrame({"y": A, "name": list("abcdefghijké")})

    def run(frame, count):
        return _mean(frame, lambda d: d.y.mean() + rng.normal(), n_resamples=count, checkpoint=path)

    first = run(frame, 20)
    np.testing.assert_array_equal(run(frame, 40)[:20], first)
    with pytest.raises(ValueError, match="its data"):
        run(frame.assign(name="a"), 40)


@pytest.mark.parametrize(("at_once", "largest"), [(1, 32), (1024, 2048)])
def test_slow_pieces_grow_until_they_fill_every_chunk_and_core(at_once, largest, path, monkeypatch):
    sizes = []

    def compute(source, _):
        sizes.append(source.count)
        return {"numbers": source.items(np.arange(source.count))}

    clock = types.SimpleNamespace(monotonic=lambda: sum(-(-size // at_once) for size in sizes))
    monkeypatch.setattr(checkpoint, "time", clock)
    found = checkpoint.resumed(path, {}, compute, numbered(unchanged, 8 * largest), Pace(progress=False))
    np.testing.assert_array_equal(found["numbers"], np.arange(8 * largest))
    assert max(sizes) == largest


def test_a_digest_of_objects_is_the_same_in_another_process():
    first, second = ([object(), set(members)] for members in ([0, 8], [8, 0]))
    assert str(first[1]) != str(second[1])
    assert digest([first]) == digest([second]) != digest([[object(), {0}]])


def test_an_empty_file_starts_a_run(path):
    path.touch()
    found = _mean(key=None, n_resamples=50, checkpoint=path)
    np.testing.assert_array_equal(jb.load(path)["replicates"][:, 0], found)


def test_bad_checkpoints_fail_before_the_work(path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        _mean(checkpoint=path / "inner")
    with pytest.raises(TypeError, match="checkpoint must be the path"):
        _mean(checkpoint=True)
    with pytest.raises(TypeError, match="under jit"), uncautioned():
        jax.eval_shape(lambda x: _mean(x, MEANS["built-in"], checkpoint=path), A)
    path.write_text("a year of notes")
    with pytest.raises(ValueError, match="not a file that jboot saved"):
        _mean(checkpoint=path)
    assert path.read_text() == "a year of notes"


LIMIT = 10.6


def _above_the_global(x):
    return (x > LIMIT).sum()


class _Above:
    def __init__(self, limit):
        self.limits = {"upper": np.array([limit])}

    def __call__(self, x):
        return (x > self.limits["upper"]).sum()


def _with_global(limit):
    globals()["LIMIT"] = limit
    return lambda x: _above_the_global(x)


def _with_class_attribute(limit):
    class Settings:
        upper = limit

        def count(self, x):
            return (x > self.upper).sum()

        def __call__(self, x):
            return self.count(x)

    return Settings()


@dataclasses.dataclass(slots=True)
class _Slotted:
    limit: float


def _with_date(limit):
    date = pd.Timestamp(limit, unit="D")
    return lambda x: (x > date.timestamp() / 86400).sum()


CAPTURES = {
    "class attribute": _with_class_attribute,
    "slot": lambda limit: lambda x, own=_Slotted(limit): (x > own.limit).sum(),  # noqa: B008
    "date": _with_date,
    "closure": lambda limit: lambda x: (x > limit).sum(),
    "default": lambda limit: lambda x, limit=limit: (x > limit).sum(),
    "literal": lambda limit: eval(f"lambda x: (x > {limit}).sum()"),
    "partial": lambda limit: functools.partial(lambda limit, x: (x > limit).sum(), limit),
    "global of a helper": _with_global,
    "attribute": _Above,
    "jit": lambda limit: jax.jit(lambda x: (x > limit).sum()),
    "weighted": lambda limit: jb.weighted(lambda x, w: jax.numpy.where(x > limit, w, 0).sum()),
}


@pytest.mark.parametrize("make", CAPTURES.values(), ids=CAPTURES)
def test_a_changed_value_is_refused_though_no_replicate_shows_it(make, path):
    """No row lies between the two limits."""
    first = _mean(statistic=make(10.6), n_resamples=50, checkpoint=path)
    np.testing.assert_array_equal(_mean(statistic=make(10.6), n_resamples=60, checkpoint=path)[:50], first)
    with pytest.raises(ValueError, match=r"statistic.* has changed"):
        _mean(statistic=make(10.4), n_resamples=99, checkpoint=path)


@pytest.mark.slow
def test_a_run_that_fails_its_audit_keeps_only_the_hosts_replicates(path, monkeypatch):
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    x = np.repeat([0.0, 1, 2], [16, 17, 16])

    def run(count, **options):
        return _mean(x, lambda x: (x > x.mean()).sum(), n_resamples=count, **options)

    expected = run(400, engine="host")
    np.testing.assert_array_equal(run(300, checkpoint=path), expected[:300])
    np.testing.assert_array_equal(jb.load(path)["replicates"][:, 0], expected[:300])
    np.testing.assert_array_equal(run(400, checkpoint=path), expected)
