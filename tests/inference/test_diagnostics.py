import numpy as np
import pytest
from matplotlib import pyplot
from scipy import signal, stats

import jboot as jb
from tests.helpers import A, host_mean, uncautioned

SCORES = stats.norm.ppf((np.arange(30) + 0.5) / 30)


@pytest.fixture(scope="module")
def survival():
    dose, percent = jb.datasets.survival().values()
    fit = jb.regression.linear(np.c_[np.ones(14), dose], np.log(percent))
    with uncautioned():
        return fit.bootstrap(key=0, n_resamples=50_000)


def test_the_outlier_of_the_survival_data(survival):
    found = survival.jackknife_after_bootstrap()
    assert found.influence[12, 1] == pytest.approx(3.39, abs=0.15)
    assert abs(np.delete(found.influence[:, 1], 12)).max() < 0.8 + 0.15
    assert found.standard_error[12, 1] == pytest.approx(0.00077, rel=0.1)
    assert "row 12" in survival.diagnose().findings["dominant"]
    [axes] = found.plot(select=1).axes
    assert "12" in [text.get_text() for text in axes.texts]
    pyplot.close("all")


def test_jackknife_after_bootstrap_by_its_definition():
    r = jb.bootstrap(A + np.sin(A), jb.stats.mean, key=0, n_resamples=1000)
    found, w = r.jackknife_after_bootstrap(), r.weights(slice(None))
    for row in range(12):
        kept = r.replicates[w[:, row] == 0]
        assert (found.counts[row], found.standard_error[row]) == (len(kept), pytest.approx(kept.std()))
        below = (kept[:, None] - kept.mean() <= found.quantiles[row] + 1e-9).mean(0)
        np.testing.assert_allclose(below, found.probabilities, atol=3 / len(kept))


@pytest.mark.slow
def test_an_outlier_splits_the_modes():
    assert not jb.outlier_check(SCORES, 3, key=0).has_outlier
    with uncautioned():
        for x in ([7.1] * 20, np.float32(SCORES + 1e6), [0, 0, 0, 1, 1, 1, 1, 1]):
            assert not jb.outlier_check(x, key=0).has_outlier
    found = jb.outlier_check(np.append(SCORES[:-1], 15), 3, key=0)
    assert (found.has_outlier, found.row) == (True, 29)
    np.testing.assert_allclose(np.diff(found.modes), 0.45, atol=0.05)
    [axes] = found.plot().axes
    assert len(axes.lines) == len(found.modes) >= 3
    pyplot.close("all")
    with pytest.raises(ValueError, match="k=6 needs at least 14 rows"):
        jb.outlier_check(A, 6)


def findings(x, statistic=jb.stats.mean, **options):
    with uncautioned():
        return set(jb.bootstrap(x, statistic, **{"key": 0, "n_resamples": 999} | options).diagnose().findings)


@pytest.mark.slow
def test_each_trouble_is_found_alone(rng):
    x, series = (
        rng.permutation(stats.norm.ppf((np.arange(200) + 0.5) / 200)),
        signal.lfilter([1], [1, -0.6], rng.normal(size=200)),
    )
    assert findings(x) == set()
    assert findings(np.append(x, 40)) == findings(np.append(x[:30], 40), host_mean) == {"dominant"}
    assert findings(np.r_[1000, x[:30], 900]) == {"dominant"}
    assert findings(x, scheme=jb.schemes.IID(strata=np.arange(200) // 2)) == set()
    assert findings(x, jb.stats.quantile(1)) >= {"boundary"}
    assert findings(stats.t.ppf(stats.norm.cdf(x), 1.5)) == {"heavy-tails"}
    assert findings(stats.t.ppf(stats.norm.cdf(x), 1.5), jb.stats.median) == set()
    assert findings(series) == {"dependence"}
    assert findings(series, scheme=jb.schemes.CircularBlock(8)) == set()
    assert findings(x, scheme=jb.schemes.IID(clusters=np.arange(200) % 10)) == {"few-clusters"}
    assert findings(x, n_resamples=200) == {"few-resamples"}
    assert "few-rows" in findings(x[:5])


@pytest.mark.slow
def test_false_alarms_are_rare(rng):
    """`python -m benchmarks.alarms` measures many more cases."""
    alarms = [
        bool(findings(draw(size=n)))
        for draw in (rng.normal, rng.exponential)
        for n in (30, 200)
        for _ in range(100)
    ]
    assert np.mean(alarms) < 0.05


def test_a_label_stays_text():
    r = jb.bootstrap({"<b>": np.append(SCORES, 99)}, jb.stats.mean, key=0)
    assert "&lt;b&gt;" in r.diagnose()._repr_html_()
    assert not r.diagnose().ok
