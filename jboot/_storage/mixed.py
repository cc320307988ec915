"""The numbers of a mixed model's fit."""

from typing import Any

from jboot._archive import Arrays, Packed
from jboot._storage.records import Codec, Record
from jboot._storage.values import from_plain, plain
from jboot.mixed import Estimates
from jboot.mixed._estimates import Names
from jboot.mixed._model import Solution
from jboot.mixed._structure import Shape


def _pack_names(names: Names) -> Packed:
    factors = [
        {"name": name, "place": place, "labels": names.labels[name], "levels": plain(names.levels[name])}
        for name, place in names.places.items()
    ]
    shape = names.shape
    return {"factors": factors, "terms": shape.terms, "n_nested": shape.n_nested, "reml": shape.reml}, {}


def _unpack_names(header: dict[str, Any], _: Arrays) -> Names:
    places, labels, levels = (
        {factor["name"]: from_plain(factor[what]) for factor in header["factors"]}
        for what in ("place", "labels", "levels")
    )
    shape = Shape(from_plain(header["terms"]), header["n_nested"], header["reml"])
    return Names(shape, places, labels, levels)


_SOLUTION = Record(
    Solution,
    "params covariance random_covariance residual_variance log_likelihood icc effects fitted residuals "
    "on_boundary status",
)

ESTIMATES = Record(
    Estimates,
    "_params _covariance _status",
    has_form=True,
    parts={"_solution": _SOLUTION, "_names": Codec(Names, _pack_names, _unpack_names)},
)
