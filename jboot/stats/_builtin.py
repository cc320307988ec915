"""What a built-in statistic is made of.

A built-in is split where the weights come in. `prepare(columns, centre)` does once whatever does
not depend on them, and returns a pytree that is called with one vector of weights.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_memory
from jboot._arrays.libraries import common_library, read_array
from jboot._arrays.portable import Array, constant, is_traced, namespace, portable, record, take
from jboot._arrays.precision import Precision, choose_precision
from jboot._arrays.samples import Address, Independent, Sample, read_sample, split
from jboot._arrays.trees import Layout, Slot, Structure, flatten
from jboot.stats._blocks import Block, join, read_blocks

_MOST_TERMS = 8
_COPIES = 6
"""Of a statistic's value, while a matrix of covariances is computed."""


@record
class Means:
    """A prepared statistic that needs only weighted means, which the engine has faster ways to get."""

    features: Array
    """`(features, rows)`."""
    finish: Callable[[Array, Array], Array]
    """From means `(..., features)` and the total weight `(..., 1)` to values `(..., size)`."""

    def __call__(self, w: Array) -> Array:
        w = w.astype(self.features.dtype)
        total = w.sum(keepdims=True)
        return self.finish(weigh(self.features, w).sum(-1) / total, total)


def weigh(values: Array, w: Array) -> Array:
    """`values * w`, where a row of weight zero has no effect even if it is NaN or infinite."""
    return harmless(values, w) * w


def harmless(values: Array, w: Array) -> Array:
    """`values`, with zero in place of a NaN or infinity that has no weight."""
    xp = namespace(values, w)
    return xp.where((w != 0) | xp.isfinite(values), values, 0)


class Term(NamedTuple):
    """One application of `prepare` to columns of one sample."""

    block: Block
    prepare: Partial


def concatenate(values: Sequence[Array]) -> Array:
    xp = namespace(*values)
    batch = np.broadcast_shapes(*(value.shape[:-1] for value in values))
    return xp.concatenate([xp.broadcast_to(value, (*batch, value.shape[-1])) for value in values], axis=-1)


class Recipe(NamedTuple):
    terms: list[Term]
    layout: Layout
    combine: Callable[[Sequence[Array]], Array] = concatenate

    def at(self, weights: Sequence[Array]) -> Array:
        """The flat value under one vector of weights for each sample, with nothing prepared beforehand."""
        return self.combine(
            [_evaluate(t.prepare, t.block.columns, weights[t.block.sample]) for t in self.terms]
        )


class Builtin:
    """A weighted statistic whose parts the engine can see."""

    _takes_weights = True
    _least_columns = 1
    _labels_first = False
    _is_ordered = False
    """Whether swapping two columns changes its value."""
    _needs_counts = False
    """Whether it changes when all the weights are scaled."""
    _tests: str | None = None
    """The kind of permutation test that it serves, where the data are one sample."""

    def __init__(self, name: str, doc: str | None, *, smooth: bool = True) -> None:
        self.__name__, self.__doc__ = name, doc
        self._smooth = smooth
        """Whether its derivative by the weights estimates its variance. A quantile's does not."""

    def __repr__(self) -> str:
        return f"jboot.stats.{self.__name__}"

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        """With `merge`, many arrays of a sample may become one term, so that the program stays small."""
        raise NotImplementedError

    def _recipe(
        self,
        samples: Sequence[Sample],
        precision: Precision,
        independent: bool,
        simulated: Sequence[Mapping[Address, Array]] = (),
    ) -> Recipe:
        simulated = simulated or [{}] * len(samples)
        trees = tuple(
            read_blocks(s, number, precision, self._least_columns, self._labels_first, simulated[number])
            for number, s in enumerate(samples)
        )
        recipe = self._arrange(trees if independent else trees[0], merge=True)
        size = recipe.layout.size
        check_memory(_COPIES * 8 * size, f"{self.__name__}, with {size:,} values,", "pass fewer columns")
        return recipe

    def __call__(self, data: Any, w: Any = None) -> Any:
        """The statistic of `data` under the weights `w`, which are all 1 if left out."""
        if isinstance(data, tuple) and isinstance(w, tuple):
            data = Independent(*data)
        independent = isinstance(data, Independent)
        samples = list(map(read_sample, *split(data)))
        given = (
            (w if independent else (w,)) if w is not None else [np.ones(len(s), np.int32) for s in samples]
        )
        weights = [read_array(array, "w")[0] for array in given]
        if [array.shape for array in weights] != [(len(sample),) for sample in samples]:
            raise ValueError(f"w must have one weight for each row of data, but has shape {weights[0].shape}")
        if self._needs_counts and any(not is_traced(a) and a.max() < 1 and a.sum() < 1.001 for a in weights):
            raise ValueError(
                f"{self.__name__} takes weights in count units; multiply shares by the number of rows"
            )
        precision = choose_precision(samples, weights)
        with precision.scope():
            recipe = self._recipe(samples, precision, independent)
            leaves = recipe.layout.split(recipe.at(weights))
        library = common_library([sample.library for sample in samples])
        return recipe.layout.structure.build(map(library.export, leaves))


