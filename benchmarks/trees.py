"""Support for the clades of a tree. The peers are ape.R and pvclust.R.

R exports its own copies of the two data sets, so that both sides work on the same numbers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.jobs import Call, Job, from_r

_MOUSE_CLADES = ("No305", "No1114S"), ("No0912S", "No1103S"), ("No304", "No306", "No0913S")
_STATE_CLUSTERS = (1, 5), (1, 3, 5), (0, 2, 4)
"""Column numbers. Both lists are repeated in the R scripts."""


def _woodmouse(*_: Any) -> dict[str, str]:
    export = "library(ape); data(woodmouse); write.dna(woodmouse, f <- tempfile(), 'fasta'); "
    export += "writeLines(readLines(f))"
    records = (record.partition("\n") for record in from_r(export, "woodmouse.fasta").split(">")[1:])
    return {name.strip(): sequence for name, _, sequence in records}


def _states(*_: Any) -> np.ndarray:
    lines = from_r("write.csv(state.x77)", "state_x77.csv").splitlines()
    return np.loadtxt(lines, delimiter=",", skiprows=1, usecols=range(1, 9))


def _evolved(generator: np.random.Generator, n_sites: int) -> dict[str, str]:
    """200 sequences, each a mutated copy of an earlier one, with a gap at one site in a hundred."""
    rows = [generator.integers(4, size=n_sites, dtype=np.uint8)]
    while len(rows) < 200:
        changes = generator.integers(4, size=n_sites, dtype=np.uint8)
        rows.append(np.where(generator.random(n_sites) < 0.03, changes, rows[generator.integers(len(rows))]))
    letters = np.frombuffer(b"ACGT-", np.uint8)
    gapped = (np.where(generator.random(n_sites) < 0.01, 4, row) for row in rows)
    return {f"t{number}": letters[row].tobytes().decode() for number, row in enumerate(gapped)}


def jboot(job: Job) -> Call:
    from jboot import trees

    options = {"method": job.method, "key": 0, "n_resamples": job.n_resamples, "progress": False}

    def call(data: Any) -> Sequence[float]:
        if job.statistic == "au":
            result = trees.multiscale(data, distance="correlation", taxa="columns", **options)
            clades = _STATE_CLUSTERS
        else:
            result = trees.support(data, **options)
            clades = _MOUSE_CLADES if job.statistic == "support" else result.tree.clades[:3]
        result.summary()
        return [*map(result.of, clades), *map(result.error_of, clades)]

    return call


CONTENDERS = {"jboot": jboot}

JOBS = {
    "clades": Job(
        "Neighbour-joining support, woodmouse, B 10^4",
        "support",
        "nj",
        (965,),
        10_000,
        {"ape": 40},
        data=_woodmouse,
    ),
    "au": Job(
        "AU p-values, state_x77, 10 x 1000", "au", "average", (50,), 1000, {"pvclust": 90}, data=_states
    ),
    "many-taxa": Job(
        "Neighbour-joining support, 200 taxa, 10^4 sites, B 1000",
        "memory",
        "nj",
        (10_000,),
        1000,
        {},
        repeats=1,
        data=_evolved,
        megabytes=1000,
    ),
}
