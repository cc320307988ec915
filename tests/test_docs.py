"""The code in the README, the manual and the examples runs, and prints what the pages show."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from matplotlib import image, pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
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


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_prints_a_table_and_saves_a_picture(script, tmp_path):
    picture = tmp_path / "new" / "picture.png"
    done = subprocess.run([sys.executable, script, picture], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "std. error" in done.stdout
    assert image.imread(picture).std() > 0
