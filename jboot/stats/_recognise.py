"""Familiar functions that have a faster built-in twin."""

import functools
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from jboot.stats._builtin import Builtin
from jboot.stats._moments import kurtosis, mean, skewness, std, variance
from jboot.stats._quantiles import iqr, median

_ARRAY_TWINS = {"mean": mean, "average": mean, "median": median, "var": variance, "std": std}
_SCIPY_TWINS = {"skew": skewness, "kurtosis": kurtosis, "iqr": iqr}


def recognise(function: Any) -> Builtin | None:
    """The built-in that equals `function` on one column, if there is one."""
    if isinstance(function, functools.partial):
        twin: Any = recognise(function.func)
        only_ddof = not function.args and set(function.keywords) == {"ddof"}
        return twin(**function.keywords) if only_ddof and twin in (variance, std) else None
    for module, twins in (
        (np, _ARRAY_TWINS),
        (jnp, _ARRAY_TWINS),
        (sys.modules.get("scipy.stats"), _SCIPY_TWINS),
    ):
        for name, twin in twins.items():
            if function is getattr(module, name, None):
                return twin
    return None
