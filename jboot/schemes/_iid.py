"""The ordinary bootstrap, with strata, clusters and sampling weights."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jboot._arrays.checks import MAX_COUNT
from jboot._arrays.labels import check_known, check_weights, encode, read_row_values
from jboot._arrays.missing import complete_rows
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Independent, Sample
from jboot.schemes._plan import Groups, Plan


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class IID:
    """Draw rows with replacement, as many as there are (Efron 1979).

    Each argument is a column's name or holds one value for each row. For `Independent` samples, give
    a name that they all have, or `jb.Independent(for_a, for_b)`.

    Args:
        strata: Labels of groups that are each resampled apart, and so keep their size.
        clusters: Labels of groups that are drawn whole. Each must lie within one stratum.
        weights: Sampling (survey) weights. Those above 0 are scaled to average 1, and multiply the counts of
            each resample. They do not change which rows are drawn.

    >>> import jboot as jb
    >>> data = {"y": [1.0, 1.0, 5.0, 7.0], "site": ["north", "north", "south", "south"]}
    >>> r = jb.bootstrap(data, jb.stats.mean, key=0, scheme=jb.schemes.IID(strata="site"))
    >>> sorted(set(r.replicates["y"].tolist()))
    [3.0, 3.5, 4.0]
    """

    strata: Any = None
    clusters: Any = None
    weights: Any = None

    def tree_flatten(self) -> tuple[tuple[Any], tuple[Any, ...]]:
        # Labels fix the shapes of the computation, so they must stay known under `jit`.
        named = isinstance(self.weights, str)
        fixed = _Fixed(self.strata), _Fixed(self.clusters), self.weights if named else None
        return (None if named else self.weights,), fixed

    @classmethod
    def tree_unflatten(cls, fixed: tuple[Any, ...], leaves: tuple[Any]) -> "IID":
        strata, clusters, name = fixed
        return cls(strata=strata.value, clusters=clusters.value, weights=leaves[0] if name is None else name)

    def _fit(self, sample: Sample, data: Any, place: tuple[int, int], nan_policy: str) -> tuple[Sample, Plan]:
        """The rows of `sample` that are kept, and the plan. `place` is (its number, of how many)."""
        given = {
            role: _share(getattr(self, role), role, *place) for role in ("clusters", "weights", "strata")
        }
        found = {
            r: read_row_values(value, r, sample, data) for r, value in given.items() if value is not None
        }
        values = {role: column.values for role, column in found.items()}
        for role in ("strata", "clusters"):
            check_known(values.get(role), role)
        roles = tuple((role, column.address) for role, column in found.items() if column.address is not None)
        sample = dataclasses.replace(sample, roles=roles)
        if (rows := complete_rows(sample, values, nan_policy)) is not None:
            sample, values = sample.subset(rows), {role: column[rows] for role, column in values.items()}
        return sample, plan_of(len(sample), sample.name, **values)


class _Fixed:
    """Labels as pytree metadata: names are compared by value, and arrays by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._key = value if isinstance(value, str) else id(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and self._key == other._key


def _share(given: Any, role: str, number: int, n_samples: int) -> Any:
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
    if not 2 <= n_rows <= MAX_COUNT // 2:
        raise ValueError(
            f"{name} has only one row, so every resample would be the same; at least 2 rows are needed"
            if n_rows < 2
            else f"{name} has {n_rows:,} rows, and the limit is {MAX_COUNT // 2:,}"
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
