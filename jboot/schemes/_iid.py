"""The ordinary bootstrap, with strata, clusters and sampling weights."""

import dataclasses
from typing import Any

from jboot.schemes._scheme import Scheme


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class IID(Scheme):
    """Draw rows with replacement, as many as there are (Efron 1979).

    Each argument is a column's name or holds one value for each row. For `Independent` samples, give
    a name that they all have, or `jb.Independent(for_a, for_b)`.

    Args:
        strata: Labels of groups that are each resampled apart, and so keep their size.
        clusters: Labels of groups that are drawn whole. Each must lie within one stratum.
        weights: Sampling (survey) weights. Those above 0 are scaled to average 1, and multiply the counts of
            each resample. They do not change which rows are drawn.
        relabel: Which cluster labels a plain statistic sees in the data. With True, each copy of a cluster
            has a label of its own, so that `groupby` keeps the copies apart. With False the labels are the
            true ones, as a year that is a covariate needs. By default, trial calls of the statistic decide.

    >>> import jboot as jb
    >>> data = {"y": [1.0, 1.0, 5.0, 7.0], "site": ["north", "north", "south", "south"]}
    >>> r = jb.bootstrap(data, jb.stats.mean, key=0, scheme=jb.schemes.IID(strata="site"))
    >>> sorted(set(r.replicates["y"].tolist()))
    [3.0, 3.5, 4.0]
    """

    strata: Any = None
    clusters: Any = None
    weights: Any = None
    relabel: bool | None = None
