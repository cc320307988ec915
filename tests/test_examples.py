"""The applied examples, each against an answer that owes nothing to resampling."""

import runpy
import types
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from tests.helpers import assert_within

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    with jax.numpy_dtype_promotion("standard"):
        return types.SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


@pytest.mark.slow
def test_training_reaches_the_best_limit_of_normal_theory(capsys):
    example = run("training")
    returns = np.asarray(example.returns, float)

    def error(shares):
        return (returns @ shares).std() / len(returns) ** 0.5

    def limit(shares):
        return (returns @ shares).mean() - scipy.stats.norm.ppf(0.95) * error(shares)

    equal, whole = np.full(4, 0.25), scipy.optimize.LinearConstraint(np.ones(4), 1, 1)
    best = scipy.optimize.minimize(lambda s: -100 * limit(s), equal, bounds=[(0, 1)] * 4, constraints=whole).x
    assert limit(example.shares) - limit(equal) > 0.95 * (limit(best) - limit(equal)) > 0
    noise = (0.05 * 0.95 / 499) ** 0.5 / scipy.stats.norm.pdf(1.645)  # of a quantile, in standard errors
    for found, shares in ((example.limits[0], equal), (example.limits[-1], example.shares)):
        assert_within(found, limit(shares), noise * error(shares))
    assert f"{example.limits[-1]:.4f} at last" in capsys.readouterr().out


def test_the_ab_test_has_the_delta_methods_error(capsys):
    example, rates, variance = run("ab_test"), [], 0
    for arm in ("treatment", "control"):
        users = example.sessions.filter(arm=arm).drop("arm").group_by("user").sum()
        clicks, views = users["clicks"].to_numpy(), users["views"].to_numpy()
        rates.append(clicks.sum() / views.sum())
        variance += (((clicks - rates[-1] * views) / views.sum()) ** 2).sum()
    result = example.by_user
    assert result.estimate == pytest.approx(rates[0] - rates[1])
    assert_within(result.standard_error, variance**0.5, result.monte_carlo_error)
    assert example.by_session.standard_error < 0.6 * result.standard_error
    assert "clusters" in capsys.readouterr().out


@pytest.mark.slow
def test_the_difference_of_areas_has_delongs_error(capsys):
    example = run("auc")
    new, old = (s[example.labels][:, None] > s[~example.labels] for s in (example.new, example.old))
    wins = new.astype(float) - old
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert example.gain.estimate == pytest.approx(wins.mean())
    assert_within(example.gain.standard_error, variance**0.5, example.gain.monte_carlo_error)
    assert f"{new.mean():.3f} new, {old.mean():.3f} old" in capsys.readouterr().out
