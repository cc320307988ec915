"""Status codes of replicates, and the one warning class."""

import enum
import inspect
import os
import warnings
from collections.abc import Sequence


class Status(enum.IntEnum):
    """What became of a replicate. `Bootstrap.status` holds one of these for each."""

    OK = 0
    NOT_FINITE = 1
    """Some value of the statistic was NaN or infinite."""
    RAISED = 2
    """A statistic called on the host raised an error on this resample."""


class ResamplingWarning(UserWarning):
    """The result is there, but should not be taken at face value."""


def warn(notes: Sequence[str]) -> None:
    """Issue all the notes as one warning, attributed to the first caller outside jboot."""
    if not notes:
        return
    package = os.path.dirname(__file__) + os.sep
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(" ".join(notes), ResamplingWarning, stacklevel=depth)
