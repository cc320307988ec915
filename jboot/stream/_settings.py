"""What all the states of one stream share."""

import dataclasses
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_untraced
from jboot._arrays.missing import POLICIES
from jboot._random import key_words
from jboot.stream._statistics import check_streams, signature


@dataclasses.dataclass(frozen=True)
class Settings:
    """The fields are named for the arguments, and go into a file's header as they are."""

    statistic: str
    key: int
    n_resamples: int
    columns: tuple[str, ...] | None
    clusters: str | None
    nan_policy: str

    @classmethod
    def read(
        cls, statistic: Any, key: Any, count: Any, columns: Any, clusters: Any, nan_policy: Any
    ) -> "Settings":
        check_streams(statistic)
        check_untraced(words := key_words(key), "a stream", "use jb.bootstrap")
        if not isinstance(clusters, str | None):
            raise TypeError(
                f"clusters must be the name of a column of the chunks, got {type(clusters).__name__}"
            )
        return cls(
            signature(statistic),
            int(words[0]) * 2**32 + int(words[1]),
            check_count(count, "n_resamples"),
            _read_columns(columns),
            clusters,
            check_choice(nan_policy, "nan_policy", POLICIES),
        )

    @property
    def words(self) -> np.ndarray:
        return key_words(self.key)

    @property
    def wanted(self) -> tuple[str, ...] | None:
        """The columns to read."""
        if self.columns is None or self.clusters in (None, *self.columns):
            return self.columns
        return (*self.columns, str(self.clusters))

    def check_same(self, other: "Settings") -> None:
        for name, own in vars(self).items():
            if own != (theirs := getattr(other, name)):
                raise ValueError(
                    f"states of one stream must have the same {name}, but these have {own!r} and {theirs!r}; "
                    f"give every worker the same {name}"
                )


def _read_columns(columns: Any) -> tuple[str, ...] | None:
    if columns is None:
        return None
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"columns must be a name or a list of names, got {columns!r}")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"columns must name one column or more, each once, got {columns!r}")
    return tuple(names)
