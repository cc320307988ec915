"""The parametric bootstrap, from a user's simulator."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record, to_host
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Independent, Sample
from jboot._arrays.tables import as_table
from jboot._arrays.values import is_numeric
from jboot._random import typed_key
from jboot._unstable import eval_context
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._simulation import Columns, DataPlan, SimulationPlan, Simulator, real_columns, widened
from jboot.schemes._traits import UNACCELERATED, Traits


@dataclasses.dataclass(frozen=True, eq=False)
class Parametric(Scheme):
    """Simulate each resample from a model (Efron 1979).

    Args:
        simulate: `simulate(key, data)` fits the model to `data`, and returns new data of the same
            structure and shape. It gets arrays, as a weighted statistic does, and may leave out the
            entries of a dict or frame that stay as they are.
        generator: With "numpy", `simulate` gets a `np.random.Generator` in place of the key, and is
            called on the host.
        score: A statistic that gives the derivative of the log-likelihood at the fitted model, for each
            value of the run's statistic. BCa needs it, and is then the default.

    >>> import jax, jboot as jb
    >>> exponential = jb.schemes.Parametric(lambda key, x: x.mean() * jax.random.exponential(key, x.shape))
    >>> r = jb.bootstrap([0.5, 1.0, 1.0, 5.5], jb.stats.mean, key=0, scheme=exponential)
    >>> round(float(r.standard_error), 1)
    1.0
    """

    simulate: Callable[[Any, Any], Any]
    _: dataclasses.KW_ONLY
    generator: str = "jax"
    score: Callable[..., Any] | None = None

    _reweighs: ClassVar = False

    def __post_init__(self) -> None:
        check_choice(self.generator, "generator", ("jax", "numpy"))
        if not callable(self.simulate):
            raise TypeError(f"simulate must be a function of (key, data), got {self.simulate!r}")
        if not (self.score is None or callable(self.score)):
            raise TypeError(f"score must be a statistic of the data, got {self.score!r}")

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        traits = Traits(
            "Parametric bootstrap",
            "bc" if self.score is None else "bca",
            UNACCELERATED if self.score is None else (*UNACCELERATED, "bca"),
            "a model's acceleration comes from its score, which BCa takes as Parametric(..., score=...)",
            is_serial=None,
            omits_units=False,
        )
        simulator = functools.partial(_call, self.simulate, tuple(samples), independent)
        if self.generator == "jax":
            return UserSimulationPlan.of(plans, simulator, traits)
        return HostSimulationPlan.of(plans, simulator, traits)


def _call(
    simulate: Callable[[Any, Any], Any],
    samples: Sequence[Sample],
    independent: bool,
    key: Any,
    columns: Columns,
) -> list[dict[int, Array]]:
    data = tuple(map(Sample.assemble, samples, columns))
    try:
        made = simulate(key, data if independent else data[0])
    except Exception as error:
        if isinstance(key, jax.Array):
            error.add_note(
                "simulate(key, data) gets a JAX key. For one that draws with NumPy or SciPy, "
                "pass Parametric(simulate, generator='numpy')."
            )
        raise
    each = made.samples if isinstance(made, Independent) else made if independent else (made,)
    if not isinstance(each, tuple | list) or len(each) != len(samples):
        raise ValueError(f"simulate must return a tuple of {len(samples)} samples, as it was given")
    changes = list(map(_changes, samples, columns, each))
    if isinstance(key, jax.Array) and not all(changes):
        raise ValueError("simulate returned a sample unchanged, so its resamples would all be the same")
    return changes


def _changes(sample: Sample, columns: Sequence[Array], made: Any) -> dict[int, Array]:
    """The columns of `made` that are not the very ones that the simulator was given."""
    paths, changes = list(sample.structure.paths()), {}
    known = {(*paths[c.address.part], c.address.name) for c in sample.columns()}
    for place, column in enumerate(sample.usable_columns()):
        part = sample.parts[column.address.part]
        value = _follow(
            made, paths[column.address.part] + (column.address.name,) * part.is_frame, columns[place], known
        )
        if value is columns[place]:
            continue
        array = value if is_traced(value) else read_array(value, "what simulate returned")[0]
        if array.shape != column.values.shape or not is_numeric(array):
            raise ValueError(
                f"simulate must return numbers of shape {column.values.shape} for {column.description}, "
                f"but gave {array.dtype.name} of shape {array.shape}"
            )
        changes[place] = array
    return changes


def _follow(tree: Any, path: tuple[Any, ...], absent: Any, known: set[tuple[Any, ...]]) -> Any:
    for depth, key in enumerate(path):
        if (table := as_table(tree, "what simulate returned")) is not None and table.is_frame:
            tree = table.columns
        found = tree if isinstance(tree, Mapping) else range(len(tree)) if type(tree) in (tuple, list) else ()
        if strays := set(found) - {other[depth] for other in known if other[:depth] == path[:depth]}:
            raise ValueError(f"simulate returned the entries {sorted(map(str, strays))}, which the data lack")
        if isinstance(tree, Mapping):
            if key not in tree:
                return absent
            tree = tree[key]
        elif isinstance(key, int) and isinstance(tree, tuple | list) and key < len(tree):
            tree = tree[key]
        elif isinstance(key, str) and hasattr(tree, key):
            tree = getattr(tree, key)
        else:
            raise ValueError(
                f"simulate must return data of the structure that it was given, with {key!r} in it"
            )
    return tree


@dataclasses.dataclass(frozen=True)
class _Unseen:
    """All of these are equal, since a simulator on the host is no part of the compiled program."""

    simulator: Simulator = dataclasses.field(compare=False)


@record
class UserSimulationPlan(SimulationPlan):
    """Its simulator is the user's, so the engine checks it before it relies on the trace."""


