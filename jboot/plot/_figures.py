"""What all the pictures share."""

from typing import Any

BLUE, ORANGE = "#4878a8", "#d1642a"
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For labels that hold a user's words."""


def panels(n_rows: int, n_columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """A figure and its grid of axes."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plot() needs matplotlib: pip install matplotlib, or install jboot with its extra, jboot[plot]"
        ) from error
    figure, axes = pyplot.subplots(n_rows, n_columns, figsize=size, squeeze=False, layout="constrained")
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
