"""From a scheme's labels and weights to the rows that are kept, and the units that they form."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.labels import check_known, check_weights, encode, read_row_values
from jboot._arrays.missing import complete_rows
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Independent, Sample
from jboot._arrays.values import MAX_ROWS
from jboot.schemes._plan import Groups, Plan


def read_rows(
    sample: Sample,
    data: Any,
    given: Mapping[str, Any],
    nan_policy: str,
    roles: Mapping[str, str] | None = None,
    ready: Mapping[str, Array] | None = None,
) -> tuple[Sample, dict[str, Array]]:
    """The rows of `sample` that are kept, and the values there of each argument that was `given`.

    `roles` names the part that an argument plays, where that is not its own name. `ready` holds more
    values, which are read already.
    """
    found = {name: read_row_values(v, name, sample, data) for name, v in given.items() if v is not None}
    values = {name: column.values for name, column in found.items()} | dict(ready or {})
    role_of = {name: name for name in values} | dict(roles or {})
    for name in found:
        if role_of[name] in ("strata", "clusters"):
            check_known(values[name], name)
    used = tuple((role_of[name], c.address) for name, c in found.items() if c.address is not None)
    sample = dataclasses.replace(sample, roles=used)
    if (rows := complete_rows(sample, values, nan_policy)) is not None:
        sample, values = sample.subset(rows), {name: column[rows] for name, column in values.items()}
    return sample, {role_of[name]: column for name, column in values.items()}


def share_of(given: Any, role: str, number: int, n_samples: int) -> Any:
    """One sample's part of an argument."""
    if isinstance(given, Independent):
        if len(given.samples) != n_samples:
            raise ValueError(f"{role} are given for {len(given.samples)} samples, but data has {n_samples}")
        return given.samples[number]
    if n_samples > 1 and not isinstance(given, str | None):
        raise TypeError(f"{role} of Independent samples must be a column's name or jb.Independent(a, b)")
    return given


def plan_of(
    n_rows: int, name: str, strata: Array = None, clusters: Array = None, weights: Array = None
) -> Plan:
    if not 2 <= n_rows <= MAX_ROWS:
        raise ValueError(
            f"{name} has only one row, so every resample would be the same; at least 2 rows are needed"
            if n_rows < 2
            else f"{name} has {n_rows:,} rows, and the limit is {MAX_ROWS:,}"
        )
    n_units = n_rows
    cluster_size: int | None = 1
    cluster_groups = stratum_groups = None
    if clusters is not None:
        cluster_groups = Groups.from_codes(encode(clusters))
        n_units, sizes = len(cluster_groups.size), cluster_groups.size
        if n_units < 2:
            raise ValueError(f"{name} has only one cluster, so every resample would be the same")
        cluster_size = int(sizes[0]) if (sizes == sizes[0]).all() else None
    if strata is not None:
        codes = encode(strata)
        if cluster_groups is not None:
            codes = _strata_of_clusters(codes, cluster_groups, clusters)
        stratum_groups = Groups.from_codes(codes)
    return Plan(
        n_units=np.int32(n_units),
        capacity=n_units,
        strata=stratum_groups,
        clusters=cluster_groups,
        sampling_weights=None if weights is None else _scaled(weights),
        stratum_sizes=(n_units,) if stratum_groups is None else tuple(stratum_groups.size.tolist()),
        cluster_size=cluster_size,
    )


def all_strata(plans: Sequence[Plan]) -> tuple[np.ndarray, np.ndarray]:
    """Over all the samples in turn: each unit's stratum, and each stratum's size."""
    firsts = np.cumsum([0, *(len(plan.stratum_sizes) for plan in plans)])
    codes = [first + plan.stratum_of_each() for first, plan in zip(firsts, plans, strict=False)]
    sizes = np.concatenate([plan.stratum_sizes for plan in plans])
    return np.concatenate(codes).astype(np.int32), sizes.astype(np.int32)


def _strata_of_clusters(codes: np.ndarray, clusters: Groups, labels: np.ndarray) -> np.ndarray:
    of_cluster = codes[clusters.members[clusters.first]]
    strays = of_cluster[clusters.of_item] != codes
    if strays.any():
        raise ValueError(
            f"cluster {labels[strays][:1].tolist()[0]!r} has rows in more than one stratum, but clusters "
            "must lie within strata; if labels start again in each stratum, make them unique"
        )
    return of_cluster


def _scaled(weights: Array) -> Array:
    """Sampling weights in count units."""
    check_weights(weights)
    if not is_traced(weights):
        weights = weights.astype(np.float64)
    return weights / weights.sum() * (weights != 0).sum().astype(weights.dtype)
