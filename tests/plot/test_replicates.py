import io
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import jboot as jb
from tests.helpers import A, uncautioned


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_plot_shows_every_replicate_the_estimate_and_the_interval():
    r = jb.bootstrap(A, jb.stats.mean, key=0)
    histogram, qq = r.plot("basic", 0.9).axes
    assert histogram.patches[0].get_data().values.sum() == 9999
    assert [line.get_xdata()[0] for line in histogram.lines] == [r.estimate, *r.interval("basic", 0.9)]
    assert list(qq.lines[1].get_ydata()[[0, -1]]) == [r.replicates.min(), r.replicates.max()]


def test_names_stay_text():
    name = r"$\frac{$ <b>"
    figure = jb.bootstrap({name: A}, jb.stats.mean, key=0).plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xlabel() == name


@pytest.mark.parametrize("data", [[7.0] * 8, [0.0, 0, 0, 0, 1], [1.0, np.nan, 3.0], 1e15 + A])
def test_awkward_runs_can_be_drawn(data):
    with uncautioned():
        r = jb.bootstrap(data, jb.stats.mean, key=0, n_resamples=99, nan_policy="propagate")
        figure = r.plot("studentized")
    figure.savefig(io.BytesIO())
    assert figure.axes[0].patches[0].get_data().values.sum() == 99 - r.n_failed


def test_many_values_must_be_chosen_from(rng):
    r = jb.bootstrap(rng.normal(size=(20, 13)), jb.stats.mean, key=0)
    with pytest.raises(ValueError, match="select="):
        r.plot()
    assert [axes.get_xlabel() for axes in r.plot(select=["mean[3]", 0]).axes[::2]] == ["mean[3]", "mean[0]"]


def test_a_missing_matplotlib_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        jb.bootstrap(A, jb.stats.mean, key=0).plot()
