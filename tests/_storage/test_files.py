import collections
import dataclasses
import json
import os
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from tests.helpers import METHODS, A, host_mean, uncautioned

Pair = collections.namedtuple("Pair", "left right")
VERSION_1 = Path(__file__).with_name("version_1")


def assert_equal_trees(found, expected):
    assert [path for path, _ in jax.tree.leaves_with_path(found)] == [
        path for path, _ in jax.tree.leaves_with_path(expected)
    ]
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def run(statistic=jb.stats.mean, data=A, **options):
    return jb.bootstrap(data, statistic, **{"key": 3, "n_resamples": 999} | options)


def _nested(x):
    x = np.asarray(x)
    return {"z": Pair(x.mean(), [x[:2], None]), "a": {("é", 1): (x.std(),)}}


RUNS = {
    "mean": run,
    "float32": lambda: run(data=A.astype(np.float32)),
    "tree": lambda: run(_nested),
    "frame": lambda: run(lambda d: d.mean(), pd.DataFrame({"<b>": A, "y": A**2}), n_resamples=99),
    "failures": lambda: run(lambda x: np.log(host_mean(x) - 5)),
    "exact": lambda: run(data=A[:5], scheme=jb.schemes.Exact(), n_resamples=9999),
    "m-out-of-n": lambda: run(scheme=jb.schemes.MOutOfN(6)),
    "blocks": lambda: run(scheme=jb.schemes.MovingBlock(2)),
    "fit": lambda: jb.regression.linear(np.c_[np.ones(12), A], A**2).bootstrap("wild", key=3),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", RUNS.values(), ids=RUNS)
def test_a_bootstrap_comes_back_whole(make, reloaded):
    with uncautioned(), np.errstate(all="ignore"):
        r = make()
        found = reloaded(reloaded(r))
        assert (repr(found), found._repr_html_()) == (repr(r), r._repr_html_())
        names = "estimate replicates status standard_error bias covariance probabilities labels engine"
        for name in names.split():
            assert_equal_trees(getattr(found, name), getattr(r, name))
        assert found.key == r.key
        assert_equal_trees(found.interval(), r.interval())


def test_a_mixed_bootstrap_keeps_its_boundary_flags_and_its_caution(reloaded):
    from jboot.mixed import MixedBootstrap

    r = MixedBootstrap(run()._run, np.arange(999) % 3 == 0, "Trust it for the fixed effects only.")
    found = reloaded(reloaded(r))
    assert (type(found), found.n_boundary, repr(found)) == (MixedBootstrap, 333, repr(r))
    assert "Trust it" in repr(found)
    np.testing.assert_array_equal(found.on_boundary, r.on_boundary, strict=True)
    with pytest.raises(ValueError, match="neither the data nor the statistic"):
        found.extend(1)


def test_the_caution_of_an_acceleration_comes_back(reloaded):
    r = run(lambda x: np.nan if len(x) < 12 and 0 not in np.asarray(x) else host_mean(x))
    with pytest.warns(jb.ResamplingWarning, match="ignores 1 deletions"):
        reloaded(reloaded(r)).interval("bca")


def test_replicates_are_saved_even_if_the_statistic_now_raises(reloaded):
    divisors = [1]
    r = run(lambda x: host_mean(x) / divisors[0])
    divisors.clear()
    with pytest.warns(jb.ResamplingWarning, match="saved without its BCa interval"):
        found = reloaded(r)
    assert_equal_trees(found.interval(), r.interval("percentile"))


def test_keys_come_back_or_are_refused(reloaded):
    renamed = collections.namedtuple("Renamed", ["a", "class"], rename=True)
    assert reloaded(run(lambda x: renamed(host_mean(x), host_mean(x)))).estimate == {"a": 7, "_1": 7}
    with pytest.raises(TypeError, match="cannot be saved"):
        reloaded(run(lambda x: {frozenset(): host_mean(x)}))


def test_a_private_file_stays_so_and_a_pipe_is_left_alone(path):
    path.touch(0o600)
    jb.save(path, r := run())
    assert path.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe := path.with_name("pipe"))
    with pytest.raises(ValueError, match="a device or a pipe"):
        jb.save(pipe, r)


