import pytest

from tests.test_docs import run_example

pytestmark = pytest.mark.slow


@pytest.mark.slow
def test_the_example_runs_on_simulated_data():
    assert "180 rows, 18 levels of Subject" in run_example("sleepstudy")


@pytest.mark.slow
def test_the_example_prints_the_fit_of_lme4(reference):
    known = reference.expected("lmer")
    full, null = (known[name]["REML"]["logLik"] for name in ("sleepstudy", "sleepstudy_intercept"))
    printed = run_example("sleepstudy", reference.root / "data" / "sleepstudy.csv", "999")
    assert f"log-likelihood {full:.3f}" in printed
    assert f"Likelihood ratio {2 * (full - null):.2f}, p = 0.001" in printed
