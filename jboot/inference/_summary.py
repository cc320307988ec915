"""Tables of results, in text or HTML."""

import dataclasses
import html
import math
import textwrap
from typing import Any

import jax
import numpy as np

from jboot._arrays.portable import is_traced

_MOST_ROWS_SHOWN = 40


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """The table that `print` shows. `to_dict()` gives its columns, ready for a data frame."""

    _title: str
    _headings: tuple[str, ...]
    _labels: tuple[str, ...]
    _columns: dict[str, np.ndarray]
    _notes: tuple[str, ...]

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns: label, estimate and standard_error, and for a bootstrap bias, low and high."""
        return {"label": list(self._labels)} | {
            name: column.tolist() for name, column in self._columns.items()
        }

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        return "\n".join([self._title, *lines, *(textwrap.fill(note, 100) for note in self._footer())])

    def _repr_html_(self) -> str:
        def cells(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        head, *rows = self._rows()
        body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
        return (
            f"<table>{cells('caption', [self._title])}<thead><tr>{cells('th', head)}</tr></thead>"
            f"<tbody>{body}</tbody></table>{cells('p', self._footer())}"
        )

    def _rows(self) -> list[list[str]]:
        rows = [["", *self._headings]]
        for index, label in enumerate(self._labels[:_MOST_ROWS_SHOWN]):
            error = self._columns["standard_error"][index]
            rows.append([label, *(format_number(column[index], error) for column in self._columns.values())])
        return rows

    def _footer(self) -> list[str]:
        hidden = len(self._labels) - _MOST_ROWS_SHOWN
        return [f"{hidden:,} more rows are in summary().to_dict()."] * (hidden > 0) + list(self._notes)


class Tabular:
    """A result that shows as a table, where it is a single one with known values."""

    def _table(self) -> Summary:
        raise NotImplementedError

    def _flat_estimate(self) -> Any:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._table()) if self._is_showable() else self._outline()

    def _repr_html_(self) -> str | None:
        return self._table()._repr_html_() if self._is_showable() else None

    def _is_showable(self) -> bool:
        estimate = self._flat_estimate()
        return isinstance(estimate, np.ndarray | jax.Array) and estimate.ndim == 1 and not is_traced(self)

    def _outline(self) -> str:
        estimate, state = self._flat_estimate(), "..."  # jax.tree.map may have put anything there
        if isinstance(estimate, np.ndarray | jax.Array):
            state = f"a batch of shape {estimate.shape[:-1]}" if estimate.ndim > 1 else "traced"
        return f"{type(self).__name__}({state})"

    def _check_single(self, name: str) -> None:
        if self._flat_estimate().ndim > 1:
            raise ValueError(
                f"{name}() needs one result, not a batch; take one with jax.tree.map(lambda a: a[i], r)"
            )

    def _check_known(self, name: str) -> None:
        self._check_single(name)
        if is_traced(self):
            raise TypeError(f"{name}() needs known values; return the result from jit, vmap or grad first")


def format_number(value: float, error: float) -> str:
    """`value` down to the third digit of its standard error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 1e-13 * abs(value)):
        return f"{value:.6g}"
    place = math.floor(math.log10(error)) - 2
    if -8 <= place <= 6:
        return f"{value:z.{max(0, -place)}f}"
    return f"{value:.{max(0, math.floor(math.log10(abs(value) or error)) - place)}e}"
