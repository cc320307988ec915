"""The names that jboot needs from outside JAX's stable interface. No other module may import them.

JAX may change these in any release, so `tests/test_unstable.py` checks that each still does its job.
"""

import contextlib
from typing import Any

from jax._src import config as _config
from jax.core import Tracer, eval_context, eval_jaxpr
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params
from jax.extend.random import threefry2x32_p

__all__ = [
    "Jaxpr",
    "JaxprEqn",
    "Literal",
    "Tracer",
    "checked_indices",
    "eval_context",
    "eval_jaxpr",
    "jaxprs_in_params",
    "threefry2x32_p",
]


def checked_indices() -> contextlib.AbstractContextManager[Any]:
    """Make `x[:, 5]` of two columns an IndexError, where JAX would quietly take the last one.

    JAX has a public setting for this, but only a private way to change it for one thread.
    """
    return getattr(_config, "check_static_indices", contextlib.nullcontext)(True)
