"""A user's own matrix of weights."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from jboot._arrays.checks import check_positive
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record, take
from jboot._arrays.samples import Sample
from jboot._arrays.tables import as_table
from jboot._arrays.values import is_numeric
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme, names_columns
from jboot.schemes._traits import UNACCELERATED, Traits
from jboot.schemes._units import plan_of, read_rows


@dataclasses.dataclass(frozen=True, eq=False)
class ReplicateWeights(Scheme):
    """Use the given weights as the resamples, such as those that come with a survey.

    Args:
        replicates: A matrix with a row for each replicate, a frame with a column for each, or a list of
            the names of such columns of the data.
        weights: The weights of the full sample, as for `IID`. The replicates are then whole weights on
            the same scale, and not factors to multiply these by.
        scale: For weights that are not a bootstrap's, the c in variance = c * sum((t* - t)**2): 1 / B for
            balanced half-samples, 1 / (B (1 - rho)**2) for Fay's, (B - 1) / B for a jackknife, and 4 / B
            for successive differences. Only the normal interval is then valid, and `bias` is 0.
    """

    replicates: Any
    _: dataclasses.KW_ONLY
    weights: Any = None
    scale: float | None = None

    _leaves: ClassVar = ("replicates", "weights")
    _reweighs: ClassVar = False

    def __post_init__(self) -> None:
        if self.scale is not None:
            check_positive(self.scale, "scale")

    def _fit(self, sample: Sample, data: Any, place: tuple[int, int], nan_policy: str) -> tuple[Sample, Plan]:
        if place[1] > 1:
            raise ValueError(
                "ReplicateWeights takes one sample; stack the samples, with a column that marks them"
            )
        given, ready = {"weights": self.weights}, {}
        if names_columns(self.replicates) and not isinstance(self.replicates, str):
            given |= {f"replicates[{number}]": name for number, name in enumerate(self.replicates)}
        else:
            ready = {"replicates": _read_matrix(self.replicates, sample)}
        sample, values = read_rows(sample, data, given, nan_policy, ready=ready)
        weights = values.pop("weights", None)
        table = values["replicates"].T if ready else namespace(*values.values()).stack(list(values.values()))
        plan = plan_of(len(sample), sample.name, weights=weights)
        factors, rows = _factors(table, weights)
        return sample, TabledPlan.over(plan, factors=factors, gives=rows, scale=self.scale)


def _read_matrix(given: Any, sample: Sample) -> Array:
    """`(rows, replicates)`."""
    table = as_table(given, "replicates")
    matrix = (
        read_array(given, "replicates")[0].T if table is None else np.stack(list(table.columns.values()), 1)
    )
    if matrix.ndim != 2 or len(matrix) != len(sample):
        raise ValueError(
            f"replicates must hold a weight for each of the {len(sample)} rows of {sample.name} in each "
            f"row of a matrix or column of a frame, but has shape {np.shape(given)}"
        )
    return matrix


def _factors(table: Array, weights: Array) -> tuple[Array, str | None]:
    """What each replicate multiplies the full weights by, and how a plain statistic could see that."""
    if not is_numeric(table) or table.dtype.kind == "c":
        raise TypeError(f"replicates must be real numbers, not text or {table.dtype.name}")
    if len(table) < 2:
        raise ValueError(f"replicates must hold at least 2 sets of weights, got {len(table)}")
    if not is_traced(table):
        table = table.astype(np.float64)
        if not np.isfinite(table).all():
            raise ValueError("replicates must be finite")
    if weights is not None:
        if not is_traced(table, weights) and (stray := table.any(0) & (weights == 0)).any():
            raise ValueError(f"row {stray.argmax()} has a weight in the replicates, but none in weights")
        table = table / namespace(weights).where(weights == 0, 1, weights).astype(table.dtype)
    if is_traced(table):
        return table, None
    level = np.average(table.mean(0), weights=weights)
    if not 1 / 3 <= level <= 3:
        raise ValueError(
            f"the replicates average {level:.3g} times the weights of the full sample, and should be near "
            "them; pass those as weights=..., and the replicates on the same scale"
        )
    if weights is not None or (table != table.round()).any() or table.min() < 0:
        return table, None
    return table.astype(np.int32), "picks" if (table.sum(1) == table.shape[1]).all() else "counts"


@record
class TabledPlan(Variant):
    factors: Array = None
    gives: str | None = dataclasses.field(default=None, metadata=STATIC)
    scale: float | None = dataclasses.field(default=None, metadata=STATIC)

    by_number = True

    @property
    def traits(self) -> Traits:
        count = self.factors.shape[-2]
        traits = Traits(
            "Replicate weights",
            "percentile",
            UNACCELERATED,
            "the design behind the weights is not known, and the acceleration depends on it",
            rows=self.gives,
            nests=False,
            count=count,
            why_final="every replicate of the matrix is there already",
            omits_units=False,
        )
        if self.scale is None:
            return traits
        return dataclasses.replace(
            traits,
            default="normal",
            methods=("normal",),
            reason="with a scale, the weights give a variance but no law",
            is_exact=True,
            stretch=math.sqrt(self.scale * count),
            is_mirrored=True,
        )

    def astype(self, dtype: np.dtype) -> Plan:
        factors = self.factors if self.gives else self.factors.astype(dtype)
        return dataclasses.replace(Plan.astype(self, dtype), factors=factors)  # type: ignore[call-arg]

    def draw(self, seeds: Array) -> Resamples:
        return Resamples(counts=take(self.factors, seeds[:, 4].astype(np.int32)))
