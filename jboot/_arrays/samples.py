"""The caller's data as samples: trees of arrays and tables that share their rows."""

import collections
import contextlib
import dataclasses
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jboot._arrays.containers import LabeledArray
from jboot._arrays.libraries import NUMPY, Library, common_library
from jboot._arrays.parts import Part, check_dimensions, is_scalar, is_sparse, read_part
from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.tables import take_index
from jboot._arrays.trees import Structure, flatten
from jboot._arrays.values import is_numeric, not_numbers

OWN_INDEX = -1
"""The `index_choice` with which each pandas object carries its own index."""
INDEX = -1
"""The part in the `Address` of a level of the pandas index."""


@jax.tree_util.register_pytree_node_class
class Independent:
    """Separate samples, each resampled on its own. They may differ in size.

    The statistic gets them as a tuple, and a weighted statistic gets a tuple of weights too.

    >>> import jboot as jb
    >>> samples = jb.Independent([4.0, 6.0, 8.0], [1.0, 3.0])
    >>> float(jb.bootstrap(samples, jb.stats.difference(jb.stats.mean), key=0).estimate)
    4.0
    """

    def __init__(self, *samples: Any) -> None:
        if not samples:
            raise ValueError("Independent needs at least one sample")
        self._samples = samples

    @property
    def samples(self) -> tuple[Any, ...]:
        return self._samples

    def __repr__(self) -> str:
        return f"Independent({', '.join(map(repr, self._samples))})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return self._samples, None

    @classmethod
    def tree_unflatten(cls, _: None, samples: tuple[Any, ...]) -> "Independent":
        return cls(*samples)


class Address(NamedTuple):
    """Where a column is: which leaf of the sample, and its name in a table or its number in a matrix."""

    part: int
    name: Any = None


class Column(NamedTuple):
    """An array of the sample, or a column of one of its tables."""

    address: Address
    name: Any
    """What a scheme may call it: its dict key, or its name in a table."""
    description: str
    values: Array
    from_jax: bool = False

    def numbers(self) -> Array:
        if not is_numeric(self.values):
            what, fix = not_numbers(self.values)
            raise TypeError(f"{self.description} holds {what}, not numbers; {fix}")
        return self.values


