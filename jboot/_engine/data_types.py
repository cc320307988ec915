"""Trial calls of a plain statistic on data that can be read in two ways, such as Decimals or a list."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jboot._arrays.samples import Sample
from jboot._arrays.values import is_numeric
from jboot._engine.calls import agree, own_noise, try_call
from jboot._status import warn

Statistic = Callable[[tuple[object, ...]], object]
Samples = tuple[Sample, ...]

_ROUNDING = 1e-6
"""Of the largest number in the data: Python adds in another order and precision than NumPy."""
_LISTS_DIFFER = (
    "The statistic gets the lists of data as NumPy arrays, but gives another value on the lists themselves, "
    "as when + or * joins them. If you mean lists, start it with .tolist(). If you mean arrays, pass arrays."
)
_ARRAYS_DIFFER = (
    "The statistic gets the data in their own type, but gives another value on plain arrays. For example, "
    "Decimal('0.2') is less than the float 0.2, and xarray aligns v[1:] - v[:-1] by label. If you mean "
    "arrays, pass np.asarray(data, float). If not, this is harmless."
)


def reading_that_works(statistic: Statistic, samples: Samples) -> Samples | None:
    """For a statistic that failed on the usual one."""
    readings = (tuple(map(reading, samples)) for reading in (Sample.as_arrays, Sample.as_lists))
    changed = (reading for reading in readings if _own_types(reading) != _own_types(samples))
    return next((reading for reading in changed if _value(statistic, reading) is not None), None)


def better_reading(statistic: Statistic, samples: Samples) -> Samples | None:
    """Arrays, if the statistic takes a resample only as those. Two readings that disagree draw a warning."""
    arrays = tuple(dataclasses.replace(sample.as_arrays(), index_choice=None) for sample in samples)
    if _own_types(arrays) == _own_types(samples):
        if _disagree(statistic, samples, tuple(map(Sample.as_lists, samples))):
            warn([_LISTS_DIFFER])
    elif _disagree(statistic, samples, tuple(map(Sample.as_arrays, samples))):
        warn([_ARRAYS_DIFFER])
    elif (
        _value(statistic, samples, repeats=True) is None
        and _value(statistic, arrays, repeats=True) is not None
    ):
        return arrays
    return None


def _disagree(statistic: Statistic, samples: Samples, others: Samples) -> bool:
    if (second := _value(statistic, others)) is None or np.isnan(second).any():
        return False
    first, noise = own_noise(lambda: _value(statistic, samples))
    if first is None or np.any(noise) or agree(first, second):
        return False
    columns = (
        column.values for sample in samples for column in sample.columns() if is_numeric(column.values)
    )
    largest = max((np.abs(values[np.isfinite(values)]).max(initial=0) for values in columns), default=0)
    return not agree(first, second, _ROUNDING * float(largest))


def _own_types(samples: Sequence[Sample]) -> list[bool]:
    return [part.own_type is not None for sample in samples for part in sample.parts]


def _value(statistic: Statistic, samples: Samples, *, repeats: bool = False) -> np.ndarray | None:
    """On the samples themselves, or on a resample."""
    generator = np.random.default_rng(0)
    rows = (generator.integers(n, size=n) if repeats else np.arange(n) for n in map(len, samples))
    return try_call(statistic, tuple(map(Sample.take, samples, rows)))
