"""Data and models that several regression tests use."""

import jax.numpy as jnp
import numpy as np

import jboot as jb

SURVIVAL = jb.datasets.survival()
DOSE = np.c_[np.ones(14), SURVIVAL["dose"]]
LOG_SURVIVAL = np.log(SURVIVAL["percent"])
GROWTH, DECAY = jb.datasets.growth(), jb.datasets.decay()
FORMULAS = {
    "auto_linear": "mpg ~ horsepower",
    "auto_quadratic": "mpg ~ horsepower + I(horsepower**2)",
    "survival": "log(surv) ~ dose",
    "petersen": "y ~ x",
}


def exponential(b, x):
    return jnp.exp(b[0] + b[1] * x)


def growth_fit(y=GROWTH["y"], **options):
    return jb.regression.nonlinear(exponential, GROWTH["x"], y, np.array([0.1, 0.1]), **options)


def survival_fit():
    return jb.regression.linear(DOSE, LOG_SURVIVAL)


def panel(seed=0, n=48):
    """Three columns, a skewed response, precision weights, and twelve clusters of four in two strata."""
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(n), rng.exponential(size=(n, 2))]
    clusters = rng.permutation(np.arange(n) % 12)
    y = x @ [1.0, 2.0, -1.0] + rng.exponential(size=n) * (1 + clusters % 2)
    return x, y, rng.uniform(0.5, 2, n), clusters, clusters % 2


def least_squares(x, y, w=1.0):
    root = np.sqrt(w * np.ones(len(y)))
    return np.linalg.lstsq(x * root[:, None], y * root)[0]
