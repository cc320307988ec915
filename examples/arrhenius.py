"""Militký's comparison of estimators of an activation energy, on many samples in place of his four.

A whole analysis of one sample is compiled and mapped over the samples: python examples/arrhenius.py [count]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jboot as jb

GAS_CONSTANT = 0.008314463  # kJ / (mol K)
KELVINS = np.arange(323.15, 414, 10)
TRUTH = {"log_factor": np.log(251e9), "energy": 59.0}


def rate(params: dict[str, jax.Array], kelvins: jax.Array) -> jax.Array:
    return jnp.exp(params["log_factor"] - params["energy"] / (GAS_CONSTANT * kelvins))


def estimates(key: jax.Array, mix: float) -> dict[str, jax.Array]:
    """`mix` moves the errors from a variance that grows with the rate to a constant one."""
    noise_key, bootstrap_key = jax.random.split(key)
    rates, (growing, even) = rate(TRUTH, KELVINS), jax.random.normal(noise_key, (2, len(KELVINS)))
    observed = rates + (1 - mix) * jnp.sqrt(15 * rates) * growing + mix * jnp.sqrt(15) * even
    fit = jb.regression.nonlinear(rate, KELVINS, observed, TRUTH)
    found = {
        "least squares": fit.params,
        "bootstrap": fit.bootstrap("residual", key=bootstrap_key, n_resamples=50).corrected,
    }
    for method in ("exact", "linearised", "hinkley", "chambers"):
        pseudovalues = fit.jackknife(method).pseudovalues
        found[f"{method} jackknife"] = jb.stats.mean(pseudovalues)
        found[f"{method}, trimmed"] = jb.stats.trimmed_mean(0.1)(pseudovalues)
    return {name: params["energy"] for name, params in found.items()}


def main(count: int) -> None:
    jax.config.update("jax_enable_x64", True)
    study = jax.jit(jax.vmap(estimates, (0, None)))
    mixes = [0.0, 0.25, 0.5, 0.75, 1.0]
    results = [study(jax.random.split(jax.random.key(0), count), mix) for mix in mixes]
    print(f"Bias and SD of the energy, in kJ/mol, over {count} samples")
    print(f"{'mix':22}" + "".join(f"{mix:14.2f}" for mix in mixes))
    for name in results[0]:
        errors = [np.asarray(result[name]) - TRUTH["energy"] for result in results]
        print(f"{name:22}" + "".join(f"{error.mean():8.2f}{error.std():6.2f}" for error in errors))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
