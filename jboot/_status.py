"""Status codes of replicates, and the one warning class."""

import enum
import inspect
import os
import warnings
from collections.abc import Sequence

import numpy as np

from jboot._arrays.portable import Array, namespace


class Status(enum.IntEnum):
    """What became of a replicate or a fit. `Bootstrap.status` holds one of these for each replicate."""

    OK = 0
    NOT_FINITE = 1
    """Some value of the statistic was NaN or infinite."""
    RAISED = 2
    """A statistic called on the host raised an error on this resample."""
    NOT_CONVERGED = 3
    """A fit stopped short of a minimum."""
    SINGULAR = 4
    """The data of a fit do not determine all its parameters."""
    DIVERGED = 5
    """A loss keeps falling as its parameters grow, as when a logistic regression is separated."""


FIT_FAILURES = {
    Status.NOT_CONVERGED: "did not converge",
    Status.SINGULAR: "did not converge to one answer, as the data leave some parameters undetermined",
    Status.DIVERGED: "did not converge, as its loss falls without end (separation)",
}


def status_of(*failures: tuple[Array, Status]) -> Array:
    """The code of the first of these failures that holds, or `OK`."""
    xp, code = namespace(*(holds for holds, _ in failures)), np.int8(Status.OK)
    for holds, status in reversed(failures):
        code = xp.where(holds, np.int8(status), code)
    return code


class ResamplingWarning(UserWarning):
    """The result is there, but should not be taken at face value."""


def and_more(n_items: int, n_listed: int) -> str:
    """What follows a list in a message that shows only the first `n_listed` items."""
    return f" and {n_items - n_listed:,} more" if n_items > n_listed else ""


def warn(notes: Sequence[str]) -> None:
    """Issue all the notes as one warning, attributed to the first caller outside jboot."""
    if not notes:
        return
    package = os.path.dirname(__file__) + os.sep
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(" ".join(notes), ResamplingWarning, stacklevel=depth)
