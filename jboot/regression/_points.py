"""Predictors as a plot shows them."""

import dataclasses

from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.samples import Sample
from jboot._arrays.values import is_numeric
from jboot.inference._band import Backdrop


@record
class Points:
    columns: tuple[Array, ...]
    names: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    response: Array = None
    response_name: str = dataclasses.field(default="y", metadata=STATIC)

    def behind(self, new: "Points") -> Backdrop:
        """Predictors are matched by name, or else by position."""
        ours = dict(zip(self.names, self.columns, strict=True))
        theirs = dict(zip(new.names if set(ours) & set(new.names) else self.names, new.columns, strict=False))
        names = tuple(name for name in ours if name in theirs)
        return Backdrop(
            tuple(map(theirs.get, names)),
            tuple(map(ours.get, names)),
            self.response,
            names,
            self.response_name,
        )


def numeric_predictors(sample: Sample) -> tuple[tuple[Array, ...], tuple[str, ...]]:
    found = {}
    for column in sample.columns():
        name = column.name if isinstance(column.name, str) and column.name else column.description.lower()
        if is_numeric(column.values) and column.values.ndim == 1:
            found[name] = column.values
        elif is_numeric(column.values) and column.values.ndim == 2:
            found |= {f"{name}[{index}]": values for index, values in enumerate(column.values.T)}
    return tuple(found.values()), tuple(found)
