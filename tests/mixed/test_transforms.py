import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jboot as jb
from tests.helpers import slow
from tests.mixed import dense

FRAME = dense.pupils()
X, Y, SCHOOL = dense.line(FRAME), FRAME["y"].to_numpy(), FRAME["school"].to_numpy()
NESTED = {name: FRAME[name].to_numpy() for name in ("id", "school", "rater")}
LEVEL = Y - FRAME.groupby("school")["y"].transform("mean").to_numpy()
"""A response whose schools do not differ."""


def readings(fit):
    parts = [fit.params, fit.standard_error, fit.log_likelihood, fit.icc, *fit.components.values()]
    return jnp.concatenate([jnp.ravel(part) for part in (*parts, *fit.random_effects.values())])


@pytest.mark.slow
def test_a_batch_of_fits_in_float32_under_jit_and_one_fails_alone():
    responses = np.stack([Y, LEVEL, np.where(SCHOOL == 0, np.nan, Y)]).astype(np.float32)
    fits = jax.jit(jax.vmap(lambda y: jb.mixed.fit(X, y, groups=SCHOOL, Z=X)))(responses)
    assert fits.status.tolist() == [0, 0, jb.Status.NOT_FINITE]
    assert fits.on_boundary[:2].tolist() == [False, True]
    for k, y in enumerate([Y, LEVEL]):
        one = jax.tree.map(lambda leaf, k=k: np.asarray(leaf)[k], fits)
        assert_allclose(readings(one), readings(jb.mixed.fit(X, y, groups=SCHOOL, Z=X)), rtol=1e-3, atol=1e-3)


def assert_gradient(function, points, rng):
    """Against a central difference along a random direction."""
    gradient = jax.jit(jax.grad(function))
    for point in points:
        direction = rng.normal(size=point.shape)
        above, below = (function(point + step * direction) for step in (1e-4, -1e-4))
        assert_allclose((np.asarray(gradient(point)) * direction).sum(), (above - below) / 2e-4, rtol=1e-4)


def mixture(fit):
    values = readings(fit)
    return values @ np.cos(np.arange(len(values)))


@pytest.mark.slow
@pytest.mark.parametrize("Z", [None, *slow(X)], ids=["intercept", "slope"])
def test_gradients_by_the_response_are_right_on_the_boundary_and_off_it(x64, rng, Z):
    assert_gradient(lambda y: mixture(jb.mixed.fit(X, y, groups=SCHOOL, Z=Z)), [Y, LEVEL], rng)


@pytest.mark.slow
def test_gradients_by_the_columns_are_right_where_a_group_lacks_full_rank(x64, rng):
    columns = np.where((SCHOOL < 3)[:, None], [1, 0.5], X)
    assert_gradient(lambda X: mixture(jb.mixed.fit(X, Y, groups=SCHOOL, Z=X)), [columns], rng)


@pytest.mark.slow
def test_gradients_pass_through_nested_and_crossed_factors(x64, rng):
    assert_gradient(lambda y: mixture(jb.mixed.fit(X, y, groups=NESTED, reml=False)), [Y], rng)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["parametric", "residual", "pairs"])
def test_gradients_pass_through_a_bootstrap(x64, rng, scheme):
    def error(y):
        fit = jb.mixed.fit(X, y, groups=SCHOOL)
        return fit.bootstrap(scheme, key=0, n_resamples=50, statistic=lambda f: f.icc).standard_error

    assert_gradient(error, [Y], rng)


@pytest.mark.slow
def test_a_bootstrap_lowers_for_cuda_with_no_callback():
    def limits(y):
        return tuple(jb.mixed.fit(X, y, groups=NESTED).bootstrap(key=0, n_resamples=99).interval())

    lowered = jax.jit(limits).trace(Y.astype(np.float32)).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


def test_traced_groups_are_refused():
    with pytest.raises(TypeError, match="close over the labels"):
        jax.jit(lambda groups: jb.mixed.fit(X, Y, groups=groups).params)(SCHOOL)
