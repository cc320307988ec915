"""Schemes that users write: any object with one of three methods."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced, trace
from jboot._random import typed_key
from jboot._unstable import eval_context
from jboot.schemes._iid import IID
from jboot.schemes._parametric import Parametric
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import UNACCELERATED, Traits


def as_scheme(given: Any) -> Scheme:
    if given is None or isinstance(given, Scheme):
        return given or IID()
    if isinstance(given, type):
        raise TypeError(f"scheme must be an instance, not a class; call it: {given.__name__}(...)")
    methods = [name for name in ("weights", "indices", "simulate") if callable(getattr(given, name, None))]
    if len(methods) != 1:
        raise TypeError(
            "scheme must be a scheme such as jb.schemes.IID(strata=...), or an object with just one of the "
            f"methods weights(key, n), indices(key, n) and simulate(key, data), got {given!r}"
        )
    method = getattr(given, methods[0])
    return Parametric(method) if methods == ["simulate"] else _Own(method, methods[0], type(given).__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class _Own(Scheme):
    method: Callable[[Any, int], Any]
    kind: str
    name: str

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        return OwnPlan.over(super()._plan(sample, values), method=self.method, kind=self.kind, name=self.name)


@record
class OwnPlan(Variant):
    kind: str = dataclasses.field(default="", metadata=STATIC)
    name: str = dataclasses.field(default="", metadata=STATIC)
    method: Any = dataclasses.field(default=None, metadata=STATIC)
    """Until the plan is `ready`."""
    function: Any = None

    draws_with_jax = True

    @property
    def traits(self) -> Traits:
        return Traits(
            f"{self.name} bootstrap",
            "percentile",
            UNACCELERATED,
            "the acceleration depends on what the scheme draws, which jboot cannot know",
            rows="picks" if self.kind == "indices" else None,
            nests=False,
            is_serial=None,
            omits_units=False,
        )

    @classmethod
    def ready(cls, plans: Any, samples: Any, precision: Precision) -> tuple[Any, ...]:
        return tuple(
            dataclasses.replace(plan, method=None, function=plan.function or plan._traced(precision.dtype))
            for plan in plans
        )

    def _traced(self, dtype: np.dtype) -> Traced:
        n, call = self.capacity, f"{self.name}.{self.kind}(key, {self.capacity})"

        def flat(seed: Array) -> list[Array]:
            drawn = jnp.asarray(self.method(typed_key(seed), n))
            if drawn.shape != (n,) or drawn.dtype.kind not in ("iu" if self.kind == "indices" else "biuf"):
                wanted = "integers" if self.kind == "indices" else "real numbers"
                raise ValueError(f"{call} must return {n} {wanted}, got {drawn.dtype} of shape {drawn.shape}")
            return [drawn.astype(jnp.int32 if self.kind == "indices" else dtype)]

        function = trace(flat, jax.ShapeDtypeStruct((2,), np.uint32))
        if not function.reads(0):
            raise ValueError(
                f"{call} ignores its key, so every resample would be the same; draw with jax.random"
            )
        if self.kind == "indices" and not is_traced(function):
            with eval_context():
                tried = np.asarray(jax.vmap(function)(np.arange(32, dtype=np.uint32).reshape(-1, 2))[0])
            if (outside := (tried < 0) | (tried >= n)).any():
                raise ValueError(f"{call} must give rows from 0 to {n - 1}, but gave {tried[outside][0]}")
        return function

    def draw(self, seeds: jax.Array) -> Resamples:
        [drawn] = jax.vmap(self.function)(seeds)
        if self.kind == "weights":
            return Resamples(counts=drawn)
        is_inside = (drawn >= 0) & (drawn < self.capacity)
        return Resamples(jnp.where(is_inside, drawn, 0), total=self.n_units, is_valid=is_inside.all(1))
