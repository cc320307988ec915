"""Formulas keep within their limits, and leave the process as they found it."""

import concurrent.futures
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jboot as jb
from tests.regression.formula_cases import TABLE

CAP = 2 * 10**9
UNDER_A_CAP = f"""
import resource

resource.setrlimit(resource.RLIMIT_DATA, ({CAP}, {CAP}))
import numpy as np

import jboot as jb

try:
    np.empty({CAP}, np.uint8)
except MemoryError:
    print("capped")
rows = np.arange(60_000)
data = {{"y": np.sin(rows), "id": (rows // 2).astype(str), "g": rows % 200, "h": rows // 300}}
data |= {{f"x{{k}}": np.cos(k * rows) for k in range(14)}}
for fit, formula in [
    (jb.regression.linear, "y ~ id"),
    (jb.regression.linear, "y ~ ordered(id)"),
    (jb.regression.linear, "y ~ factor(g) * C(h)"),
    (jb.regression.linear, "y ~ " + " * ".join(f"x{{k}}" for k in range(14))),
    (jb.regression.linear, "y ~ .^14"),
    (jb.mixed.fit, "y ~ id + (1 | g)"),
    (jb.mixed.fit, "y ~ (factor(g) * poly(x1, 8) | h)"),
]:
    try:
        fit(formula, data)
    except ValueError as error:
        print(error)
"""
FORMULAS = [
    "yield - z ~ log(x) + g * factor(k) + I(class == 'hi') + offset(z)",
    "yield ~ scale(x) + poly(z, 2) + bs(`my dose`, df=4) + ordered(k) + C(g, contr.sum)",
]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds all allocations to RLIMIT_DATA")
def test_huge_designs_are_refused_under_a_memory_cap():
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    causes = [
        "capped",
        "the term id needs 30,000 columns, and the limit is 2,000",
        "the term ordered(id) needs 30,000 columns",
        "the term factor(g):C(h) needs 40,000 columns",
        "expands to too many terms, as the limit is 2,000 columns",
        "expands to too many terms",
        "the term id needs 30,000 columns",
        "1800 columns in all, and the limit is 16",
    ]
    for cause, line in zip(causes, done.stdout.splitlines(), strict=True):
        assert cause in line


def fit_and_predict(formula, data):
    return jb.regression.linear(formula, data).predict(data)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("frame", [dict, pl.DataFrame])
def test_a_formula_never_swaps_the_warning_filters(frame, formula, monkeypatch):
    data, entered = frame(TABLE), []
    fit_and_predict(formula, data)  # imports may add filters
    enter = warnings.catch_warnings.__enter__
    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", lambda self: entered.append(self) or enter(self))
        fit_and_predict(formula, data)
    assert not entered


def test_four_threads_get_the_same_fits_and_leave_the_warning_filters(monkeypatch):
    formulas = [*FORMULAS, "yield ~ I(x - x.median()) + I(g.str.upper())"]
    data = pd.DataFrame(TABLE).astype({"g": "category", "k": "Int64"})
    known = [fit_and_predict(formula, data) for formula in formulas]
    filters, before, enter = warnings.filters, list(warnings.filters), warnings.catch_warnings.__enter__

    def enter_slowly(self):
        """pandas swaps the filters on its own. Another thread gets every chance to do so meanwhile."""
        log = enter(self)
        time.sleep(0.001)
        return log

    with monkeypatch.context() as patch, concurrent.futures.ThreadPoolExecutor(4) as pool:
        patch.setattr(warnings.catch_warnings, "__enter__", enter_slowly)
        found = list(pool.map(fit_and_predict, formulas * 4, [data] * 12))
    assert warnings.filters is filters
    assert warnings.filters == before
    np.testing.assert_allclose(found, known * 4)
