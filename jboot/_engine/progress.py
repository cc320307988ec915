"""A progress bar that appears only when a run turns out to be long, and someone can be watching."""

import sys
import time
from typing import Any, Self

QUIET_SECONDS = 2.0


class Progress:
    """`show` is True for always, False for never, and None for a long run in a terminal or a notebook."""

    def __init__(self, total: int, show: bool | None, unit: str = "resamples") -> None:
        self._total, self._show, self._unit = total, show, unit
        self.may_show = sys.stderr is not None and (_is_watched() if show is None else show)
        self._done = 0
        self._started: float | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int) -> None:
        if not self.may_show:
            return
        if self._bar is not None:
            self._bar.update(count)
            return
        self._done += count
        if self._started is None:  # the clock starts after compilation
            self._started = time.monotonic()
        is_long = time.monotonic() - self._started >= QUIET_SECONDS and self._done < self._total
        if self._show or is_long:
            from tqdm.auto import tqdm  # not at the top: it takes longer to import than most runs last

            self._bar = tqdm(total=self._total, initial=self._done, desc="jboot", unit=f" {self._unit}")


def _is_watched() -> bool:
    """Whether stderr is a terminal, or this is a notebook: Jupyter's kernel, or marimo's."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel") or getattr(sys.modules.get("marimo"), "running_in_notebook", lambda: False)():
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):  # a logger in its place, or a closed file
        return False