def _evaluate(prepare: Partial, columns: Array, w: Array) -> Array:
    with np.errstate(all="ignore"):
        if namespace(columns, w) is not np:
            columns = namespace(columns, w).asarray(columns)
        w = w if w.dtype.kind == "i" else w.astype(columns.dtype)
        columns = harmless(columns, w)
        return prepare(columns, constant(plain_means(columns)(w)))(w)


def plain_means(columns: Array) -> Means:
    """Of the columns as they are, with no centering."""
    return Means(columns, Partial(_identity))


def _identity(means: Array, _: Array) -> Array:
    return means


@portable
def typical_values(columns: Array) -> Array:
    """A centre for each column that serves every resample: the median of some rows.

    The mean would not. An outlier drags it far from the resamples that lack the outlier, and their
    variances would cancel to noise.
    """
    xp = namespace(columns)
    rows = xp.sort(constant(columns[:, :: 1 + columns.shape[1] // 128]), axis=-1)
    middle = rows[:, rows.shape[1] // 2]
    return xp.where(xp.isfinite(middle), middle, 0)


class Columnwise(Builtin):
    """A statistic of one column, applied to each. `leading` is the shape that it gives for one."""

    def __init__(
        self,
        name: str,
        doc: str | None,
        prepare: Partial,
        leading: Slot | None = None,
        *,
        smooth: bool = True,
    ) -> None:
        super().__init__(name, doc, smooth=smooth)
        self._prepare, self._leading = prepare, leading or Slot(())

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        blocks, structure = flatten(tree)
        shape, names = self._leading.shape, self._leading.axis_names
        slots = tuple(Slot(shape + block.slot.shape, names + block.slot.axis_names) for block in blocks)
        layout = Layout(structure, slots)
        if not merge or len(blocks) <= _MOST_TERMS:
            return Recipe([Term(block, self._prepare) for block in blocks], layout)
        by_sample = [list(own) for _, own in itertools.groupby(blocks, lambda block: block.sample)]
        widths = tuple(tuple(block.slot.size for block in own) for own in by_sample)
        terms = [Term(join(own, self.__name__), self._prepare) for own in by_sample]
        return Recipe(terms, layout, _Unmerge(self._leading.size, widths))


@dataclasses.dataclass(frozen=True)
class _Unmerge:
    """Puts the values of merged terms, each `(leading, columns)`, in the order of their separate arrays."""

    n_leading: int
    widths: tuple[tuple[int, ...], ...]

    def __call__(self, values: Sequence[Array]) -> Array:
        flat, order, start = concatenate(values), [], 0
        if self.n_leading == 1:
            return flat
        for widths in self.widths:
            places = start + np.arange(self.n_leading * sum(widths)).reshape(self.n_leading, -1)
            order += [own.ravel() for own in np.split(places, np.cumsum(widths)[:-1], axis=1)]
            start += places.size
        return take(flat, np.concatenate(order), axis=-1)


class OfOrder(Columnwise):
    """A statistic of the sorted values of each column."""

    _needs_counts = True


class Paired(Builtin):
    """A statistic of two columns. `widen` gives its shape for more, if it takes more."""

    _least_columns = 2

    def __init__(
        self, name: str, doc: str | None, prepare: Partial, widen: Callable[[Slot], Slot] | None = None
    ) -> None:
        super().__init__(name, doc)
        self._prepare, self._widen, self._is_ordered = prepare, widen, widen is not square
        self._tests = None if widen is None else "association"

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        block = join(tree, self.__name__)
        n_columns, slot = block.slot.size, Slot(())
        if n_columns < 2 or (n_columns > 2 and self._widen is None):
            raise ValueError(
                f"{self.__name__} needs two columns, but data has {n_columns}; "
                "pass a tuple (a, b), or an array or frame of two columns"
            )
        if n_columns > 2 and self._widen is not None:
            slot = self._widen(block.slot)
        return Recipe([Term(block, self._prepare)], Layout(Structure(), (slot,)))


def square(slot: Slot) -> Slot:
    """A value for each pair of columns."""
    return dataclasses.replace(slot, shape=slot.shape * 2, axis_names=slot.axis_names * 2)
