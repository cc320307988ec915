"""A clusterer's labels, and the clusters that they name."""

from typing import Any

import numpy as np

from jboot._arrays.labels import encode
from jboot._arrays.samples import read_sample
from jboot._arrays.values import is_numeric, missing_rows

NOISE = -1


def read_labels(value: Any, n: int, name: str) -> np.ndarray:
    """A `TypeError` is not taken for a resample's bad luck, so a clusterer's misuse surfaces."""
    value = getattr(value, "labels", getattr(value, "labels_", value))
    sample = read_sample(value, name)
    columns = list(map(sample.as_labels, sample.columns()))
    if len(columns) != 1 or columns[0].values.shape != (n,):
        found = f"shape {columns[0].values.shape}" if len(columns) == 1 else f"{len(columns)} arrays"
        raise TypeError(f"{name} must be one label for each of the {n:,} rows, got {found}")
    if (missing := missing_rows(labels := columns[0].values)).any():
        raise ValueError(f"{name} is missing for row {missing.argmax()}; label noise {NOISE}")
    return labels


def clusters_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clusters' names, and each row's place among them or `NOISE`. Numbers are put in order."""
    codes = np.full(len(labels), NOISE, np.int64)
    is_member = (labels != NOISE) & (labels != str(NOISE))  # among names, NumPy makes it text
    members = labels[is_member]
    codes[is_member] = np.unique(members, return_inverse=True)[1] if is_numeric(labels) else encode(members)
    return members[np.unique(codes[is_member], return_index=True)[1]], codes
