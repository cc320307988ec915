"""Classical, sandwich and bootstrap standard errors, under a wrong mean function and a better one.

It needs the Auto table of "An Introduction to Statistical Learning" (James, Witten, Hastie, Tibshirani
and Taylor), as a CSV file with the columns mpg and horsepower: python examples/auto.py Auto.csv
"""

import sys

import pandas as pd

import jboot as jb


def main(path: str) -> None:
    cars = pd.read_csv(path, na_values="?")
    for formula in ("mpg ~ horsepower", "mpg ~ horsepower + I(horsepower**2)"):
        fit = jb.regression.linear(formula, cars, nan_policy="omit")
        errors = {"classical": fit.standard_error, "HC3": fit.robust_standard_error()}
        errors |= {
            scheme: fit.bootstrap(scheme, key=0).standard_error for scheme in ("residual", "wild", "pairs")
        }
        print(fit, pd.DataFrame(errors, fit.labels).to_string(float_format="{:.3g}".format), "", sep="\n\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
