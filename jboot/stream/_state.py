"""The Poisson bootstrap of a stream (Oza and Russell 2001; Chamandy et al. 2012)."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot import _archive
from jboot._archive import PathLike
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.precision import DOUBLE
from jboot._engine.gateway import Route
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.programs import BuiltinProgram
from jboot._engine.progress import Progress
from jboot._process.pickling import always_picklable
from jboot.inference._result import Bootstrap, finish
from jboot.inference._run import Run, status_of_each
from jboot.stats._builtin import concatenate
from jboot.stream import _files
from jboot.stream._chunks import pieces, read_chunk
from jboot.stream._identities import read_start
from jboot.stream._ledger import Ledger
from jboot.stream._settings import Settings
from jboot.stream._statistics import finished
from jboot.stream._traits import traits_without_data

_TRAITS = traits_without_data("Streaming Poisson bootstrap", "a stream keeps only sums")


@always_picklable
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class State:
    """The sums that `accumulate` has made of some rows. It is immutable, and can be pickled."""

    _statistic: Any
    _settings: Settings
    _ledger: Ledger

    @property
    def n_rows(self) -> int:
        """How many rows have been read, those that were omitted included."""
        return self._ledger.n_read

    def __repr__(self) -> str:
        settings = self._settings
        return f"State({settings.statistic} of {self.n_rows:,} rows, {settings.n_resamples:,} resamples)"

    def update(
        self,
        chunks: Any,
        *,
        batch_size: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> "State":
        """A new state with these rows too, which are numbered on from the last."""
        settings, ledger, pace = self._settings, self._ledger, Pace.read(batch_size, mesh, progress)
        quiet = dataclasses.replace(pace, progress=False)
        with Progress(math.inf, progress, "rows") as bar:  # type: ignore[arg-type]
            for piece in pieces(chunks, settings.wanted):
                try:
                    with DOUBLE.scope():
                        chunk = read_chunk(piece, settings.clusters, settings.nan_policy)
                        ledger = ledger.after(chunk, self._statistic, settings, quiet)
                except Exception as error:
                    error.add_note(f"This chunk came after {ledger.n_read - self.n_rows:,} rows of chunks.")
                    raise
                bar.advance(chunk.n_read)
        return dataclasses.replace(self, _ledger=ledger)

    def merge(self, *others: "State") -> "State":
        """The state of all these rows together. Other keys or settings, and rows held twice, are refused."""
        for other in others:
            if not isinstance(other, State):
                raise TypeError(f"merge takes states, as in first.merge(*rest), got {type(other).__name__}")
            self._settings.check_same(other._settings)
        ledger = functools.reduce(
            lambda own, other: own.merged(other._ledger, self._statistic), others, self._ledger
        )
        return dataclasses.replace(self, _ledger=ledger)

    def bootstrap(self) -> Bootstrap:
        """The result for the rows so far."""
        settings, ledger = self._settings, self._ledger
        if ledger.totals is None or (n_kept := ledger.n_read - ledger.n_omitted) < 2:
            raise ValueError(
                f"at least 2 rows are needed, but the stream has {ledger.n_read - ledger.n_omitted}"
                + f" after nan_policy='omit' dropped {ledger.n_omitted:,}" * bool(ledger.n_omitted)
                + "; a generator of chunks can be read only once" * (not ledger.n_read)
            )
        with DOUBLE.scope(), np.errstate(all="ignore"):
            outcome, layout = finished(self._statistic, ledger.outline, ledger.totals)
        rows = f"{n_kept:,} rows" + f" clustered by {settings.clusters}" * (settings.clusters is not None)
        setting = Setting.without_data(_TRAITS, rows, ledger.n_omitted)
        program = BuiltinProgram((), (), (), concatenate, DOUBLE.dtype)  # nothing is left to compute
        route = Route("compiled", "the sums of a stream are always compiled")
        problem = Problem(setting, program, outcome.values[0], self._statistic, layout, DOUBLE, route)
        return finish(
            Run(
                problem,
                settings.words,
                outcome.values[1:],
                status_of_each(outcome.values, outcome.status)[1:],
            ),
            outcome.error,
        )

    def save(self, path: PathLike) -> None:
        """An older spelling of `jb.save(path, state)`."""
        _archive.write(path, _files.KIND, *_files.pack(self._settings, self._ledger))


@explains_keywords
def accumulate(
    chunks: Any,
    statistic: Any,
    *,
    key: Any = None,
    n_resamples: int = 999,
    columns: Any = None,
    clusters: str | None = None,
    start: int | None = None,
    part: str | int | None = None,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> State:
    """Read some of a stream's rows, for a state that merges with those of other workers.

    Every worker needs the same `key`. The arguments that are not listed are those of `jb.stream.bootstrap`.

    Args:
        start: The number of this worker's first row in the whole stream, 0 by default. The merged result is
            then that of one pass over all the rows.
        part: For a worker that cannot know its `start`: any name that no other has, such as its file's.

    >>> import jboot as jb
    >>> import numpy as np
    >>> first = jb.stream.accumulate(np.arange(60.0), jb.stats.mean, key=0)
    >>> second = jb.stream.accumulate(np.arange(60.0, 101.0), jb.stats.mean, key=0, start=60)
    >>> float(first.merge(second).bootstrap().estimate)
    50.0
    """
    settings, first = (
        Settings.read(statistic, key, n_resamples, columns, clusters, nan_policy),
        read_start(start, part),
    )
    empty = State(statistic, settings, Ledger(0 if first is None and clusters is None else first))
    return empty.update(chunks, batch_size=batch_size, mesh=mesh, progress=progress)


@explains_keywords
def bootstrap(
    chunks: Any,
    statistic: Any,
    *,
    key: Any = None,
    n_resamples: int = 999,
    columns: Any = None,
    clusters: str | None = None,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """A Poisson bootstrap in one pass, which does not depend on how the rows are chunked.

    The arguments that are not listed are those of `jb.bootstrap`.

    Args:
        chunks: An iterable of arrays, dicts, tuples, frames, Arrow record batches, pyarrow datasets or
            scanners, or local paths of Parquet files or folders; or just one of them, such as a memory-mapped
            array. A folder is read in the order of its paths, and `key=value` subfolders add columns.
        statistic: One of `jb.stats` that is a function of means, or one from `jb.stream.of_sums`.
        columns: The names of the columns to use, in order. By default all but a pandas index.
        clusters: The name of a column of labels. Rows with one label share their weights, wherever they are.

    >>> import jboot as jb
    >>> import numpy as np
    >>> chunks = (np.arange(first, first + 100.0) for first in range(0, 1000, 100))
    >>> float(jb.stream.bootstrap(chunks, jb.stats.mean, key=0).estimate)
    499.5
    """
    options = {"key": key, "n_resamples": n_resamples, "columns": columns, "clusters": clusters}
    options |= {"nan_policy": nan_policy, "batch_size": batch_size, "mesh": mesh, "progress": progress}
    return accumulate(chunks, statistic, **options).bootstrap()


def estimate_of(chunks: Any, statistic: Any, nan_policy: str, progress: bool | None) -> np.ndarray:
    """The flat value of all the rows, in one pass."""
    options: dict[str, Any] = {"key": 0, "n_resamples": 1, "nan_policy": nan_policy, "progress": progress}
    ledger = accumulate(chunks, statistic, **options)._ledger
    assert ledger.totals is not None
    with DOUBLE.scope(), np.errstate(all="ignore"):
        return finished(statistic, ledger.outline, ledger.totals)[0].values[0]


def load(path: PathLike, statistic: Any) -> State:
    """An older spelling of `jb.load(path, statistic)`."""
    return restored(path, _archive.read(path, _files.KIND), statistic)


def restored(path: PathLike, packed: _archive.Packed, statistic: Any) -> State:
    return State(statistic, *_files.unpack(path, packed, statistic))
