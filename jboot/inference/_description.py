"""A run in words, and as a table."""

from jboot._arrays.portable import to_host
from jboot._engine.problem import Setting
from jboot.inference._cautions import about_omitted, about_run
from jboot.inference._intervals import bounds
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.inference._summary import Summary

_METHOD_NAMES = {"bca": "BCa", "bc": "BC", "abc": "ABC"}


def describe_method(request: Request) -> str:
    return "simultaneous " * request.simultaneous + _METHOD_NAMES.get(request.method, request.method)


def describe_interval(request: Request) -> str:
    return f"{100 * request.level:g}% {describe_method(request)}"


def describe_rows(setting: Setting, units: str = "clusters") -> str:
    if setting.rows:
        return setting.rows
    sizes = []
    for sample, plan in zip(setting.samples, setting.plans, strict=True):
        sizes.append(f"{len(sample):,} rows")
        sizes[-1] += "" if plan.clusters is None else f" in {plan.capacity:,} {units}"
        sizes[-1] += "" if plan.strata is None else f" in {len(plan.stratum_sizes):,} strata"
        sizes[-1] += "" if plan.sampling_weights is None else " with weights"
    return " and ".join(sizes)


def describe_run(run: Run) -> str:
    setting, engine = run.problem.setting, run.problem.route.engine
    amount = f"resamples, {engine}" if run.traits.has_weights else "possible values"
    return f"{setting.title} of {describe_rows(setting)}: {run.count:,} {amount}"


def summarise(run: Run, request: Request | None, extra_notes: tuple[str, ...] = ()) -> Summary:
    """Without a request, the table has no interval."""
    found, setting = run.moments, run.problem.setting
    notes = [*about_omitted(setting.n_omitted), *setting.remarks, *about_run(run)]
    columns = {"estimate": to_host(run.estimate), "bias": found.bias, "standard_error": found.standard_error}
    headings: tuple[str, ...] = "estimate", "bias", "std. error"
    if request is not None:
        (limits, _), cautions = bounds(run, request)
        columns |= {"low": limits[0], "high": limits[1]}
        headings += f"{describe_interval(request)} low", "high"
        notes += cautions
    return Summary(describe_run(run), headings, run.labels, columns, (*notes, *extra_notes))
