"""The acceleration of gravity, from eight series of measurements of unequal precision.

Prints a table of intervals and saves a plot: python examples/demo.py [picture.png]
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp

import jboot as jb

METHODS = "normal", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "symmetric-t"


@jb.weighted
def gravity(data: dict[str, jax.Array], w: jax.Array) -> jax.Array:
    """The mean of the series' means, each weighted by its precision."""
    member = jax.nn.one_hot(data["series"] - 1, 8, dtype=w.dtype) * w[:, None]
    size = member.sum(0)
    means = data["g"] @ member / size
    variances = ((data["g"][:, None] - means) ** 2 * member).sum(0) / (size - 1)
    return jnp.average(means, weights=size / variances)


def main(picture: Path) -> None:
    print("Gravity, in 0.001 cm/s^2 above 980 cm/s^2 (Cressie 1982)\n")
    result = jb.bootstrap(jb.datasets.gravity(), gravity, key=0, scheme=jb.schemes.IID(strata="series"))
    print(result, f"\n\n{'95% interval':12}{'low':>8}{'high':>8}")
    for method in METHODS:
        low, high = result.interval(method)
        print(f"{method:12}{low:8.2f}{high:8.2f}")
    picture.parent.mkdir(parents=True, exist_ok=True)
    result.plot().savefig(picture, dpi=120)
    print(f"\nSaved {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo.png"))
