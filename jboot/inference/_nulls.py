"""What each kind of permutation test may rearrange under its null hypothesis."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from jboot._arrays.labels import encode, join_labels
from jboot._arrays.pooling import free_columns, negated, pool, swapped
from jboot._arrays.portable import Array, take
from jboot._arrays.samples import Column, Sample
from jboot._arrays.values import is_numeric
from jboot._engine.binding import rebind
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram
from jboot.inference._leave_out import sees_rows
from jboot.schemes._arrangements import Arrangements, count_arrangements
from jboot.schemes._plan import Plan
from jboot.schemes._rearranged import FlippedPlan, GatheredPlan, PermutedPlan
from jboot.schemes._units import plan_of

KINDS = ("independent", "paired", "signs", "association")


class Null(NamedTuple):
    kind: str
    pool: Sample
    plan: Plan
    """Of the pool."""
    rows: list[np.ndarray]
    """Where each sample's own rows stand in the pool."""
    names: list[str]

    @classmethod
    def of(cls, kind: str, samples: Sequence[Sample], strata: Sequence[Array]) -> "Null":
        if (kind == "independent") != (len(samples) > 1):
            raise ValueError(
                "kind='independent' needs jb.Independent(a, b), of two samples or more"
                if kind == "independent"
                else f"kind={kind!r} needs paired rows; pass a tuple (a, b), not jb.Independent(a, b)"
            )
        sizes, first = list(map(len, samples)), samples[0]
        if kind in ("paired", "signs"):
            if strata[0] is not None:
                raise ValueError(f"strata do not apply to kind={kind!r}, whose rows each stay in place")
            both = pool([first, swapped(first) if kind == "paired" else negated(first)])
            pooled = both.subset(np.arange(len(both)).reshape(2, -1).T.ravel())
            return cls(kind, pooled, plan_of(len(pooled), "data"), [2 * np.arange(len(first))], [first.name])
        labels = None if strata[0] is None else encode(join_labels(strata))
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        pooled = pool(samples) if kind == "independent" else first
        null = cls(kind, pooled, plan_of(sum(sizes), "data", labels), rows, [s.name for s in samples])
        if kind == "association" and sum(math.prod(c.values.shape[1:]) for c in free_columns(first)) < 2:
            raise ValueError("kind='association' needs two columns or more; pass a tuple (x, y)")
        if null.n_ways() == 1:
            raise ValueError("no stratum has rows that could change places, so there is nothing to test")
        return null

    def observed(self) -> tuple[Sample, ...]:
        """The samples, with the type and precision that their rows have in every rearrangement."""
        if self.kind == "association":
            return (self.pool,)
        pairs = zip(self.rows, self.names, strict=True)
        return tuple(dataclasses.replace(self.pool.subset(rows), name=name) for rows, name in pairs)

    def n_ways(self) -> float:
        """How many rearrangements there are."""
        if self.kind in ("paired", "signs"):
            return 2 ** len(self.rows[0]) if len(self.rows[0]) < 70 else math.inf
        is_vast = scipy.special.gammaln(np.add(self.plan.stratum_sizes, 1)).sum() > 50
        return math.inf if self.kind == "association" and is_vast else count_arrangements(self._sizes())

    def _sizes(self) -> np.ndarray:
        """`(strata, labels)`."""
        sizes = np.array(self.plan.stratum_sizes)
        if self.kind == "association":
            return (np.arange(sizes.max()) < sizes[:, None]).astype(int)
        strata = self.plan.stratum_of_each()
        return np.stack([np.bincount(strata[own], minlength=len(sizes)) for own in self.rows], axis=1)

    def problem(self, observed: Problem, is_exact: bool) -> Problem:
        """The statistic, ready for rearrangements."""
        plans, setting = self._plans(is_exact), observed.setting
        on_rows = observed.on_host and sees_rows(observed)
        if self.kind != "association":
            on_pool = on_rows or isinstance(observed.program, BuiltinProgram)
        elif on_pool := on_rows and len(free_columns(self.pool)) > 1:
            plans = [dataclasses.replace(plans[0], columns=tuple(c.address for c in self._last()))]
        if on_pool:
            pooled = self.pool.read_like(setting.samples[0])
            return rebind(
                observed, dataclasses.replace(setting, samples=(pooled,) * len(plans), plans=tuple(plans))
            )
        with observed.precision.scope():
            arrays = observed.precision.columns(self.pool)
            about = self._moving()
            gathered = tuple(
                GatheredPlan.over(
                    own, inner=plan, pool=arrays, arrays=tuple(take(a, rows) for a in arrays), **about
                )
                for own, plan, rows in zip(setting.plans, plans, self.rows, strict=True)
            )
        return rebind(observed, dataclasses.replace(setting, plans=gathered))

    def _plans(self, is_exact: bool) -> list[Any]:
        if self.kind in ("paired", "signs"):
            return [FlippedPlan.over(self.plan, is_exact=is_exact)]
        arrangements = Arrangements.of(self._sizes()) if is_exact else None
        stretches = [(int(own[0]), int(own[-1]) + 1) for own in self.rows]
        return [
            PermutedPlan.over(self.plan, ends=np.array(own, np.int32), stretch=own, arrangements=arrangements)
            for own in stretches
        ]

    def _last(self) -> list[Column]:
        """What association shuffles: the last array or frame, or the last column of the only one."""
        columns = free_columns(self.pool)
        last = [column for column in columns if column.address.part == columns[-1].address.part]
        return last if len(last) < len(columns) else last[-1:]

    def _moving(self) -> dict[str, Any]:
        addresses = [column.address for column in self.pool.usable_columns()]
        if self.kind != "association":
            return {"changed": tuple(range(len(addresses)))}
        places = tuple(addresses.index(c.address) for c in self._last() if is_numeric(c.values))
        if not places:
            self._last()[-1].numbers()  # which raises
        return {"changed": places, "only_last": len(free_columns(self.pool)) == 1}


def read_kind(kind: str | None, statistic: Any, samples: Sequence[Sample]) -> str:
    """Where the data and the statistic leave no doubt, `kind` may be left out."""
    columns, usual = (
        free_columns(samples[0]),
        getattr(getattr(statistic, "_builtin", statistic), "_tests", None),
    )
    is_one_column = len(columns) == 1 and math.prod(columns[0].values.shape[1:]) == 1
    if len(samples) > 1:
        return kind or "independent"
    if is_one_column and kind in (None, "paired"):
        return "signs"
    if kind is None and usual is None:
        raise ValueError(
            "say what to rearrange: kind='paired' swaps the two members of each row, kind='association' "
            "shuffles the last column, and kind='signs' flips signs; "
            "for separate samples, pass jb.Independent(a, b)"
        )
    return kind or str(usual)