@record
class Sample:
    """Arrays and tables whose rows are resampled together."""

    parts: tuple[Part, ...]
    structure: Structure = dataclasses.field(metadata=STATIC)
    name: str = dataclasses.field(metadata=STATIC)
    roles: tuple[tuple[str, Address], ...] = dataclasses.field(default=(), metadata=STATIC)
    """The columns that the scheme uses, as its "strata", "clusters" or "weights"."""
    relabeled: tuple[Address, ...] = dataclasses.field(default=(), metadata=STATIC)
    """The columns in which each copy of a cluster gets a label of its own."""
    index_choice: int | None = dataclasses.field(default=None, metadata=STATIC)
    """Which of the `pandas_indexes` follows the rows that are taken. With `None` they are numbered afresh."""
    is_dataset: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the parts are the variables of an xarray `Dataset`."""

    @classmethod
    def stand_in(cls, array: Array, name: str, library: Library = NUMPY) -> "Sample":
        """For rows that are held elsewhere, as a fit's are, or not at all."""
        return cls((Part(array, None, library),), Structure(), name)

    def __len__(self) -> int:
        return len(self.parts[0])

    @property
    def library(self) -> Library:
        return common_library([part.library for part in self.parts])

    def address_of(self, role: str) -> Address | None:
        return dict(self.roles).get(role)

    def columns(self) -> Iterator[Column]:
        for index, (path, part) in enumerate(zip(self.structure.paths(), self.parts, strict=True)):
            where, key = _describe(self.name, path), path[-1] if path else None
            if part.table is None:
                yield Column(Address(index), key, where, part.array, part.library.module == "jax")
                continue
            for name, values in part.table.columns.items():
                if part.table.is_frame:
                    yield Column(Address(index, name), name, f"column {name!r} of {where}", values)
                else:
                    yield Column(Address(index, name), key if isinstance(key, str) else name, where, values)

    def as_labels(self, column: Column) -> Column:
        """The column with each value as it was given, so that no two labels merge."""
        return column._replace(values=self.parts[column.address.part].labels(column.address.name))

    def contents(self) -> Iterator[Array]:
        """What a digest of the data covers."""
        for part in self.parts:
            yield from [part.array] if part.table is None else part.table.contents()

    def has_own_types(self) -> bool:
        """Whether a plain statistic gets anything but NumPy and JAX arrays."""
        return any(
            part.table is not None or part.library.module not in ("numpy", "jax") or part.own_type is not None
            for part in self.parts
        )

    def as_arrays(self) -> "Sample":
        """Without the caller's own types, where an array is a fair reading of them."""
        return dataclasses.replace(self, parts=tuple(map(Part.as_array, self.parts)))

    def as_lists(self) -> "Sample":
        """With the caller's lists of numbers as lists, which a plain statistic otherwise gets as arrays."""
        return dataclasses.replace(self, parts=tuple(map(Part.as_list, self.parts)))

    def read_like(self, other: "Sample") -> "Sample":
        """With the types and the index that trial calls chose for another sample of the same structure."""
        pairs = zip(self.parts, other.parts, strict=True)
        parts = tuple(own.as_array() if theirs.own_type is None else own.as_list() for own, theirs in pairs)
        return dataclasses.replace(self, parts=parts, index_choice=other.index_choice)

    def row_dimensions(self) -> list[Any]:
        """The names of the xarray dimensions along which the rows lie."""
        containers = (part.container for part in self.parts)
        return list(dict.fromkeys(own.dimensions[0] for own in containers if isinstance(own, LabeledArray)))

    def pandas_indexes(self) -> list[Any]:
        return [part.index for part in self.parts if part.index is not None]

    def has_row_labels(self) -> bool:
        """Whether a pandas index says more than the position of each row."""
        return any(
            index.dtype.kind != "i" or index.name is not None or (index != np.arange(len(index))).any()
            for index in self.pandas_indexes()
        )

    def with_row_labels(self) -> "Sample":
        """The sample whose rows keep their pandas labels when they are taken."""
        return dataclasses.replace(self, index_choice=0) if self.has_row_labels() else self

    def label_candidates(self) -> Iterator[Column]:
        """All that has one value for each row: columns, also those of a matrix, and the index's levels."""
        for column in map(self.as_labels, self.columns()):
            if column.values.ndim == 1:
                yield column
            elif column.values.ndim == 2 and self.parts[column.address.part].table is None:
                for number, values in enumerate(np.asarray(column.values).T):
                    address = Address(column.address.part, number)
                    yield Column(address, None, f"column {number} of {column.description}", values)
        if (index := self._index()) is not None:
            for level in range(index.nlevels):
                values = index.get_level_values(level).to_numpy()
                yield Column(Address(INDEX, level), None, f"the index of {self.name}", values)

    def _index(self) -> Any:
        indexes = [] if self.index_choice is None else self.pandas_indexes()
        return indexes[min(self.index_choice or 0, len(indexes) - 1)] if indexes else None

    def usable_columns(self) -> list[Column]:
        """Those that JAX can be given: numbers, and the scheme's labels as codes."""
        columns, labels = list(self.columns()), dict(self.roles).values()
        if not any(is_numeric(column.values) for column in columns):
            columns[0].numbers()  # which raises
        return [column for column in columns if is_numeric(column.values) or column.address in labels]

    def unusable_columns(self) -> list[Column]:
        usable = {column.address for column in self.usable_columns()}
        return [column for column in self.columns() if column.address not in usable]

    def assemble(self, arrays: Collection[Array]) -> Any:
        """The caller's tree from an array for each usable column. A frame becomes a dict."""
        by_part = _by_part(zip((column.address for column in self.usable_columns()), arrays, strict=True))
        return self.structure.build(
            by_part[index] if part.is_frame else next(iter(by_part[index].values()), None)
            for index, part in enumerate(self.parts)
        )

    def measured(self) -> list[int]:
        """The places among the usable columns of those that the scheme does not use."""
        used = dict(self.roles).values()
        return [place for place, column in enumerate(self.usable_columns()) if column.address not in used]

    def with_values(self, values: Mapping[Address, Array]) -> "Sample":
        """The sample with new values in some columns. Those of a table must be known."""
        parts = list(self.parts)
        for index, columns in _by_part(values.items()).items():
            parts[index] = parts[index].with_values(columns)
        return dataclasses.replace(self, parts=tuple(parts))

    def take(
        self, rows: np.ndarray, label_rows: np.ndarray | None = None, apart: Collection[Address] = ()
    ) -> Any:
        """These rows in the caller's own types. The columns `apart`, or `relabeled`, take `label_rows`."""
        others: list[dict[Any, np.ndarray]] = [
            {} for _ in range(len(self.parts) + 1)
        ]  # the last is the index's
        if label_rows is not None:
            for address in apart or self.relabeled:
                others[address.part][address.name] = label_rows
        taken = [part.take(rows, own) for part, own in zip(self.parts, others, strict=False)]
        shared = self._index()
        for place, part in enumerate(self.parts):
            if (own := part.index) is not None:
                index = own if self.index_choice == OWN_INDEX else shared
                labels = None if index is None else take_index(index, rows, others[INDEX])
                taken[place] = part.labeled(taken[place], labels)
        tree = self.structure.build(taken)
        return sys.modules["xarray"].Dataset(tree) if self.is_dataset and self.has_own_types() else tree

    def subset(self, rows: np.ndarray) -> "Sample":
        return dataclasses.replace(self, parts=tuple(part.subset(rows) for part in self.parts))


