"""The numeric arguments of the functions on designs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jboot._arrays.checks import check_finite
from jboot._arrays.libraries import Library, common_library
from jboot._arrays.portable import Array, is_traced, namespace
from jboot._arrays.precision import Precision, choose_precision
from jboot._arrays.samples import read_sample


def read_floats(*named: tuple[str, Any]) -> tuple[list[Array], Precision, Library]:
    """Finite arrays of one float type. Python's own numbers follow the type of the others."""
    is_scalar = [np.ndim(value) == 0 for _, value in named]
    lifted = [
        (name, namespace(value).reshape(value, 1) if scalar else value)
        for (name, value), scalar in zip(named, is_scalar, strict=True)
    ]
    samples = [read_sample(value, name) for name, value in lifted]
    firm = [s for s, (_, value) in zip(samples, named, strict=True) if type(value) not in (int, float)]
    precision, arrays = choose_precision(firm), []
    for sample, scalar in zip(samples, is_scalar, strict=True):
        with precision.scope():
            columns = [column.numbers().astype(precision.dtype) for column in sample.columns()]
            is_frame = sample.structure.kind is not None or (
                sample.parts[0].table and not sample.parts[0].is_column
            )
            array = namespace(*columns).stack(columns, axis=-1) if is_frame else columns[0]
            arrays.append(array[0, ...] if scalar else array)
        check_finite(array, sample.name, "correct it")
    return arrays, precision, common_library([sample.library for sample in samples])


def check_variances(variances: Sequence[Array], residual: Array) -> None:
    if any(not is_traced(variance) and (variance < 0).any() for variance in variances):
        raise ValueError("variance must not be negative")
    if not is_traced(residual) and (residual <= 0).any():
        raise ValueError(f"residual_variance must be positive, got {residual.min():g}")
