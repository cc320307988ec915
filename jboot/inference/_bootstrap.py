"""`jb.bootstrap`."""

from collections.abc import Callable
from typing import Any

from jboot._arrays.checks import check_choice, check_count
from jboot._arrays.missing import POLICIES
from jboot._arrays.samples import Independent, read_sample, split
from jboot._engine.binding import bind
from jboot._engine.loop import Pace
from jboot._engine.problem import Setting
from jboot._random import key_words
from jboot.inference._result import Bootstrap, finish
from jboot.inference._run import resample
from jboot.schemes import IID


def bootstrap(
    data: Any,
    statistic: Callable[..., Any],
    *,
    key: Any = None,
    n_resamples: int = 9999,
    scheme: IID | None = None,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Resample the rows of `data` and compute `statistic` on each resample (Efron 1979).

    Args:
        data: An array, list, series or frame, or a tuple or dict of them. Rows are resampled
            together, by position. Wrap separate samples in `jb.Independent`.
        statistic: One of `jb.stats`, a function `f(data, w)` marked `@jb.weighted`, or a plain
            function `f(data)`. It may return any pytree of numbers.
        key: A JAX key or an int. Left out, it is drawn afresh and kept in the result's `key`.
        n_resamples: B, the number of resamples.
        scheme: How to resample. `jb.schemes.IID` takes strata, clusters and sampling weights.
        nan_policy: For rows with a missing value: "raise", "omit" or "propagate".
        batch_size: How many resamples are computed at once. It changes no draw.
        mesh: Reserved for sharding over devices, and must be `None`.
        progress: Whether to show a bar. By default one appears after two seconds.

    >>> import jboot as jb
    >>> r = jb.bootstrap([1, 2, 3, 3, 3, 3, 3, 4, 5], jb.stats.median, key=0)
    >>> [float(limit) for limit in r.interval("bca")]
    [2.0, 4.0]
    """
    n_resamples = check_count(n_resamples, "n_resamples")
    check_choice(nan_policy, "nan_policy", POLICIES)
    if not isinstance(scheme, IID | None):
        raise TypeError(f"scheme must be a scheme such as jb.schemes.IID(strata=...), got {scheme!r}")
    pace = Pace.read(batch_size, mesh, progress)
    words = key_words(key)
    problem = bind(statistic, _read(data, scheme or IID(), nan_policy, pace))
    return finish(*resample(problem, words, n_resamples))


def _read(data: Any, scheme: IID, nan_policy: str, pace: Pace) -> Setting:
    given, names = split(data)
    whole = list(map(read_sample, given, names))
    fitted = [scheme._fit(sample, given[i], (i, len(whole)), nan_policy) for i, sample in enumerate(whole)]
    samples, plans = zip(*fitted, strict=True)
    n_omitted = sum(map(len, whole)) - sum(map(len, samples))
    return Setting(samples, plans, isinstance(data, Independent), n_omitted, pace)
