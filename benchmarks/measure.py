"""One contender on one job, in a process of its own, so that first calls and memory are its own too."""

import dataclasses
import importlib.util
import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import core, fits, special
from benchmarks.jobs import FITS, JOBS, SPECIAL

_WARM_SECONDS = 2.0


@dataclasses.dataclass(frozen=True)
class Measurement:
    load: float
    """Seconds to import the library."""
    first: float
    warm: float
    megabytes: float
    """Peak resident memory, less that in use after the import and with the data made."""
    answers: list[list[float]]


def is_installed(contender: str) -> bool:
    if contender != "boot":
        return importlib.util.find_spec({"curve_fit": "scipy"}.get(contender, contender)) is not None
    check = ["Rscript", "-e", "library(boot)"]
    return shutil.which("Rscript") is not None and not subprocess.run(check, capture_output=True).returncode


def measure(name: str, contender: str, method: str | None = None) -> Measurement:
    job = JOBS[name]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __name__, name, contender, method or job.method]
        if contender == "boot":
            job.samples()[0].tofile(data := Path(folder, "sample"))
            arguments = data, job.statistic, job.method, job.n_resamples, job.repeats
            command = ["Rscript", *map(str, (Path(__file__).with_name("boot.R"), *arguments))]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parents[1])
    return Measurement(**json.loads(output.stdout))


def _megabytes(field: str) -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan
    [line] = [line for line in status.read_text().splitlines() if line.startswith(field)]
    return int(line.split()[1]) * 1024 / 1e6


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = function()
    return time.perf_counter() - start, value


def _measure_here(name: str, contender: str, method: str) -> Measurement:
    job = dataclasses.replace(JOBS[name], method=method)
    module = fits if job.statistic in FITS else special if job.statistic in SPECIAL else core
    load, call = _timed(lambda: module.CONTENDERS[contender](job))
    samples = job.samples()

    def run() -> list[list[float]]:
        return [[float(value) for value in call(sample)] for sample in samples]

    before = _megabytes("VmRSS")
    first, answers = _timed(run)
    warm = [_timed(run)[0]]
    while len(warm) < job.repeats and sum(warm) < _WARM_SECONDS:
        warm.append(_timed(run)[0])
    return Measurement(load, first, min(warm), _megabytes("VmHWM") - before, answers)


if __name__ == "__main__":
    print(json.dumps(dataclasses.asdict(_measure_here(*sys.argv[1:]))))