@record
class HostSimulationPlan(DataPlan):
    """Python simulates, and hands the loop each resample's new columns as one row of floats."""

    simulator: Any = dataclasses.field(default=None, metadata=STATIC)
    dtype: np.dtype | None = dataclasses.field(default=None, metadata=STATIC)
    why_not_compiled: str = dataclasses.field(default="", metadata=STATIC)
    """For a simulator that takes a JAX key. One that takes a NumPy generator needs no reason."""

    draws_on_host = True

    @classmethod
    def of(
        cls, plans: Sequence[Plan], simulator: Simulator, traits: Traits, why_not_compiled: str = ""
    ) -> list[Plan]:
        own = {"own_traits": dataclasses.replace(traits, nests=False), "why_not_compiled": why_not_compiled}
        return [cls.over(plan, simulator=_Unseen(simulator), **own) for plan in plans]

    @classmethod
    def ready(cls, plans: Sequence[Any], samples: Sequence[Sample], precision: Precision) -> tuple[Any, ...]:
        if plans[0].dtype is not None:
            return tuple(plans)
        given = [precision.columns(sample) for sample in samples]
        _check_known(given)
        trial = _on_copies(plans[0], np.zeros(2, np.uint32), given)
        made = [
            [
                place
                for place in real_columns(sample, "a simulator on the host")
                if _fits(own[place], precision.dtype)
            ]
            for sample, own in zip(samples, given, strict=True)
        ]
        if not all(made):
            raise ValueError(_TOO_LARGE)
        columns = widened(given, [{i: a.dtype for i, a in own.items()} for own in trial], precision.dtype)
        return tuple(
            dataclasses.replace(plan, arrays=own, changed=tuple(new), dtype=precision.dtype)
            for plan, own, new in zip(plans, columns, made, strict=True)
        )

    @classmethod
    def items(cls, plans: Sequence[Any], seeds: Array) -> Array:
        _check_known(seeds, plans)
        columns, rows = [plan.arrays for plan in plans], []
        for seed in seeds[:, 0]:
            pairs = list(zip(plans, _on_copies(plans[0], seed, columns), strict=True))
            if any((own[i] != p.arrays[i]).any() for p, own in pairs for i in own if i not in p.changed):
                raise ValueError(_TOO_LARGE)
            rows.append(np.concatenate([own[i].ravel() for p, own in pairs for i in p.changed]))
        return np.array(rows, plans[0].dtype)

    @classmethod
    def draw_all(cls, plans: Sequence[Any], seeds: Array) -> list[Resamples]:
        ends = np.cumsum([plan.arrays[place].size for plan in plans for place in plan.changed])
        pieces = iter(namespace(seeds).split(seeds, ends[:-1], axis=1))

        def like(array: Array) -> Array:
            return next(pieces).reshape(-1, *array.shape).astype(array.dtype)

        return [Resamples(data={place: like(plan.arrays[place]) for place in plan.changed}) for plan in plans]


_TOO_LARGE = (
    "a simulator on the host cannot make a column of integers that are too large for the run's floats"
)


def _fits(array: np.ndarray, dtype: np.dtype) -> bool:
    return array.dtype.kind not in "iu" or np.abs(array).max() <= 2 ** np.finfo(dtype).nmant


def _check_known(*trees: Any) -> None:
    if is_traced(trees):
        raise TypeError(
            "a simulator on the host, as for generator='numpy', cannot be used under jit, vmap or grad; "
            "simulate with jax.random"
        )


def _on_copies(plan: HostSimulationPlan, seed: np.ndarray, columns: Columns) -> list[dict[int, Array]]:
    """Every column, changed or not: a simulator may write into its copy of the data, and return that."""
    copies = [list(map(np.array, own)) for own in columns]
    with eval_context():
        if plan.why_not_compiled:
            changes = to_host(plan.simulator.simulator(typed_key(seed), jax.device_put(copies)))
        else:
            changes = plan.simulator.simulator(np.random.default_rng(seed), copies)
    return [dict(enumerate(own)) | new for own, new in zip(copies, changes, strict=True)]
