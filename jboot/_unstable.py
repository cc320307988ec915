"""The names that jboot needs from outside JAX's stable interface. No other module may import them.

JAX may change these in any release, so `tests/test_unstable.py` checks that each still does its job.
"""

import contextlib
from typing import Any

from jax._src import config as _config
from jax._src import xla_bridge as _xla_bridge
from jax.core import Tracer, eval_context, eval_jaxpr
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params
from jax.extend.random import threefry2x32_p

__all__ = [
    "COMPILE_EVENTS",
    "Jaxpr",
    "JaxprEqn",
    "Literal",
    "Tracer",
    "backend_has_started",
    "checked_indices",
    "eval_context",
    "eval_jaxpr",
    "jaxprs_in_params",
    "threefry2x32_p",
]

COMPILE_EVENTS = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
"""What `jax.monitoring` tells its listeners of scalars just before it lowers, and just before it compiles."""


def backend_has_started() -> bool:
    """This starts none, and takes no lock, which after a fork might never be released."""
    return bool(getattr(_xla_bridge, "_backends", None))


def checked_indices() -> contextlib.AbstractContextManager[Any]:
    """Make `x[:, 5]` of two columns an IndexError, where JAX would quietly take the last one.

    JAX has a public setting for this, but only a private way to change it for one thread.
    """
    return getattr(_config, "check_static_indices", contextlib.nullcontext)(True)
