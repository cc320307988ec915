"""Users' containers, taken apart and put back. Unlike in `jax.tree`, dicts keep their order."""

import collections
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jboot._arrays.portable import Array, namespace

_INSTEAD = {
    "c": "; return the real and imaginary parts as a pair",
    "m": "; divide a duration by its unit, as in value / np.timedelta64(1, 's')",
    "O": "; convert it with float(), or a duration with .total_seconds()",
}
_HALF_TYPE = re.compile(r"float(16|8)")


@dataclasses.dataclass(frozen=True)
class Structure:
    """A tree without its leaves."""

    kind: Any = None
    """`None` for a leaf, `dict`, or the `PyTreeDef` of one node."""
    keys: tuple[Any, ...] = ()
    children: tuple["Structure", ...] = ()

    def build(self, leaves: Iterable[Any]) -> Any:
        leaves = iter(leaves)
        if self.kind is None:
            return next(leaves)
        children = [child.build(leaves) for child in self.children]
        if self.kind is dict:
            return dict(zip(self.keys, children, strict=True))
        return self.kind.unflatten(children)

    def leaves_of(self, tree: Any) -> list[Any]:
        """The leaves of another tree of this structure. Dict entries are matched by key."""
        if self.kind is None:
            return [tree]
        if self.kind is dict:
            if len(tree) != len(self.keys):
                raise ValueError(f"got the keys {list(tree)} in place of {list(self.keys)}")
            children = [tree[key] for key in self.keys]
        else:
            children = _open(tree)[2]
        pairs = zip(self.children, children, strict=True)
        return [leaf for structure, child in pairs for leaf in structure.leaves_of(child)]

    def paths(self) -> Iterator[tuple[Any, ...]]:
        """The keys that lead to each leaf."""
        if self.kind is None:
            yield ()
        for key, child in zip(self.keys, self.children, strict=True):
            yield from ((key, *path) for path in child.paths())


@functools.cache
def named_tuple(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Result", names)


def _open(tree: Any) -> tuple[Any, tuple[Any, ...], list[Any]]:
    """The kind, keys and children of a tree's root."""
    if isinstance(tree, Mapping):
        return dict, tuple(tree), list(tree.values())
    if isinstance(tree, tuple) and not hasattr(tree, "_make"):
        # SciPy's results are tuples that cannot be built again from their items.
        names = tuple(getattr(tree, "_fields", range(len(tree))))
        blank = named_tuple(names)(*names) if hasattr(tree, "_fields") else names
        return jax.tree.structure(blank), names, list(tree)
    visits = itertools.count()
    keyed, kind = jax.tree.flatten_with_path(tree, is_leaf=lambda _: next(visits) > 0)
    if keyed and not keyed[0][0]:
        return None, (), []
    keys = tuple(jax.tree_util.keystr(path, simple=True) for path, _ in keyed)
    return kind, tuple(int(key) if key.isdigit() else key for key in keys), [child for _, child in keyed]


def flatten(tree: Any, is_leaf: Callable[[Any], bool] = lambda _: False) -> tuple[list[Any], Structure]:
    """The leaves of a tree, in the order they were written, and its structure."""
    kind, keys, children = (None, (), []) if is_leaf(tree) else _open(tree)
    if kind is None:
        return [tree], Structure()
    opened = [flatten(child, is_leaf) for child in children]
    leaves = [leaf for child_leaves, _ in opened for leaf in child_leaves]
    return leaves, Structure(kind, keys, tuple(structure for _, structure in opened))


@dataclasses.dataclass(frozen=True)
class Slot:
    """The shape of one array in a statistic's value, and names along those axes that have them."""

    shape: tuple[int, ...]
    axis_names: tuple[tuple[str, ...] | None, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cells(self) -> Iterator[tuple[Any, ...]]:
        axes = itertools.zip_longest(self.shape, self.axis_names)
        return itertools.product(*(names or range(length) for length, names in axes))


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a statistic's value maps to the flat vector that the engine and the intervals work on."""

    structure: Structure
    slots: tuple[Slot, ...]
    is_half: bool = dataclasses.field(default=False, compare=False)
    """Whether some of the value came as 16-bit floats."""

    @classmethod
    def vector(cls, size: int) -> "Layout":
        return cls(Structure(), (Slot((size,)),))

    @functools.cached_property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots)

    def split(self, flat: Array) -> list[Array]:
        """The leaves that lie along the last axis. Leading axes stay in front."""
        ends = itertools.accumulate(slot.size for slot in self.slots)
        return [
            flat[..., end - slot.size : end].reshape((*flat.shape[:-1], *slot.shape))
            for slot, end in zip(self.slots, ends, strict=True)
        ]

    def labels(self, name: str) -> tuple[str, ...]:
        """A name for each flat value. `name` leads where nothing else has a name."""
        return tuple(
            _label((*path, *cell), name)
            for path, slot in zip(self.structure.paths(), self.slots, strict=True)
            for cell in slot.cells()
        )

    def places_of(self, other: "Layout") -> np.ndarray:
        """Where each value of another layout stands in this one, should their names come in another order."""
        places, wanted = {label: i for i, label in enumerate(self.labels(""))}, other.labels("")
        is_named_alike = len(places) == len(wanted) and set(places) == set(wanted)
        return np.array([places[label] for label in wanted]) if is_named_alike else np.arange(len(wanted))


def _label(keys: Sequence[Any], name: str) -> str:
    label = str(keys[0]) if keys and not isinstance(keys[0], int) else name
    rest = keys[1:] if keys and not isinstance(keys[0], int) else keys
    return f"{label}[{', '.join(map(str, rest))}]" if rest else label


def ravel(leaves: Sequence[Array], dtype: Any) -> Array:
    """The leaves as one flat vector."""
    xp = namespace(*leaves)
    return xp.concatenate([xp.asarray(leaf).astype(dtype).ravel() for leaf in leaves])


def has_half_precision(leaves: Iterable[Any]) -> bool:
    """Whether any is an array of 16-bit or 8-bit floats, in whatever library."""
    return any(_HALF_TYPE.search(str(getattr(leaf, "dtype", ""))) for leaf in leaves)


def result_dtype(dtypes: Iterable[Any], working: np.dtype) -> np.dtype:
    """The float type that holds a statistic's values, whose leaves have these types."""
    dtypes = list(dtypes)
    for dtype in dtypes:
        if dtype.kind in "cOSUMm":
            raise TypeError(
                f"statistic must return real numbers, but returned {dtype.name}"
                + _INSTEAD.get(dtype.kind, "")
            )
    if not dtypes:
        raise TypeError("statistic returned no numbers; does it lack a return statement?")
    return np.dtype(np.float64) if np.float64 in dtypes else working
