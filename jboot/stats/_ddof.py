"""Statistics that take `ddof`."""

import copy
from typing import Any

from jax.tree_util import Partial

from jboot._arrays.checks import check_number
from jboot.stats._builtin import Builtin, Columnwise, Paired


class _TakesDdof(Builtin):
    _prepare: Partial

    def __call__(self, data: Any = None, w: Any = None, *, ddof: float | None = None) -> Any:
        """The statistic of `data`; or with `ddof` alone, the statistic that uses that `ddof`."""
        if ddof is None:
            return super().__call__(data, w)
        changed = copy.copy(self)
        changed._prepare = Partial(self._prepare.func, ddof=check_number(ddof, "ddof"))
        changed.__name__ = f"{self.__name__.partition('(')[0]}(ddof={ddof})"
        return changed if data is None else changed(data, w)


class ColumnwiseWithDdof(_TakesDdof, Columnwise):
    pass


class PairedWithDdof(_TakesDdof, Paired):
    pass
