"""A user's model or loss, traced as a function of flat parameters."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jboot._arrays.checks import check_finite, required_arguments
from jboot._arrays.libraries import common_library, read_numbers
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.precision import choose_precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout, Slot, flatten, ravel
from jboot._arrays.values import is_numeric, missing_rows
from jboot._solvers.dependence import arguments_read
from jboot.inference._form import Form
from jboot.regression._text import assemble, naming_text, numeric_columns

MOST_PARAMETERS = 2000


@dataclasses.dataclass(frozen=True)
class RowFunction:
    """`function(params, data)`, which gives a value for each row. `name` is its argument's."""

    function: Callable[[Any, Any], Any]
    name: str
    form: Form

    def on(self, sample: Sample) -> tuple[Traced, tuple[Array, ...]]:
        """The function of flat parameters and the sample's arrays, and those arrays."""
        layout, precision = self.form.layout, self.form.precision
        arrays = tuple(map(precision.cast, numeric_columns(sample)))

        def flat(params: Array, *given: Array) -> list[Array]:
            value = self.function(layout.structure.build(layout.split(params)), assemble(sample, given))
            return [self._checked(value, len(sample))]

        try:
            with naming_text(sample):
                return trace(flat, jax.ShapeDtypeStruct((layout.size,), precision.dtype), *arrays), arrays
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"{self.name} cannot be traced by JAX; write it with jax.numpy in place of numpy, math or "
                "scipy, and with jnp.where in place of an if"
            ) from error

    def _checked(self, value: Any, n_rows: int) -> Array:
        if not hasattr(value, "shape") or value.dtype.kind == "c":
            raise TypeError(f"{self.name} must return an array of real numbers, got {value!r}")
        if value.shape != (n_rows,) and (value.shape or self.name == "loss"):
            raise ValueError(
                f"{self.name} must give a value for each of the {n_rows} rows, but gave shape {value.shape}"
            )
        return jnp.broadcast_to(jnp.asarray(value).astype(self.form.precision.dtype), (n_rows,))


def bind_function(
    function: Any, name: str, start: Any, samples: Sequence[Sample], others: Any
) -> tuple[RowFunction, Traced, tuple[Array, ...], Array]:
    """The function, its trace on the first sample with that sample's arrays, and the flat start."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of (params, data), got {type(function).__name__}")
    if len(required := required_arguments(function)) > 2:
        raise TypeError(f"{name} is called as {name}(params, data), but needs ({', '.join(required)})")
    leaves, structure = flatten(start)
    arrays = [read_numbers(leaf, "start")[0] for leaf in leaves]
    layout = Layout(structure, tuple(Slot(array.shape) for array in arrays))
    if not 1 <= layout.size <= MOST_PARAMETERS:
        raise ValueError(f"start must hold 1 to {MOST_PARAMETERS:,} parameters, but holds {layout.size:,}")
    library, precision = (
        common_library([s.library for s in samples]),
        choose_precision(samples, (arrays, others)),
    )
    while True:
        bound = RowFunction(function, name, Form(layout, library, precision, "params"))
        with precision.scope():
            traced, data = bound.on(samples[0])
        # Only tracing can tell that it closes over values that are being differentiated.
        if (narrower := choose_precision(samples, (arrays, others, traced))) == precision:
            break
        precision = narrower
    with precision.scope():
        flat = ravel(arrays, precision.dtype)
    check_finite(flat, "start")
    return bound, traced, data, flat


def columns_to_check(
    function: Any, name: str, start: Any, sample: Sample, nan_policy: str
) -> dict[str, Array]:
    """The columns in which a missing value matters, by description.

    One that is not read is no cause for an error. But "omit" drops the same rows for any model of the data.
    """
    if nan_policy == "omit":
        return {column.description: column.values for column in sample.columns()}
    columns = [column for column in sample.columns() if is_numeric(column.values)]
    if len(columns) > 1 and any(not is_traced(c.values) and missing_rows(c.values).any() for c in columns):
        # Without a trace all columns count. The one on the chosen rows will raise, if it fails too.
        with contextlib.suppress(TypeError, ValueError):
            _, traced, *_ = bind_function(function, name, start, [sample], ())
            columns = list(itertools.compress(numeric_columns(sample), arguments_read(traced)[1:]))
    return {column.description: column.values for column in columns}
