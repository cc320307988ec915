"""From a caller's data and scheme to a `Setting`."""

from collections.abc import Sequence
from typing import Any

from jboot._arrays.checks import check_choice
from jboot._arrays.missing import POLICIES
from jboot._arrays.samples import Independent, Sample, read_sample, split
from jboot._engine.pace import Pace
from jboot._engine.problem import Setting
from jboot.schemes._scheme import Scheme

DEFAULT_COUNT = 9999


def read_setting(data: Any, scheme: Scheme, nan_policy: str, pace: Pace, count: int = 0) -> Setting:
    check_choice(nan_policy, "nan_policy", POLICIES)
    given, names = split(data)
    whole, independent = list(map(read_sample, given, names)), isinstance(data, Independent)
    fitted = [scheme._fit(sample, given[i], (i, len(whole)), nan_policy) for i, sample in enumerate(whole)]
    samples, plans = zip(*fitted, strict=True)
    plans = tuple(scheme._together(samples, plans, independent, count))
    n_omitted = sum(map(len, whole)) - sum(map(len, samples))
    title = " and ".join(dict.fromkeys(plan.traits.title for plan in plans))
    options: dict[str, Any] = {name: getattr(scheme, name, None) for name in ("score", "relabel", "simulate")}
    return Setting(
        samples, plans, independent, n_omitted, pace, title, remarks=_about_dimensions(samples), **options
    )


def _about_dimensions(samples: Sequence[Sample]) -> tuple[str, ...]:
    """Users of xarray think in names, and may not know which dimension comes first."""
    names = dict.fromkeys(repr(name) for sample in samples for name in sample.row_dimensions())
    return (f"The rows lie along the first dimension, {' and '.join(names)}.",) if names else ()


def count_of(setting: Setting, asked: int) -> int:
    """How many resamples to draw. Some schemes set that themselves."""
    own = setting.traits.count
    if own is not None and asked not in (own, DEFAULT_COUNT):
        raise ValueError(
            f"this scheme has {own:,} resamples, but n_resamples={asked:,}; leave n_resamples out"
        )
    return own or asked