@contextlib.contextmanager
def noting_text(*samples: Sample) -> Iterator[None]:
    """Explain an error of a function that may have wanted a column which `assemble` left out."""
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        for sample in samples:
            for column in sample.unusable_columns():
                what, fix = not_numbers(column.values)
                error.add_note(f"{column.description} holds {what}, so JAX was not given it; {fix}.")
        raise


def _describe(name: str, path: tuple[Any, ...]) -> str:
    return name + "".join(f"[{key!r}]" for key in path)


def _by_part(arrays: Iterable[tuple[Address, Array]]) -> dict[int, dict[Any, Array]]:
    by_part: dict[int, dict[Any, Array]] = collections.defaultdict(dict)
    for address, array in arrays:
        by_part[address.part][address.name] = array
    return by_part


def _is_array(node: Any) -> bool:
    """Lists are arrays written out, and so are tuples of numbers."""
    if isinstance(node, tuple):
        return not node or is_scalar(node[0])
    return node is None or isinstance(node, list) or is_sparse(node)


def leaves_of(data: Any) -> tuple[list[Any], Structure]:
    """The caller's own arrays and tables."""
    return flatten(data, _is_array)


def read_sample(data: Any, name: str = "data") -> Sample:
    """Copy and check one sample."""
    leaves, structure = leaves_of(data)
    names = [_describe(name, path) for path in structure.paths()]
    is_dataset = isinstance(data, getattr(sys.modules.get("xarray"), "Dataset", ()))
    sample = Sample(tuple(map(read_part, leaves, names)), structure, name, is_dataset=is_dataset)
    check_dimensions(sample.parts, names)
    if not leaves:
        raise ValueError(f"{name} is empty: it has no columns")
    for part, part_name in zip(sample.parts, names, strict=True):
        if len(part) != len(sample):
            raise ValueError(
                f"{names[0]} has {len(sample)} rows but {part_name} has {len(part)}; rows are resampled "
                "together, so wrap separate samples in jb.Independent(a, b)"
            )
        if not len(part) or (part.array is not None and not part.array.size):
            raise ValueError(f"{part_name} is empty: it has no {'columns' if len(part) else 'rows'}")
    return sample


def split(data: Any) -> tuple[tuple[Any, ...], list[str]]:
    """The separate samples in `data`, and what to call each in a message."""
    if isinstance(data, Independent):
        return data.samples, [f"sample {number}" for number in range(len(data.samples))]
    return (data,), ["data"]
