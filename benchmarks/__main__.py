"""Runs jboot beside each installed peer, checks that the answers agree, and prints a Markdown table."""

import argparse
import math
import statistics
import sys

import numpy as np

from benchmarks.jobs import TENFOLD, homes, job_of
from benchmarks.measure import Measurement, is_installed, measure

_HEAD = "Job", "Library", "Import", "First call", "Warm", "Peak MB", "First ratio", "Warm ratio", "Answers"
_SLOW_SECONDS = 10


def agree(ours: Measurement, theirs: Measurement) -> bool:
    """Whether all limits are within 5 standard errors of a difference between two such runs."""
    limits, errors = np.hsplit(np.array(ours.answers), 2)
    return bool((np.abs(limits - theirs.answers) <= 5 * math.sqrt(2) * errors).all())


def _rounds(name: str, contenders: list[str], n_rounds: int) -> dict[str, Measurement]:
    """The median of several processes. Contenders take turns, so that a busy spell hits them all."""
    found: dict[str, list[Measurement]] = {contender: [] for contender in contenders}
    for _ in range(n_rounds):
        for contender, own in found.items():
            if not own or own[0].warm < _SLOW_SECONDS:
                own.append(measure(name, contender))
    fields = "load", "first", "warm", "megabytes"
    return {
        contender: Measurement(*(statistics.median(vars(m)[f] for m in own) for f in fields), own[0].answers)
        for contender, own in found.items()
    }


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _ratio(ratio: float, floor: float | None) -> str:
    aim = "" if floor is None else f" ({'meets' if ratio >= floor else 'MISSES'} {floor:g}x)"
    return f"{float(f'{ratio:.3g}'):g}x{aim}"


def _print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def _run(name: str, peers: list[str], n_rounds: int) -> tuple[Measurement, bool]:
    """Print the job's rows. Return jboot's, and whether all the answers agree."""
    job, found = job_of(name), _rounds(name, ["jboot", *peers], n_rounds)
    ours, all_agree = found["jboot"], True
    for contender, own in found.items():
        cells = [contender, *map(_time, (own.load, own.first, own.warm)), f"{own.megabytes:.0f}"]
        if contender == "jboot":
            if own.megabytes - 8e-6 * job.n_resamples > job.megabytes:
                cells[-1] += f" (MISSES {job.megabytes:g})"
            _print_row(job.title, *cells, "", "", "")
            continue
        same, verdict = agree(ours, own), "agree"
        if contender in job.checked_by_percentile:
            same = agree(*(measure(name, one, "percentile") for one in ("jboot", contender)))
            verdict = "percentiles agree"
        first = _ratio(own.first / ours.first, job.first_call_floors.get(contender))
        warm = _ratio(own.warm / ours.warm, job.peers[contender])
        _print_row("", *cells, first, warm, verdict if same else "DIFFER")
        all_agree &= same
    return ours, all_agree


def _print_tenfold(usual: dict[str, Measurement]) -> None:
    print()
    _print_row("Job", "Time at 10 n", "Peak MB", "Time at 10 B", "Peak MB")
    _print_row(*["---"] * 5)
    for name in (name for name in TENFOLD if name in usual):
        cells = [job_of(name).title]
        for size in "nB":
            own = measure(f"{name}*{size}", "jboot") if size in TENFOLD[name] else None
            cells += [f"{own.warm / usual[name].warm:.3g}x", f"{own.megabytes:.0f}"] if own else ["", ""]
        _print_row(*cells)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"all by default: {', '.join(homes())}")
    parser.add_argument("--peers", nargs="*", help="only these peers")
    parser.add_argument("--rounds", type=int, default=5, help="processes for each row (default 5)")
    parser.add_argument("--tenfold", action="store_true", help="also run jboot at ten times n and B")
    arguments = parser.parse_args()
    known = {peer for name in homes() for peer in job_of(name).peers}
    if unknown := (set(arguments.jobs) - set(homes())) | (set(arguments.peers or ()) - known):
        parser.error(f"no such job or peer: {', '.join(sorted(unknown))}")
    if arguments.rounds < 1:
        parser.error("--rounds must be positive")
    wanted = known if arguments.peers is None else set(arguments.peers)
    installed = set(filter(is_installed, wanted))
    if wanted - installed:
        print(f"Not installed, so left out: {', '.join(sorted(wanted - installed))}.\n")
    _print_row(*_HEAD)
    _print_row(*["---"] * len(_HEAD))
    found = {
        name: _run(name, [peer for peer in job_of(name).peers if peer in installed], arguments.rounds)
        for name in arguments.jobs or homes()
    }
    if arguments.tenfold:
        _print_tenfold({name: ours for name, (ours, _) in found.items()})
    if not all(agreed for _, agreed in found.values()):
        sys.exit("Some answers differ by more than their Monte Carlo error allows.")


if __name__ == "__main__":
    main()
