"""Which cluster labels a plain statistic sees.

A cluster that is drawn twice is two clusters, so a statistic that groups by the label must see the copies
under labels of their own. One that reads what the label says, such as a year, must see the true ones. A few
calls of the statistic, on data whose labels are renamed or merged, tell which it does.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.labels import encode
from jboot._arrays.portable import is_traced
from jboot._arrays.samples import Column, Sample
from jboot._arrays.values import is_numeric
from jboot._engine.calls import own_noise, same_values, try_call
from jboot.schemes._plan import Groups, Plan

_RENAMINGS, _MERGERS, _COPIES = 4, 3, 8
_SHARE_OF_SPREAD = 1e-3


class Labeling(NamedTuple):
    samples: tuple[Sample, ...]
    remarks: tuple[str, ...] = ()
    """What a printed result says of the labels."""
    warnings: tuple[str, ...] = ()
    is_guess: bool = False
    """Whether labels were replaced without a trial, as the statistic could not be called."""


def choose_labels(
    statistic: Callable[[tuple[Any, ...]], Any],
    samples: Sequence[Sample],
    plans: Sequence[Plan],
    relabel: bool | None,
) -> Labeling:
    chosen, remarks, warnings, is_guess = list(samples), [], [], False
    for number, (sample, plan) in enumerate(zip(samples, plans, strict=True)):
        if plan.clusters is None:
            continue
        named = [sample.as_labels(c) for c in sample.columns() if c.address == sample.address_of("clusters")]
        trial = None if relabel is False else _Trial.of(statistic, samples, number, plan.clusters)
        relabeled = [] if relabel is False else named
        if trial is None:
            is_guess |= relabel is None and bool(named)
        else:
            relabeled = [c for c in named if relabel or not trial.reads_values(c, is_named=True)]
            for column, is_one_to_one in trial.unnamed_identifiers(named):
                if is_one_to_one:
                    relabeled.append(column)
                else:
                    warnings.append(_MERGED.format(column.description))
            sees_labels = named or sample.index_choice is not None or sample.row_dimensions()
            if sees_labels and not (relabeled or warnings) and trial.ignores_copies():
                warnings.append(_IGNORED)
        if relabel and not relabeled:
            raise ValueError(f"relabel=True needs clusters to be the name of a column of {sample.name}")
        chosen[number] = dataclasses.replace(sample, relabeled=tuple(c.address for c in relabeled))
        remarks += [_RELABELED.format(column.description) for column in relabeled]
        remarks += [_TRUE.format(c.description) for c in named if c.address not in chosen[number].relabeled]
    return Labeling(tuple(chosen), tuple(remarks), tuple(warnings), is_guess)


_RELABELED = "In {}, the statistic saw each copy of a cluster under a label of its own (relabel=True)."
_TRUE = "In {}, the statistic saw the true labels, which the copies of a cluster share (relabel=False)."
_MERGED = (
    "The statistic groups by {}, whose labels are nested in the clusters, so it merges the copies of a "
    "cluster that is drawn twice, and the standard error is wrong. Group by the cluster's column as well."
)
_IGNORED = (
    "The statistic merges the copies of a cluster that is drawn twice, so the standard error is too small. "
    "If it needs the true labels as well as groups, give it two columns of the data: one that it only "
    "groups by, and one that it only reads."
)


class _Trial:
    """Calls of the statistic with other labels in a column of one sample."""

    def __init__(self, call: Callable[..., np.ndarray | None], sample: Sample, clusters: Groups) -> None:
        self._call, self._sample, self._clusters = call, sample, clusters
        self._every, self._random = np.arange(len(sample)), np.random.default_rng(0)
        self._on_sample, self._noise = own_noise(lambda: call(self._every))

    @classmethod
    def of(
        cls, statistic: Callable[..., Any], samples: Sequence[Sample], number: int, clusters: Groups
    ) -> "_Trial | None":
        """`None` if calls can show nothing: the statistic is traced, or fails."""

        def call(*how: Any) -> np.ndarray | None:
            each = (s.take(*how) if i == number else s.take(np.arange(len(s))) for i, s in enumerate(samples))
            return try_call(statistic, tuple(each))

        if is_traced(samples):
            return None
        trial = cls(call, samples[number], clusters)
        return None if trial._on_sample is None else trial

    def unnamed_identifiers(self, named: Sequence[Column]) -> Iterator[tuple[Column, bool]]:
        """Other columns by which the statistic tells clusters apart, and if they match one to one."""
        for column in self._sample.label_candidates():
            if column.address in (own.address for own in named):
                continue
            codes, first_rows = _codes(column)
            cluster_of_code = self._clusters.of_item[first_rows]
            is_nested = (
                len(first_rows) < len(codes) and (cluster_of_code[codes] == self._clusters.of_item).all()
            )
            if is_nested and self._groups_by(column) and not self.reads_values(column, is_named=False):
                yield column, len(first_rows) == len(self._clusters.size)

    def reads_values(self, column: Column, *, is_named: bool) -> bool:
        """Whether renaming the labels changes the statistic, on the sample or on some of its clusters.

        The sample alone would not show it for a mean of the labels, which every renaming leaves as it is.
        """
        codes, first_rows = _codes(column)
        is_kept, movable = self._some_clusters(), np.arange(len(first_rows))
        if is_named and is_numeric(column.values):  # the largest label may set a length, as in `np.bincount`
            largest = column.values.argmax()
            is_kept[self._clusters.of_item[largest]], movable = True, np.delete(movable, codes[largest])
        some = np.flatnonzero(is_kept[self._clusters.of_item])
        on_some = self._call(some)
        if not is_named and (on_some is None or not np.isfinite(on_some).any()):
            return True  # a column that the scheme does not name is changed only on evidence
        allowance = self._noise + _SHARE_OF_SPREAD * _distance(on_some, self._on_sample)
        trials = (self._every, self._on_sample, np.arange(len(first_rows))), (some, on_some, movable)
        for _ in range(_RENAMINGS):
            for rows, wanted, moved in trials:
                lenders = first_rows.copy()
                lenders[moved] = first_rows[self._random.permutation(moved)]
                if not same_values(
                    self._call(rows, lenders[codes[rows]], [column.address]), wanted, allowance
                ):
                    return True
        return False

    def ignores_copies(self) -> bool:
        """Whether some value rests on all the clusters, but not on how many copies of each there are."""
        wanted: Any = self._on_sample
        is_ignored = np.ones(len(wanted), bool)

        def is_unchanged(rows: np.ndarray) -> np.ndarray:
            if (value := self._call(rows)) is None or value.shape != wanted.shape:
                return np.zeros(len(wanted), bool)
            return np.isclose(value, wanted, np.finfo(wanted.dtype).eps ** 0.75, 0)

        for _ in range(_MERGERS):
            is_once = self._some_clusters()[self._clusters.of_item]
            is_ignored &= is_unchanged(self._every.repeat(np.where(is_once, 1, _COPIES)))
            if not is_ignored.any():
                return False
            is_ignored &= ~is_unchanged(self._every[is_once]) & ~is_unchanged(self._every[~is_once])
        return bool(is_ignored.any())

    def _groups_by(self, column: Column) -> bool:
        """Whether the statistic changes when some clusters share their labels, as copies would."""
        codes, first_rows = _codes(column)
        by_cluster = Groups.from_codes(self._clusters.of_item[first_rows])
        rank = np.argsort(by_cluster.members) - by_cluster.first[by_cluster.of_item]  # within its cluster
        widest = by_cluster.members[by_cluster.first[by_cluster.size.argmax()] + rank]
        for _ in range(_MERGERS):
            is_merged = self._some_clusters()[by_cluster.of_item]
            lenders = np.where(is_merged, first_rows[widest], first_rows)
            if not same_values(
                self._call(self._every, lenders[codes], [column.address]), self._on_sample, self._noise
            ):
                return True
        return False

    def _some_clusters(self) -> np.ndarray:
        """A mask of two thirds of them."""
        count = len(self._clusters.size)
        return self._random.permutation(count) < 2 * count // 3


def _codes(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label as a number, and the first row with each label."""
    try:
        codes = encode(column.values)
    except TypeError:  # lists, say, which cannot be labels
        codes = np.arange(len(column.values))
    return codes, np.unique(codes, return_index=True)[1]


def _distance(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | float:
    if a is None or b is None or a.shape != b.shape:
        return 0.0
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(a - b), posinf=0)
