"""The code in the README, the manual and the examples runs, and prints what the pages show."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from matplotlib import image, pyplot

from tests.helpers import assert_within, slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK_PAGES = ("README", "data", "engine", "files", "migrating", "randomness", "statistics")
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [p if p.stem in QUICK_PAGES else slow(p)[0] for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_a_page_prints_what_it_shows(page, capsys):
    names = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        with jax.numpy_dtype_promotion("standard"):
            exec(code, names)
        assert capsys.readouterr().out == shown
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def run_example(name, *arguments):
    command = [sys.executable, "-W", "error", ROOT / "examples" / f"{name}.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "estimate"), [("demo", "78.629"), pytest.param("survival", "-0.00591", marks=pytest.mark.slow)]
)
def test_an_example_prints_its_estimate_and_saves_a_picture(name, estimate, tmp_path):
    picture = tmp_path / "new" / "picture.png"
    assert estimate in run_example(name, picture)
    assert image.imread(picture).std() > 0


def test_the_sharded_example(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sharded.py", "100000"])
    names = runpy.run_path(str(ROOT / "examples" / "sharded.py"))
    assert f"100,000 resamples on {jax.device_count()} devices" in capsys.readouterr().out
    result = names["result"]
    assert_within(result.standard_error, names["waits"].std() / 10, result.monte_carlo_error)


@pytest.mark.slow
def test_the_growth_and_decay_example():
    printed = run_example("growth_and_decay")
    assert all(value in printed for value in ("1.946289", "335.08", "0.019487", "19.07"))


@pytest.mark.slow
def test_the_arrhenius_example():
    rows = [line.split() for line in run_example("arrhenius", "300").splitlines() if line.startswith("least")]
    bias, deviation = map(float, rows[0][2:4])
    # The methods note has 0.16 +- 0.07 and 2.7 (so +- 0.05 of rounding), from 1500 samples.
    assert_within(bias, 0.16, 0.07, 2.7 / 300**0.5)
    assert_within(deviation, 2.7, 2.7 / 3000**0.5, 2.7 / 600**0.5, 0.05)


@pytest.mark.slow
def test_the_auto_example(reference):
    printed = run_example("auto", reference.root / "data" / "auto.csv")
    assert all(value in printed for value in ("39.936", "0.717", "0.00645", "0.000122"))
