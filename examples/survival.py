"""One outlier, and what it does to each scheme: the log share that survives a dose (Efron 1988).

Prints the slope's standard errors and saves a plot: python examples/survival.py [picture.png]
"""

import sys
from pathlib import Path

import numpy as np

import jboot as jb


def main(picture: Path) -> None:
    data = jb.datasets.survival()
    fit = jb.regression.linear("log(percent) ~ dose", data)
    outlier = int(np.abs(fit.jackknife().pseudovalues[:, 1] - fit.params[1]).argmax())
    without = jb.regression.linear("log(percent) ~ dose", data, weights=np.arange(14) != outlier)
    print(fit, f"\nThe row at position {outlier} has the most extreme pseudovalue.\n", without, sep="\n")

    print(f"\n{'SE of the slope':16}{'all rows':>10}{'without':>10}")
    for scheme in ("pairs", "residual", "wild", "parametric"):
        errors = [one.bootstrap(scheme, key=0, n_resamples=1999).standard_error[1] for one in (fit, without)]
        print(f"{scheme:16}{errors[0]:10.5f}{errors[1]:10.5f}")

    band = fit.confidence_band({"dose": np.linspace(0, 1500, 50)}, simultaneous=True, key=0)
    picture.parent.mkdir(parents=True, exist_ok=True)
    band.plot().savefig(picture, dpi=120)
    print(f"\nSaved {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "survival.png"))
