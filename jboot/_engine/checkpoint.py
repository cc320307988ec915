"""A run in pieces, which are written to a file as it goes, so that it can be taken up again."""

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jboot import _archive
from jboot._archive import Arrays
from jboot._arrays.captured import function_digests
from jboot._engine.calls import Outcome
from jboot._engine.devices import check_same, from_each_process
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._engine.sources import Source, chosen
from jboot._random import key_words

KIND = "checkpoint"
SECONDS_BETWEEN_WRITES = 5.0
_WRITES_IN_A_WAIT = 20
"""A large file is written less often, so that writing takes no more than one part in so many of the time."""
_PIECE_SECONDS = 0.5
_GAINFUL_GROWTH = 1.5
"""If twice the resamples take less than this multiple of the time, chunks or cores were left idle."""
_PROBES = 16
_OTHER_ORIGIN = "other data, another statistic or other settings gave its replicates"

Compute = Callable[[Source, Pace], Arrays]
"""Named arrays, each with a row for each resample of the source."""


@dataclasses.dataclass(frozen=True)
class Origin:
    """What makes a run's replicates, beyond what its `run` says."""

    functions: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The user's, by the names of their arguments."""
    on_host: bool = False
    starts_over: bool = False
    """Whether the file's replicates are known to be wrong, so that they are written anew."""

    def digests(self) -> dict[str, str]:
        each = (function_digests(f, name) for name, f in self.functions.items() if f is not None)
        return {name: own for digests in each for name, own in digests.items()}


def was_begun_on_host(checkpoint: Any, pace: Pace) -> bool:
    path, is_so = _archive.check_path(checkpoint, "checkpoint"), False
    with contextlib.suppress(OSError, ValueError):  # `resumed` reports these, in all processes together
        is_so = _is_begun(path) and _archive.read(path, KIND)[0].get("engine") == "host"
    return bool(from_each_process(is_so, pace.mesh).any())


def words_for(key: Any, checkpoint: Any) -> Any:
    """A call without a key goes on with the one in its checkpoint."""
    if checkpoint is not None and _is_begun(_archive.check_path(checkpoint, "checkpoint")) and key is None:
        return np.array(_archive.read(checkpoint, KIND)[0]["run"]["key"], np.uint32)
    return key_words(key)


