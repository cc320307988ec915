"""`jb.bootstrap`."""

from collections.abc import Callable
from typing import Any

from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_count
from jboot._arrays.keywords import explains_keywords
from jboot._engine.binding import bind
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._engine.reading import count_of, read_setting
from jboot.inference._result import Bootstrap, finish
from jboot.inference._row_order import with_order_checked
from jboot.inference._run import resample
from jboot.schemes._own import as_scheme


@explains_keywords
def bootstrap(
    data: Any,
    statistic: Callable[..., Any],
    *,
    key: Any = None,
    n_resamples: int = 9999,
    scheme: Any = None,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    engine: str = "auto",
) -> Bootstrap:
    """Resample the rows of `data` and compute `statistic` on each resample (Efron 1979).

    Args:
        data: An array, list, series or frame, or a tuple or dict of them. Rows are resampled
            together, by position. Wrap separate samples in `jb.Independent`.
        statistic: One of `jb.stats`, a function `f(data, w)` marked `@jb.weighted`, or a plain
            function `f(data)`. It may return any pytree of numbers.
        key: A JAX key or an int. Left out, it is drawn afresh and kept in the result's `key`.
        n_resamples: B, the number of resamples. `Exact` and `ReplicateWeights` set it themselves.
        scheme: How to resample: one of `jb.schemes`, or your own. The default, `IID`, takes strata,
            clusters and sampling weights.
        nan_policy: For rows with a missing value: "raise", "omit" or "propagate".
        batch_size: How many resamples are computed at once. It changes no draw.
        mesh: A `jax.sharding.Mesh`, whose devices share the resamples. It changes no draw.
        progress: Whether to show a bar. By default one appears after two seconds, in a terminal or a
            notebook.
        checkpoint: A file that the replicates are written to every few seconds. The same call goes on
            from it.
        engine: Whether your statistic is "compiled", or called from Python on the "host". With "auto" it is
            compiled where that pays, and only if the compiled values are its own. The result's `engine` and
            `engine_reason` say what happened.

    >>> import jboot as jb
    >>> r = jb.bootstrap([1, 2, 3, 3, 3, 3, 3, 4, 5], jb.stats.median, key=0)
    >>> [float(limit) for limit in r.interval("bca")]
    [2.0, 4.0]
    """
    n_resamples = check_count(n_resamples, "n_resamples")
    scheme, words = as_scheme(scheme), words_for(key, checkpoint)
    pace = Pace.read(batch_size, mesh, progress, engine)
    setting = read_setting(data, scheme, nan_policy, pace, n_resamples)
    count = count_of(setting, n_resamples)
    run, error = resample(bind(statistic, setting, count), words, count, checkpoint=checkpoint)
    return finish(with_order_checked(run), error)
