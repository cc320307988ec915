import subprocess
import sys

import pytest

from tests.test_docs import ROOT, run_example

pytestmark = pytest.mark.slow


@pytest.mark.slow
def test_the_example_finds_its_four_clusters():
    printed = run_example("clusters")
    assert printed.count("sizes of the true clusters: True") == 4
    assert printed.count("Stability of 400 rows") == 2


@pytest.mark.slow
def test_the_contenders_of_the_benchmark_agree():
    command = [sys.executable, "-m", "benchmarks.clusterers", "--size", "20000"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout
    rows = [line.split("|") for line in printed.splitlines() if line.startswith(("| jboot", "| scikit"))]
    fekm, birch_kmeans, birch, _, kmeans, _, given, peer_given = (float(row[4]) for row in rows)
    assert max(fekm, birch_kmeans, birch) <= 1.01 * kmeans
    assert given == peer_given
