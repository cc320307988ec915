"""What a field, such as regression, gives the engine in place of a statistic."""

import abc

from jboot._arrays.portable import Array
from jboot._engine.calls import Outcome
from jboot._engine.pace import Pace
from jboot._engine.sources import Source
from jboot.schemes._plan import Plan


class Supplied(abc.ABC):
    """A program that knows more about its own errors than resampling could find out."""

    plans: tuple[Plan, ...]

    @property
    @abc.abstractmethod
    def on_host(self) -> bool: ...

    @property
    @abc.abstractmethod
    def resamples_rows(self) -> bool:
        """Whether a resample is itself a sample of rows, which can be resampled in turn."""

    @abc.abstractmethod
    def check_unchanged(self, estimate: Array) -> None:
        """Raise if a function on the host no longer gives this estimate."""

    @abc.abstractmethod
    def evaluate(self, source: Source, pace: Pace) -> Outcome:
        """The values of each resample, with NaN and a status for those that fail."""

    @abc.abstractmethod
    def variances(self, source: Source, pace: Pace) -> tuple[Array, Array] | None:
        """Of the estimate, and within each resample; or `None` if there is no formula."""

    @abc.abstractmethod
    def influences(self) -> Array | None:
        """`(units, size)`: how far each unit pulls each value, or `None` if there is no formula."""

    @abc.abstractmethod
    def acceleration(self, *, is_large: bool) -> Array | None:
        """BCa's, or `None` if the jackknife should give it."""

    def fixed_values(self) -> Array | None:
        """Which values are rightly the same in every resample, or `None` if none is."""
        return None