def test_every_interval_but_abc_can_be_kept(reloaded):
    r = run()
    found = reloaded(r, studentized=True)
    for method in METHODS:
        np.testing.assert_allclose(found.interval(method, 0.9), r.interval(method, 0.9), rtol=1e-14)
    assert found.test(5).pvalue == r.test(5).pvalue
    assert jb.sup_distance(found, r) == 0
    with pytest.raises(ValueError, match="studentized=True"):
        reloaded(r).interval("studentized")


@pytest.mark.parametrize(
    "use",
    [
        lambda r: r.extend(1),
        lambda r: r.weights(0),
        lambda r: r.diagnose(),
        lambda r: r.calibrate(),
        lambda r: r.pivot_check(),
        lambda r: r.jackknife_after_bootstrap(),
        lambda r: r.interval("abc"),
        lambda r: r.interval(n_inner=10),
    ],
)
def test_what_needs_the_data_says_so(use, reloaded):
    with pytest.raises(ValueError, match="neither the data nor the statistic"):
        use(reloaded(run(), studentized=True))


def test_a_class_of_the_users_own_keeps_its_fields(reloaded):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Ends:
        low: float
        high: float

    r = run(lambda x: Ends(host_mean(x) - 1, host_mean(x) + 1))
    assert reloaded(r).estimate == {"low": 6, "high": 8}


def other_results():
    test = jb.permutation_test(
        jb.Independent(A, A + 1), jb.stats.difference(jb.stats.mean), key=3, n_resamples=99
    )
    return {"interval": run().interval(), "test": test, "jackknife": jb.jackknife(A, jb.stats.mean)}


@pytest.mark.slow
def test_other_results_come_back_whole(reloaded):
    for result in other_results().values():
        found = reloaded(result)
        assert repr(found) == repr(result)
        for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(result), strict=True):
            assert np.all(a == b)


def test_files_of_format_version_1_open():
    """They hold runs on `A`, and must never be made again."""
    r, interval, test, jackknife, checkpoint = (
        jb.load(VERSION_1 / f"{kind}.jboot")
        for kind in ("bootstrap", "interval", "test", "jackknife", "checkpoint")
    )
    assert (r.estimate, r.n_resamples, r.labels, r.engine) == (7, 199, ("mean",), "compiled")
    np.testing.assert_allclose(r.interval("studentized"), interval)
    np.testing.assert_allclose(r.acceleration, ((A - 7) ** 3).sum() / (6 * ((A - 7) ** 2).sum() ** 1.5))
    np.testing.assert_array_equal(checkpoint["replicates"][:, 0], r.replicates)
    names = "OK NOT_FINITE RAISED NOT_CONVERGED SINGULAR DIVERGED"
    assert [jb.Status(code).name for code in range(6)] == names.split()
    np.testing.assert_allclose(jackknife.pseudovalues, A, atol=1e-13)
    assert (test.statistic, len(test.null_distribution), test.kind) == (-1, 99, "independent")


def test_numpy_alone_reads_a_file(path):
    jb.save(path, r := run())
    with np.load(path, allow_pickle=False) as file:
        np.testing.assert_array_equal(file["replicates"][:, 0], r.replicates)
        assert json.loads(file["header.json"])["form"]["labels"] == ["mean"]


def test_no_truncation_or_flipped_byte_gives_a_wrong_result(path):
    with uncautioned():
        jb.save(path, r := run(n_resamples=20))
    whole = path.read_bytes()
    for length in range(0, len(whole), 13):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            jb.load(path)
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            found = jb.load(path)
        except ValueError:
            continue
        assert repr(found) == repr(r)
        np.testing.assert_array_equal(found.replicates, r.replicates)


def test_foreign_and_later_files_are_refused(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "jboot", "version": 2}))
    with pytest.raises(ValueError, match="upgrade jboot"):
        jb.load(path)
    jb._archive.write(path, "bootstrap", {}, {"estimate": A})
    with zipfile.ZipFile(path) as archive:
        header = archive.read("header.json")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", header)
        with archive.open("estimate.npy", "w") as member:
            np.save(member, np.array([print]), allow_pickle=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        jb.load(path)
    with path.open("wb") as file:
        np.savez(file, x=A)
    with pytest.raises(ValueError, match="not a file that jboot saved"):
        jb.load(path)


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    jb.save(path, r := run())
    with pytest.raises(TypeError, match="result must be one of jboot's results"):
        jb.save(path, r.replicates)
    with monkeypatch.context() as patch:
        patch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            jb.save(path, run(key=4))
    assert list(path.parent.iterdir()) == [path]
    assert jb.load(path).key == r.key
