"""Statistics whose meaning tracing, relabelling or waiting could change."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from tests.helpers import A, expanded


def run(data, statistic, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=199, **options)


def centre(x):
    x -= x.mean()


def variance_in_place(x):
    centre(x)
    return (x**2).mean()


def with_a_fallback(x):
    try:
        return np.percentile(x, 30)
    except Exception:
        return 0.0


@pytest.mark.parametrize("x", [A, A - A.mean()], ids=["as given", "centred"])
@pytest.mark.parametrize("statistic", [variance_in_place, with_a_fallback])
def test_numpy_keeps_its_meaning(statistic, x):
    r = run(x, statistic)
    np.testing.assert_allclose(r.replicates, [statistic(expanded(x, w)) for w in r.weights(slice(None))])


@pytest.mark.parametrize("frame", [dict, pd.DataFrame], ids=["compiled", "host"])
def test_a_variable_changed_since_the_run_is_noticed(frame):
    column = "a"
    r = run(frame({"a": A**2, "b": -(A**2)}), lambda d: d[column].mean())
    column = "b"
    with pytest.raises(ValueError, match="has changed since the run"):
        r.interval("bca")
    assert "95% percentile" in repr(r)
    if r.engine == "host":
        with pytest.raises(ValueError, match="has changed since the run"):
            r.extend(5)


@pytest.mark.slow
def test_a_model_changed_since_the_fit_is_noticed():
    power = 1
    fit = jb.regression.nonlinear(lambda b, x: b * x**power, A, A + np.sin(A), 1.0)
    r = fit.bootstrap("wild", key=0, statistic=lambda b: np.exp(b) * power)
    power = 2
    for call in (lambda: fit.predict([3.0]), lambda: r.interval("bca")):
        with pytest.raises(ValueError, match="has changed"):
            call()
    with pytest.warns(jb.ResamplingWarning, match="has changed.*percentile method instead"):
        assert tuple(r.interval()) == tuple(r.interval("percentile"))


@pytest.mark.parametrize("frame", [dict, pd.DataFrame], ids=["compiled", "host"])
def test_cluster_labels_that_are_a_covariate_are_kept(frame):
    years = np.repeat(np.arange(6.0), 2)
    r = run(
        frame({"year": years, "y": A}),
        lambda d: (d["year"] * d["y"]).sum(),
        scheme=jb.schemes.IID(clusters="year"),
    )
    np.testing.assert_allclose(r.replicates, r.weights(slice(None)) @ (years * A))


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [lambda s: s.sort_values(), lambda s: s.nlargest(2)])
def test_row_numbers_are_not_names_to_match(statistic):
    r = run(pd.Series(np.sin(A + np.arange(12))), statistic)
    expected = [statistic(pd.Series(expanded(np.sin(A + np.arange(12)), w))) for w in r.weights(slice(None))]
    np.testing.assert_array_equal(r.replicates, expected)


@pytest.mark.slow
def test_integer_keys_are_names_to_match():
    r = run(pd.Series([0, 1] * 20), lambda s: s.value_counts(sort=False))
    np.testing.assert_array_equal(r.replicates[:, 0], r.weights(slice(None))[:, ::2].sum(1))


@pytest.mark.slow
def test_variances_are_matched_by_name():
    r = run(pd.DataFrame({"a": A, "b": A**3}), lambda d: d.mean())
    np.testing.assert_allclose(
        r.interval(variance=lambda d: d[["b", "a"]].var()), r.interval(variance=lambda d: d.var())
    )


def test_a_repr_calls_a_host_statistic_no_more_than_the_run_did(rng):
    calls = []
    r = run(rng.normal(size=1500), lambda x: calls.append(None) or float(x.mean()))
    calls.clear()
    assert "95% percentile" in repr(r)
    assert not calls


@pytest.mark.slow
def test_a_weighted_statistic_ignores_text_until_it_asks_for_it():
    frame = pd.DataFrame({"a": A, "name": "x"})
    assert run(frame, jb.weighted(lambda d, w: w @ d["a"])).estimate == A.sum()
    with pytest.raises(KeyError, match="column 'name' of data holds text"):
        run(frame, jb.weighted(lambda d, w: w @ d["name"]))


@pytest.mark.slow
def test_results_can_be_copied_and_jit_can_be_disabled():
    with jax.disable_jit():
        r = run(A, jnp.max)
    np.testing.assert_array_equal(copy.deepcopy(r).replicates, r.replicates)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(r)).replicates, r.replicates)


def _less_first(values):
    values -= values[0]


def _contrasts(params):
    _less_first(params)
    return params[1:]


@pytest.mark.parametrize("intercept", [3, 0], ids=["it shows in the estimate", "it does not"])
def test_a_statistic_of_a_fit_may_write_to_its_parameters(intercept):
    design = np.c_[np.ones(12), A]
    errors = jb.regression.linear(design, A**2).residuals
    fit = jb.regression.linear(design, intercept + 2 * A + errors)
    params = fit.bootstrap(key=0, n_resamples=50).replicates
    found = fit.bootstrap(key=0, n_resamples=50, statistic=_contrasts).replicates
    np.testing.assert_allclose(found[:, 0], params[:, 1] - params[:, 0])


def test_a_change_that_leaves_the_estimate_alone_is_noticed():
    limit = 7.5
    r = run(A, lambda x: (x.mean() > limit) * 1.0)
    limit = 12
    with pytest.raises(ValueError, match="has changed since the run"):
        r.extend(5)


def test_a_fits_statistics_made_in_a_loop_keep_their_own_values():
    fit, results = jb.regression.linear(np.c_[np.ones(12), A], A**2), []
    for at in (3.0, 9.0):
        results.append(fit.bootstrap("wild", key=0, statistic=lambda b: b[0] + at * b[1]))  # noqa: B023
    alone = fit.bootstrap("wild", key=0, statistic=lambda b: b[0] + 3 * b[1])
    np.testing.assert_allclose(results[0].interval("bca"), alone.interval("bca"))
    np.testing.assert_allclose(results[0].extend(9).replicates, alone.extend(9).replicates)