def _is_begun(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0  # `tempfile` makes empty ones


def resumed(
    checkpoint: Any,
    run: Mapping[str, Any],
    compute: Compute,
    source: Source,
    pace: Pace,
    origin: Origin | None = None,
) -> Arrays:
    """`compute` of the whole source. `run` says, in JSON's types, what another call must have in common."""
    path, quiet = _archive.check_path(checkpoint, "checkpoint"), dataclasses.replace(pace, progress=False)
    run = json.loads(text := json.dumps(run))  # as the file will give it back
    check_same((text, source.count, pace.batch_size or 0), pace.mesh)

    def some(numbers: np.ndarray) -> Arrays:
        return compute(chosen(source, numbers), quiet)

    origin = origin or Origin()
    captured, engine = origin.digests(), "host" if origin.on_host else "compiled"
    stored = {} if origin.starts_over else _stored(path, run, captured, some, source.count, pace)
    written = _length(stored)
    done = int(from_each_process(min(written, source.count), pace.mesh).min())
    pieces = [{name: array[:done] for name, array in stored.items()}] if done else []
    del stored
    size, due, at_half_size = (pace.batch_size or _PROBES) * pace.n_devices, 0.0, math.inf

    def write() -> None:
        nonlocal written, due, captured
        pieces[:], started = [_joined(pieces)], time.monotonic()
        # What has changed while the run went on, such as a count of calls, is state and not a setting.
        captured = dict(captured.items() & origin.digests().items())
        header = {"run": run, "engine": engine, "functions": dict(sorted(captured.items()))}
        _archive.write(path, KIND, header, pieces[0])
        spent = time.monotonic() - started
        written, due = done, time.monotonic() + max(SECONDS_BETWEEN_WRITES, _WRITES_IN_A_WAIT * spent)

    with Progress(source.count, pace.progress) as progress:
        if done:
            progress.advance(done)
        try:
            while done < source.count:
                started = time.monotonic()
                pieces.append(some(np.arange(done, min(done + size, source.count))))
                done += _length(pieces[-1])
                progress.advance(_length(pieces[-1]))
                spent = from_each_process(time.monotonic() - started, pace.mesh).max()
                if spent < max(_PIECE_SECONDS, _GAINFUL_GROWTH * at_half_size):
                    size, at_half_size = 2 * size, spent
                if done > written and time.monotonic() >= due:
                    write()
        finally:  # also after Ctrl-C, or an error
            if done > written:
                write()
    return _joined(pieces)


def resumed_outcome(
    checkpoint: Any,
    run: Mapping[str, Any],
    evaluate: Callable[[Source, Pace], Outcome],
    source: Source,
    pace: Pace,
    origin: Origin | None = None,
) -> Outcome:
    """`resumed`, for replicates with their status."""
    errors: list[Exception] = []

    def compute(some: Source, pace: Pace) -> Arrays:
        values, status, error = evaluate(some, pace)
        errors.extend([error] if error and not errors else [])
        return {"replicates": values, "status": np.zeros(len(values), np.int8) if status is None else status}

    found = resumed(checkpoint, run, compute, source, pace, origin)
    return Outcome(found["replicates"], found["status"], next(iter(errors), None))


def _stored(
    path: Path,
    run: Mapping[str, Any],
    captured: Mapping[str, str],
    some: Callable[[np.ndarray], Arrays],
    count: int,
    pace: Pace,
) -> Arrays:
    """The arrays of this process's file. All refuse together, or the others would wait for ever."""
    arrays: Arrays = {}
    error: Exception | None = None
    try:
        if _is_begun(path):
            header, arrays = _archive.read(path, KIND)
            if differing := [name for name in run if header.get("run", {}).get(name) != run[name]]:
                raise _foreign(path, f"it differs in its {' and '.join(differing)}")
            stored = header.get("functions", {})
            if changed := [name for name, own in captured.items() if stored.get(name, own) != own]:
                raise _foreign(path, f"{changed[0]} has changed, so {_OTHER_ORIGIN}")
    except (OSError, ValueError) as refusal:
        error = refusal
    _refuse_together(error, pace)
    # Only running them can tell whether a fit's data, the options and all that has no digest are unchanged.
    own = min(_length(arrays), count)
    for length in sorted(set(from_each_process(own, pace.mesh).tolist()) - {0}):
        probes = np.linspace(0, length - 1, _PROBES).astype(int)
        again = some(probes)
        differs = length == own and not _agree({name: a[probes] for name, a in arrays.items()}, again)
        # A random statistic never agrees, even with itself.
        if from_each_process(differs, pace.mesh).any() and _agree(again, some(probes)) and differs:
            error = _foreign(path, _OTHER_ORIGIN)
    _refuse_together(error, pace)
    return arrays


def _refuse_together(error: Exception | None, pace: Pace) -> None:
    if from_each_process(error is not None, pace.mesh).any():
        raise error or ValueError("another process of the mesh refused its checkpoint, and says why")


def _foreign(path: Path, reason: str) -> ValueError:
    return ValueError(
        f"checkpoint {str(path)!r} is of another run: {reason}; repeat the first call, or give another path"
    )


def _agree(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(_is_close(first[name], second[name]) for name in first)


def _is_close(a: np.ndarray, b: np.ndarray) -> bool:
    """To the rounding of another processor, or of a fit that stops one step later on it."""
    if a.dtype.kind != "f" or a.shape != b.shape:
        return np.array_equal(a, b)
    eps, finite = float(np.finfo(a.dtype).eps), np.ma.masked_invalid(a)
    allowance = 10 * math.sqrt(eps) * np.ma.filled(finite.std(0), 0) + 16 * eps * np.ma.filled(abs(finite), 0)
    with np.errstate(invalid="ignore"):
        return bool(((a == b) | (abs(a - b) <= allowance) | (np.isnan(a) & np.isnan(b))).all())


def _length(arrays: Arrays) -> int:
    return min(map(len, arrays.values()), default=0)


def _joined(pieces: list[Arrays]) -> Arrays:
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
