"""Plans made ready to draw, with any function of the user's in them passed through the gateway."""

from collections.abc import Sequence
from typing import Any

import jax

from jboot._arrays.portable import is_traced
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._engine.audit import is_repeatable
from jboot._engine.gateway import admit_jax_function
from jboot.schemes._own import OwnPlan
from jboot.schemes._parametric import HostSimulationPlan, UserSimulationPlan
from jboot.schemes._plan import Plan


def ready_plans(plans: Sequence[Plan], samples: Sequence[Sample], precision: Precision) -> tuple[Plan, ...]:
    first = plans[0]
    if isinstance(first, UserSimulationPlan) and first.simulator is not None:
        return _admit_simulator(plans, samples, precision)
    ready = first.ready(plans, samples, precision)
    if isinstance(first, OwnPlan) and first.method is not None and not is_traced(ready):
        _check_repeatable(first)
    return ready


def _check_repeatable(plan: OwnPlan) -> None:
    """A user's weights or indices are drawn in compiled code alone, so there is no host to turn to."""
    if not is_repeatable(lambda: plan.method(jax.random.key(0), plan.capacity)):
        raise ValueError(
            f"{plan.name}.{plan.kind} gives other draws when it is called again with one key; "
            "draw only with jax.random, from that key"
        )


def _admit_simulator(
    plans: Sequence[Any], samples: Sequence[Sample], precision: Precision
) -> tuple[Plan, ...]:
    def simulate(ready: Sequence[Any]) -> Any:
        return plans[0].simulator(jax.random.key(0), jax.device_put([plan.arrays for plan in ready]))

    ready, route = admit_jax_function(
        lambda: UserSimulationPlan.ready(plans, samples, precision),
        simulate,
        "the simulator",
        is_transformed=is_traced(samples),
    )
    if ready is not None and not ready[0].function.reads(0, 1):
        raise ValueError(
            "simulate ignores its key, so every resample would be the same; draw with jax.random"
        )
    if ready is not None and route.engine == "compiled":
        return ready
    on_host = HostSimulationPlan.of(plans, plans[0].simulator, plans[0].traits, route.reason)
    return HostSimulationPlan.ready(on_host, samples, precision)
