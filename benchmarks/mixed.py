"""The parametric bootstrap of a mixed model. The peer is lme4.R.

The fit is by ML, as lme4 1.1-31 refits by another criterion than REML's when there are two fixed effects.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.jobs import Call, Job, from_r


def _sleepstudy(_: np.random.Generator, size: int) -> np.ndarray:
    """As columns: reaction, days and subject. Rows beyond its 180 are copies, with subjects of their own."""
    text = from_r("write.csv(lme4::sleepstudy, row.names = FALSE, quote = FALSE)", "sleepstudy.csv")
    rows = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1)
    copy, row = np.divmod(np.arange(size), len(rows))
    return (rows[row] + copy[:, None] * [0, 0, 1000]).T


def _uneven(generator: np.random.Generator, size: int) -> np.ndarray:
    """Groups of unequal sizes, where a refit near the boundary must look for a second maximum."""
    rows = _sleepstudy(generator, 180)
    return rows[:, np.sort(generator.choice(180, size, replace=False))]


def jboot(job: Job) -> Call:
    from jboot import mixed

    def statistic(fit: Any) -> list[Any]:
        return [fit.params[1], fit.components["sd(Days | Subject)"], fit.components["sd(residual)"]]

    def call(sample: np.ndarray) -> Sequence[float]:
        data = dict(zip(("Reaction", "Days", "Subject"), sample, strict=True))
        fit = mixed.fit("Reaction ~ Days + (Days | Subject)", data, reml=False)
        options = {"key": 0, "n_resamples": job.n_resamples, "statistic": statistic, "progress": False}
        interval = fit.bootstrap(job.statistic, **options).interval(job.method)
        return np.concatenate([*interval, *interval.monte_carlo_error])

    return call


CONTENDERS = {"jboot": jboot}

JOBS = {
    "mixed": Job(
        "Mixed model, sleepstudy, B 10^4",
        "parametric",
        "percentile",
        (180,),
        10_000,
        {"lme4": 500},
        data=_sleepstudy,
    ),
    "mixed-uneven": Job(
        "Mixed model, 150 rows of sleepstudy, B 2000",
        "parametric",
        "percentile",
        (150,),
        2000,
        {"lme4": None},
        data=_uneven,
    ),
}
