"""What can be concluded from a scheme's resamples."""

import dataclasses

METHODS = ("normal", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "symmetric-t", "abc")
STUDENTIZED = ("studentized", "symmetric-t")
UNACCELERATED = tuple(method for method in METHODS if method not in ("bca", "abc"))


@dataclasses.dataclass(frozen=True)
class Traits:
    title: str = "Bootstrap"
    default: str = "bca"
    methods: tuple[str, ...] = METHODS
    """The intervals that are valid."""
    reason: str = ""
    """Why the others are not."""
    rows: str | None = "picks"
    """What a plain statistic is given: "picks" of one length, rows repeated by "counts", or nothing."""
    has_weights: bool = True
    """Whether each replicate belongs to one resample, which can be made again."""
    nests: bool = True
    """Whether a resample can be resampled in turn."""
    count: int | None = None
    """The number of resamples, if the scheme sets it."""
    why_final: str = ""
    """Why a run cannot be extended, if it cannot."""
    why_no_data: str = ""
    """Why nothing can be worked out from the data any more, if it cannot."""
    is_exact: bool = False
    """Whether the resamples are all that there are, so that there is no Monte Carlo error."""
    stretch: float = 1.0
    """The estimate's error, as a multiple of a replicate's distance from the estimate."""
    pivot_stretch: float = 1.0
    """The part of `stretch` that a resample's own standard error does not account for."""
    is_recentred: bool = False
    """Whether the replicates vary around another value than the estimate, and so are moved to it."""
    is_mirrored: bool = False
    """Whether only the size of a replicate's distance from the estimate has a meaning."""
    is_serial: bool | None = False
    """Whether the scheme allows for dependence between neighbouring rows. Of a user's, that is not known."""
    omits_units: bool = True
    """Whether the resamples that lack a unit are resamples of the sample without it."""

    def check(self, method: str) -> None:
        if not self.methods:
            raise ValueError(f"no interval is valid here: {self.reason}")
        if method not in self.methods:
            raise ValueError(
                f"method={method!r} is not valid for this scheme ({self.title}): {self.reason}; "
                f"use one of {', '.join(map(repr, self.methods))}"
            )


ORDINARY = Traits()
