"""Covariances of the parameters of one fit."""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.labels import encode
from jboot._arrays.portable import Array, group_totals, is_traced, matmul, namespace, portable
from jboot._status import warn
from jboot.regression._leverage import spare_shares
from jboot.regression._model import Solution
from jboot.regression._rows import Rows

KINDS = ("HC0", "HC1", "HC2", "HC3", "CR0", "CR1")


@portable
def classical(first: Solution, w: Array, basis: Array) -> Array:
    covariance = first.residual_variance(w) * matmul(matmul(basis, first.inverse), basis.T)
    return namespace(covariance).where(first.status == 0, covariance, np.nan)


@portable
def sandwich(first: Solution, w: Array, basis: Array, codes: Array = None, *, n_clusters: int = 0) -> Array:
    """HC0, or CR0 for clusters with these codes."""
    scores = first.scores(w) if codes is None else group_totals(first.scores(w), codes, n_clusters)
    scores = matmul(scores, basis.T)
    return namespace(scores).where(first.status == 0, matmul(scores.T, scores), np.nan)


def robust(first: Solution, w: Array, basis: Array, rows: Rows, kind: Any, clusters: Any) -> Array:
    kind = check_choice(kind or ("HC3" if clusters is None else "CR1"), "kind", KINDS)
    if kind.startswith("CR") != (clusters is not None):
        raise ValueError("kind must be 'CR0' or 'CR1' with clusters, and one of 'HC0' to 'HC3' without")
    n = (w != 0).sum().astype(w.dtype)
    with np.errstate(all="ignore"):
        correction = n / (n - first.n_estimated) if kind[2] == "1" else 1
    if clusters is not None:
        total = 0
        for sign, codes in _clusterings(rows, clusters):
            count = int(codes.max()) + 1
            in_use = (group_totals(w, codes, count) > 0).sum().astype(w.dtype)
            factor = correction * (n - 1) / n * in_use / (in_use - 1) if kind == "CR1" else 1
            total += sign * factor * sandwich(first, w, basis, codes, n_clusters=count)
        if not is_traced(total) and (np.diagonal(total) < 0).any():
            warn(["Two-way clustering gave a negative variance, and so a NaN; cluster one way instead."])
        return total
    if kind in ("HC2", "HC3"):
        spare = spare_shares(first, w, rows, kind)
        first = first._replace(residuals=first.residuals / (spare**0.5 if kind == "HC2" else spare))
    return correction * sandwich(first, w, basis)


def _clusterings(rows: Rows, clusters: Any) -> list[tuple[int, np.ndarray]]:
    """Two ways of clustering are added, less their intersection (Cameron, Gelbach and Miller 2011)."""
    is_two_way = isinstance(clusters, tuple | list) and len(clusters) == 2
    ways = [encode(rows.labels(way, "clusters")) for way in (clusters if is_two_way else [clusters])]
    if not all(codes.any() for codes in ways):
        raise ValueError("clusters has only one cluster, and a variance needs at least two")
    both = [(-1, encode(ways[0].astype(np.int64) * len(rows) + ways[1]))] if is_two_way else []
    return [(1, codes) for codes in ways] + both
