"""Columns of text or dates, which a traced model cannot be given. Any use of one names it."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import jax

from jboot._arrays.portable import Array
from jboot._arrays.samples import Column, Sample
from jboot._arrays.values import is_numeric


@jax.tree_util.register_pytree_node_class
class _NotNumbers:
    """Stands for such a column. `None` would not do, as `None == "a"` and `params[None]` raise nothing."""

    def __init__(self, message: str) -> None:
        self._message = message

    def tree_flatten(self) -> tuple[tuple[()], str]:
        return (), self._message

    @classmethod
    def tree_unflatten(cls, message: str, _: tuple[()]) -> "_NotNumbers":
        return cls(message)

    def __repr__(self) -> str:
        return f"<{self._message}>"

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(self._message)

    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = __bool__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse
    __getattr__ = __getitem__ = __iter__ = __len__ = __index__ = __array__ = _refuse


def numeric_columns(sample: Sample) -> list[Column]:
    """The columns that JAX is given. There must be one."""
    columns = list(sample.columns())
    if not any(is_numeric(column.values) for column in columns):
        raise TypeError(_advice(columns[0]))
    return sample.usable_columns()


def assemble(sample: Sample, arrays: Sequence[Array]) -> Any:
    """The caller's tree from an array for each numeric column. A frame becomes a dict of those alone."""
    parts = sample.structure.leaves_of(sample.assemble(arrays))
    for column in sample.unusable_columns():
        if parts[column.address.part] is None:
            parts[column.address.part] = _NotNumbers(_advice(column))
    return sample.structure.build(parts)


@contextlib.contextmanager
def naming_text(sample: Sample) -> Iterator[None]:
    """Explain the error of a function that wanted a column which it was not given."""
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        for column in sample.unusable_columns():
            advice = _advice(column)
            is_quoted = f"<{advice}>" in str(error)  # as JAX quotes an index that it cannot use
            if is_quoted or (isinstance(error, KeyError) and error.args == (column.name,)):
                raise TypeError(advice) from error
        raise


def _advice(column: Column) -> str:
    if column.values.dtype.kind in "Mm":
        return (
            f"{column.description} holds dates or durations, but JAX takes only numbers; convert it first, "
            "as with (column - column.min()) / np.timedelta64(1, 'D') for days"
        )
    return (
        f"{column.description} holds text, but JAX takes only numbers; replace it by integer codes, from "
        "levels, codes = np.unique(column, return_inverse=True), and pick each row's parameter from an "
        "array with one for each level, as in params['slope'][codes]"
    )
