"""A `Bootstrap` without its data and its statistic, but with what its intervals need from them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from jboot._archive import Arrays, Packed
from jboot._arrays.portable import STATIC, Array, record, to_host
from jboot._engine.gateway import Route
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot._status import warn
from jboot._storage.values import describe_form, form_from
from jboot.inference._acceleration import Acceleration
from jboot.inference._description import describe_rows
from jboot.inference._form import Form
from jboot.inference._request import Request
from jboot.inference._result import Bootstrap, default_method
from jboot.inference._run import Run
from jboot.schemes._traits import STUDENTIZED, Traits

_NO_DATA = "a loaded result holds neither the data nor the statistic"
_NOT_PICKLED = (
    "the result came without its data and its statistic, as its functions could not be pickled; "
    "call the method before pickling, as in the worker that made the result"
)
_NO_REASON = "the file does not say why"
_NEEDS = {"bca": "acceleration"} | dict.fromkeys(STUDENTIZED, "scale")
_READING = ("title", "has_weights", "is_exact", "stretch", "pivot_stretch", "is_recentred", "is_mirrored")
"""The traits that say how replicates are to be read."""


def pack(result: Bootstrap, studentized: bool | None = None) -> Packed:
    form = describe_form(result._run.form)
    (header, arrays), lost = _pack_run(result, studentized, _NO_DATA)
    warn([f"The result is saved without {interval}." for interval in lost])
    return {"form": form, **header}, arrays


def unpack(header: dict[str, Any], arrays: Arrays) -> Bootstrap:
    return _unpack_run(header, arrays, form_from(header["form"], arrays["estimate"].dtype), _NO_DATA)


def detached(result: Bootstrap) -> Bootstrap:
    """What a file would keep of it, but in its own containers and array library."""
    why_no_data = result._run.traits.why_no_data or _NOT_PICKLED
    (header, arrays), lost = _pack_run(result, None, why_no_data)
    # A warning would stay in the worker, so the result's table says it.
    notes = [f"The result was pickled without {interval}." for interval in lost]
    header["remarks"] = (*header.get("remarks", ()), *notes)
    return _unpack_run(header, arrays, result._run.form, why_no_data)


def _pack_run(result: Bootstrap, studentized: bool | None, why_no_data: str) -> tuple[Packed, list[str]]:
    """All but its form, and a phrase for each interval that could not be kept."""
    run, default = result._run, default_method(result._run.problem)
    setting, reasons = run.problem.setting, [run.traits.reason] if run.traits.reason else []
    arrays = {"key": run.words, "estimate": run.estimate, "replicates": run.replicates, "status": run.status}
    if run.log_masses is not None:
        arrays["log_masses"] = run.log_masses
    lost: list[str] = []

    def keep(what: str, compute: Callable[[Run], Arrays]) -> None:
        try:
            arrays.update(compute(run))
        except Exception as error:  # the replicates are worth keeping all the same
            reasons.append(f"{what} was not available when it was saved ({error})")
            lost.append(f"its {what} interval, which is not available: {error}")

    if "bca" in run.traits.methods:
        keep("BCa", _acceleration)
    has_scales = getattr(run.problem.program, "replicate_scales", None) is not None  # it was loaded
    if studentized:
        arrays |= _scales(run)
    elif studentized is None and (has_scales or default in STUDENTIZED):
        keep("studentized", _scales)
    methods = [m for m in run.traits.methods if m != "abc" and _NEEDS.get(m, "replicates") in arrays]
    fallback = "percentile" if "percentile" in methods or not methods else methods[0]
    scheme = {name: getattr(run.traits, name) for name in _READING}
    scheme |= {"default": default if default in methods else fallback, "methods": methods}
    scheme["omits_units"] = run.traits.omits_units and getattr(run.problem.program, "resamples_rows", True)
    if not any(why_no_data in reason for reason in reasons):
        could_have = why_no_data == _NO_DATA and "studentized" in run.traits.methods and "scale" not in arrays
        reasons.append(why_no_data + " (to studentize, save it with studentized=True)" * could_have)
    header: dict[str, Any] = {"scheme": scheme, "reason": "; ".join(reasons)}
    header |= {"rows": describe_rows(setting), "n_omitted": setting.n_omitted, "engine": result.engine}
    notes = {"engine_reason": result.engine_reason, "remarks": setting.remarks, "warnings": setting.warnings}
    header |= {name: note for name, note in notes.items() if note and note != _NO_REASON}
    if hasattr(result, "on_boundary"):
        arrays["on_boundary"], header["caution"] = result._on_boundary, result._caution  # type: ignore[attr-defined]
    return (header, to_host(arrays)), lost


def _acceleration(run: Run) -> Arrays:
    return dict(zip(("acceleration", "n_undefined"), map(np.asarray, run.acceleration), strict=True))


def _scales(run: Run) -> Arrays:
    request = Request.read("studentized", 0.95, "two-sided")
    run.traits.check(request.method)
    return dict(
        zip(("scale", "replicate_scales"), run.scales(request.variance, request.n_inner), strict=True)
    )


def _unpack_run(header: dict[str, Any], arrays: Arrays, form: Form, why_no_data: str) -> Bootstrap:
    scheme = header["scheme"]
    if arrays["replicates"].shape != (len(arrays["status"]), form.layout.size):
        raise ValueError("its replicates do not have the shape that its header gives")
    reason = header["reason"]
    if why_no_data not in reason:  # the earliest files do not say it
        reason = "; ".join(filter(None, [reason, why_no_data]))
    traits = Traits(
        **{name: scheme[name] for name in (*_READING, "default", "omits_units")},
        methods=tuple(scheme["methods"]),
        reason=reason,
        nests=False,
        why_no_data=why_no_data,
    )
    setting = Setting.without_data(traits, header["rows"], header["n_omitted"], form.library)
    notes: dict[str, Any] = {name: tuple(header.get(name, ())) for name in ("remarks", "warnings")}
    setting = dataclasses.replace(setting, **notes)
    route = Route(header["engine"], header.get("engine_reason", _NO_REASON))
    kept = (arrays.get(name) for name in ("acceleration", "scale", "replicate_scales"))
    program, statistic = _Stored(why_no_data, *kept), _Named(why_no_data, form.name)
    problem = Problem(setting, program, arrays["estimate"], statistic, form.layout, form.precision, route)
    found = (arrays[name] for name in ("key", "replicates", "status"))
    run = Run(problem, *found, arrays.get("log_masses"))  # type: ignore[call-arg]
    if "acceleration" in arrays:  # a program can give its value, but not the count behind BCa's caution
        run._remember(
            "acceleration", lambda: Acceleration(arrays["acceleration"], int(arrays["n_undefined"]))
        )
    if "on_boundary" not in arrays:
        return Bootstrap(run)
    from jboot.mixed import MixedBootstrap  # not at the top: few files need that field

    return MixedBootstrap(run, arrays["on_boundary"], header["caution"])


@dataclasses.dataclass(frozen=True)
class _Named:
    """Stands in for the statistic."""

    why_no_data: str
    __name__: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ValueError(self.why_no_data)


@record
class _Stored(Supplied):
    why_no_data: str = dataclasses.field(metadata=STATIC)
    known_acceleration: Array
    scale: Array
    replicate_scales: Array

    resamples_rows = True
    on_host = False

    def check_unchanged(self, estimate: Array) -> None:
        """There is no function that could have changed."""

    def evaluate(self, source: Source, pace: Pace) -> NoReturn:
        raise ValueError(self.why_no_data)

    def variances(self, source: Source, pace: Pace) -> tuple[Array, Array]:
        return self.scale**2, self.replicate_scales**2

    def influences(self) -> None:
        return None

    def acceleration(self, *, is_large: bool) -> Array:
        return self.known_acceleration
