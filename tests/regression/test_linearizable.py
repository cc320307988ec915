"""The tables of Maroš and Budíková, as recomputed in the methods note."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from jboot.regression import linearizable
from tests.helpers import assert_share, uncautioned
from tests.regression.cases import DECAY, GROWTH, least_squares


def growth(**options):
    return linearizable("y ~ x", GROWTH, "log", **options)


def decay(**options):
    return linearizable("y ~ I(x**2)", DECAY, "reciprocal", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "start", "step", "expected"),
    [
        (growth, "fitted", 0, (1.272561, 0.204744, 1271.5145, 100)),
        (growth, "fitted", 1, (2.123077, 0.134800, 346.3747, 27.241)),
        (growth, "fitted", 2, (1.873808, 0.152437, 352.7081, 27.739)),
        (growth, "fitted", 3, (1.946289, 0.147167, 340.5542, 26.783)),
        (growth, "fitted", 60, (1.929948, 0.148344, 342.5753, 26.942)),
        (growth, "observed", 1, (2.262324, 0.127117, 397.7969, 31.285)),
        (decay, "fitted", 0, (0.196989, 0.129324, 3472.6379, 100)),
        (decay, "observed", 1, (0.019487, 0.048042, 21.4834, 0.619)),
        (decay, "fitted", 1, (0.009061, 0.091674, 3555.4452, 102.385)),
        (decay, "fitted", 2, (0.019490, 0.050088, 19.4707, 0.561)),
        (decay, "fitted", 60, (0.019212, 0.055507, 22.1192, 0.637)),
    ],
)
def test_the_history(make, start, step, expected):
    history = make(start=start, n_steps=60).history
    assert history.params[step] == pytest.approx(expected[:2], abs=2e-6)
    assert (history.rss[step], history.relative_improvement[step]) == pytest.approx(expected[2:], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "start", "step", "at_zero", "refined"),
    [
        (growth, "fitted", 3, 7.003, (2.019852, 0.142649)),
        (decay, "observed", 1, 51.316, (0.019349, 0.051410)),
        (decay, "fitted", 2, 51.310, (0.019349, 0.051410)),
    ],
)
def test_the_best_step_is_kept_and_starts_levenberg_marquardt(make, start, step, at_zero, refined):
    fit = make(start=start)
    assert (fit.best_step, fit.rss) == (step, pytest.approx(fit.history.rss.min()))
    assert fit.predict({"x": [0.0]}) == pytest.approx([at_zero], abs=1e-3)
    assert fit.refine().params == pytest.approx(refined, abs=1e-5)
    assert f"step {step} of 10" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "forward", "weight"),
    [
        ("square", np.square, lambda y: y**-2),
        ((jnp.cbrt, lambda z: z**3), np.cbrt, lambda y: y ** (4 / 3)),
        ((np.log1p, np.expm1), np.log1p, lambda y: (1 + y) ** 2),
    ],
)
def test_autodiff_finds_the_weight_of_any_transform(transform, forward, weight):
    x, y = np.c_[np.ones(10), GROWTH["x"]], np.sqrt(20 + GROWTH["y"])
    fit = linearizable(x, y, transform, start="observed", n_steps=1, weights=GROWTH["x"])
    np.testing.assert_allclose(fit.history.params[1], least_squares(x, forward(y), weight(y) * GROWTH["x"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "level", "expected", "tolerances"),
    [
        (growth, 0.975, [(1.431, 0.108), (2.489, 0.183)], (0.03, 0.002)),
        (growth, 0.95, [(1.511, 0.112), (2.436, 0.178)], (0.03, 0.002)),
        (decay, 0.975, [(0.0184, 0.0455), (0.0204, 0.0581)], (0.0002, 0.0005)),
        (decay, 0.95, [(0.0185, 0.0462), (0.0203, 0.0572)], (0.0002, 0.0005)),
    ],
)
def test_simulated_intervals_of_levenberg_marquardt(make, level, expected, tolerances):
    found = make().refine().bootstrap("parametric", key=0, n_resamples=20_000).interval("percentile", level)
    assert (np.abs(np.array(found) - expected) <= tolerances).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "level", "expected", "tolerances"),
    [
        (lambda: growth(n_steps=3, keep="last"), 0.975, [(1.261, 0.111), (2.440, 0.194)], (0.05, 0.003)),
        (lambda: growth(n_steps=3, keep="last"), 0.95, [(1.356, 0.116), (2.383, 0.188)], (0.05, 0.003)),
        (
            lambda: decay(start="observed", n_steps=1, keep="last"),
            0.975,
            [(0.0186, 0.0235), (0.0212, 0.053)],
            (0.0003, 0.002),
        ),
        (
            lambda: decay(start="observed", n_steps=1, keep="last"),
            0.95,
            [(0.0187, 0.0266), (0.021, 0.0519)],
            (0.0003, 0.002),
        ),
    ],
)
def test_simulated_intervals_of_iterated_weights(make, level, expected, tolerances):
    found = make().simulated_interval(level, key=0, n_resamples=20_000)
    assert (np.abs(np.array(found) - expected) <= tolerances).all()


@pytest.mark.slow
@pytest.mark.parametrize("outside", ["reflect", "drop", "fail"])
def test_the_rules_for_a_response_outside_the_domain(outside):
    fit = growth(outside=outside)
    with uncautioned():
        r = fit.bootstrap("parametric", key=0, n_resamples=4000)
    deviation = np.sqrt(fit.rss / 8)
    y = fit.fitted + deviation * r.weights(slice(None))
    is_outside = (y <= 0).any(1)
    assert_share(is_outside.sum(), 4000, 1 - stats.norm.cdf(fit.fitted / deviation).prod())
    np.testing.assert_array_equal(r.status != 0, is_outside & (outside == "fail"))
    if outside != "fail":
        b = is_outside.argmax()
        weights = y[b] > 0 if outside == "drop" else None
        expected = linearizable("y ~ x", {"x": GROWTH["x"], "y": np.abs(y[b])}, "log", weights=weights)
        np.testing.assert_allclose(r.replicates[b], expected.params)


@pytest.mark.slow
def test_pairs_and_gradients(x64):
    x = np.c_[np.ones(10), GROWTH["x"]]
    r = linearizable(x, GROWTH["y"], "log").bootstrap("pairs", key=0, n_resamples=5)
    np.testing.assert_allclose(
        r.replicates[4], linearizable(x, GROWTH["y"], "log", weights=r.weights(4)).params
    )
    gradient = jax.grad(lambda y: linearizable(x, y, "log").params[0])(GROWTH["y"])
    assert gradient @ GROWTH["y"] == pytest.approx(1)  # scaling y adds the log of the factor to b0


@pytest.mark.parametrize(
    ("y", "transform", "error", "message"),
    [
        ([1.0, -2, 3], "log", ValueError, "y holds -2, where the transform is undefined"),
        ([1.0, -2, 3], "square", ValueError, "y holds -2"),
        ([1.0, 0, 3], "reciprocal", ValueError, "y holds 0"),
        ([1.0, 2, 3], (lambda y: np.log(y), lambda z: np.exp(z)), TypeError, "jax.numpy"),
        ([1.0, 2, 3], jnp.log, TypeError, "pair"),
    ],
)
def test_a_bad_transform_is_named(y, transform, error, message):
    with pytest.raises(error, match=message):
        jb.regression.linearizable(np.ones(3), y, transform)
