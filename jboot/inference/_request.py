"""What a user asks of an interval."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_flag, check_share
from jboot._arrays.portable import Array, namespace
from jboot.inference._transforms import Transform, read_transform
from jboot.schemes._traits import METHODS, STUDENTIZED

ALTERNATIVES = ("two-sided", "less", "greater")
_OTHER_NAMES = {"hybrid": "basic", "symmetric_t": "symmetric-t"}
_N_INNER = 100
_USUAL_LEVEL = 0.95


def in_order(method: Any, level: Any) -> tuple[Any, Any]:
    """The method and the level, where the caller may have put the level first."""
    if not isinstance(method, numbers.Real) or isinstance(method, bool):
        return method, level
    if not isinstance(level, str) and level != _USUAL_LEVEL:
        raise TypeError(f"got two levels, {method} and {level}; pass one, as level={level}")
    return level if isinstance(level, str) else None, method


class Request(NamedTuple):
    """The checked arguments of `Bootstrap.interval`."""

    method: str
    level: float
    alternative: str
    transform: Transform | None
    variance: Any
    n_inner: int
    simultaneous: bool = False
    nominal: Array = None
    """The level to use in place of `level`, which may differ between the statistic's values."""

    @classmethod
    def read(
        cls,
        method: Any,
        level: Any,
        alternative: Any,
        transform: Any = None,
        variance: Any = None,
        n_inner: Any = None,
        simultaneous: Any = False,
    ) -> "Request":
        if isinstance(method, str):
            method = _OTHER_NAMES.get(method.lower(), method.lower())
        check_choice(method, "method", METHODS)
        level = check_share(level, "level")
        check_choice(alternative, "alternative", ALTERNATIVES)
        if method not in STUDENTIZED and not (variance is None and n_inner is None):
            raise ValueError(f"variance and n_inner apply to studentized intervals, not to method={method!r}")
        if not (variance is None or isinstance(variance, str) or callable(variance)):
            raise TypeError(
                "variance must be 'influence', 'bootstrap', or a statistic that gives the variance"
            )
        if n_inner is not None:
            if variance not in (None, "bootstrap"):
                raise ValueError("n_inner applies only to variance='bootstrap'")
            variance, n_inner = "bootstrap", check_count(n_inner, "n_inner", least=2)
        simultaneous = check_flag(simultaneous, "simultaneous")
        return cls(
            method, level, alternative, read_transform(transform), variance, n_inner or _N_INNER, simultaneous
        )

    @property
    def is_studentized(self) -> bool:
        return self.method in STUDENTIZED

    @property
    def is_symmetric(self) -> bool:
        return self.method.startswith("symmetric")

    @property
    def probabilities(self) -> Array:
        """The confidence that the parameter is below each finite limit, in rows."""
        level = np.array([self.level]) if self.nominal is None else self.nominal
        ends = {"less": [level], "greater": [1 - level], "two-sided": [(1 - level) / 2, (1 + level) / 2]}
        return namespace(level).stack(ends[self.alternative])
