"""Statistics of ranks: Spearman's correlation, and the area under the ROC curve."""

from typing import Any

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import Array, constant, is_traced, namespace, record, take
from jboot._arrays.trees import Slot
from jboot.stats._association import correlation_matrix
from jboot.stats._builtin import Paired, Recipe, square
from jboot.stats._sorted import Sorted, running_total


@record
class _Ties:
    """Where each row's run of equal values starts and ends in its sorted column."""

    columns: Sorted
    starts: Array
    ends: Array

    @classmethod
    def of(cls, columns: Array) -> "_Ties":
        xp, columns = namespace(columns), constant(columns)
        ordered = Sorted.of(columns)
        offsets = np.arange(len(columns), dtype=np.int32)[:, None] * (columns.shape[1] + 1)
        starts, ends = (
            xp.stack([xp.searchsorted(a, b, side) for a, b in zip(ordered.values, columns, strict=True)])
            for side in ("left", "right")
        )
        return cls(ordered, starts.astype(np.int32) + offsets, ends.astype(np.int32) + offsets)

    def midranks(self, w: Array) -> Array:
        """For each row, the weight below it and half the weight tied with it."""
        running = running_total(self.columns.weights(w)).ravel()
        return (take(running, self.starts) + take(running, self.ends)) / 2


def _spearman(columns: Array, _: Array) -> Partial:
    return Partial(_rank_correlation, _Ties.of(columns))


def _rank_correlation(ties: _Ties, w: Array) -> Array:
    w = w.astype(ties.columns.values.dtype)
    ranks = ties.columns.unless_nan((ties.midranks(w) / w.sum() - 0.5).T, w).T
    matrix = correlation_matrix(ranks, w)
    return matrix if len(ranks) > 2 else matrix[1:2]


def _roc_auc(columns: Array, _: Array) -> Partial:
    return Partial(_area, columns[0], _Ties.of(columns[1:]))


def _area(labels: Array, ties: _Ties, w: Array) -> Array:
    xp = namespace(labels, w)
    w = w.astype(labels.dtype)
    w = xp.where((labels == 0) | (xp.abs(labels) == 1) | (w == 0), w, np.nan)
    positives, negatives = xp.where(labels > 0, w, 0), xp.where(labels > 0, 0, w)
    area = (ties.midranks(negatives) * positives).sum(-1) / (positives.sum() * negatives.sum())
    return ties.columns.unless_nan(area, w)


class _RocAuc(Paired):
    _labels_first = True

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        recipe = super()._arrange(tree)
        labels = recipe.terms[0].block.columns[0]
        if not is_traced(labels):
            found = set(np.unique(labels[~np.isnan(labels)]).tolist())
            if not (found <= {0, 1} or found <= {-1, 1}):
                raise ValueError(
                    "roc_auc takes (labels, scores), with labels that are boolean, 0 and 1, or -1 and 1; "
                    f"the first column has values such as {sorted(found)[:4]}"
                )
        return recipe


def _each_score(slot: Slot) -> Slot:
    [names] = slot.axis_names
    return Slot((slot.size - 1,), (names and names[1:],))


spearman = Paired(
    "spearman",
    "Spearman's rank correlation of two columns, or the matrix for more. Ties share their ranks.",
    Partial(_spearman),
    square,
)
roc_auc = _RocAuc(
    "roc_auc",
    "The area under the ROC curve of (labels, scores), or one for each further column. Ties count half.",
    Partial(_roc_auc),
    _each_score,
)
