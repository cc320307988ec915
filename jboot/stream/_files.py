"""A state in a file. docs/streaming.md describes the header."""

from typing import Any

import numpy as np

from jboot import _archive
from jboot.stream._identities import joined
from jboot.stream._ledger import Ledger
from jboot.stream._settings import Settings
from jboot.stream._statistics import check_streams, products_of, signature
from jboot.stream._totals import Totals

KIND = "stream"


def pack(settings: Settings, ledger: Ledger) -> _archive.Packed:
    fields = vars(settings) | vars(ledger)
    totals = fields.pop("totals")
    return fields, {} if totals is None else totals._asdict()


def unpack(path: _archive.PathLike, packed: _archive.Packed, statistic: Any) -> tuple[Settings, Ledger]:
    header, arrays = packed
    if statistic is None:
        raise ValueError(
            f"{str(path)!r} holds a stream's sums for {header.get('statistic')}, but no code; "
            "pass the statistic again, as jb.load(path, statistic)"
        )
    check_streams(statistic)
    if header.get("statistic") != signature(statistic):
        raise ValueError(
            f"statistic is {signature(statistic)}, but {str(path)!r} has sums for {header.get('statistic')}"
        )
    try:
        given = (header[name] for name in ("key", "n_resamples", "columns", "clusters", "nan_policy"))
        settings, totals = Settings.read(statistic, *given), None
        if header["outline"]:
            totals, products = Totals(**arrays), products_of(statistic, header["outline"])
            shapes = [(settings.n_resamples + 1, size) for size in (len(products.is_centred), len(products))]
            if list(map(np.shape, totals)) != shapes:
                raise ValueError("its sums do not have the shape that its header gives")
        about = {name: header[name] for name in ("next_row", "n_omitted", "outline", "labels")}
        return settings, Ledger(**about, spans=joined(map(tuple, header["spans"])), totals=totals)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _archive.damaged(path, repr(error)) from error
