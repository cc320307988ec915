"""The formula of each jackknife. A `delta` is the statistic of a changed sample, less the estimate."""

from typing import NamedTuple

from jboot._arrays.portable import Array, group_totals, namespace, portable, take


class Found(NamedTuple):
    changes: Array
    """The pseudovalues less the estimate."""
    bias: Array
    spread: Array
    """A matrix D whose D'D is the covariance."""


class Strata(NamedTuple):
    """Those of all the samples."""

    of_unit: Array
    sizes: Array

    def each_size(self, like: Array) -> Array:
        return take(self.sizes, self.of_unit).astype(like.dtype)[:, None]


@portable
def nudged(deltas: Array, strata: Strata, tau: float) -> Found:
    """With each unit's weight in turn multiplied by 1 + tau. The ordinary jackknife has tau = -1."""
    xp, n = namespace(deltas), strata.each_size(deltas)
    deltas = xp.where(n > 1, deltas, 0)
    centred = deltas - take(group_totals(deltas, strata.of_unit, len(strata.sizes)), strata.of_unit) / n
    changes = (n + tau) / tau * deltas
    return Found(changes, (changes / (n * tau)).sum(0), xp.sqrt((n + tau) / n) / tau * centred)


@portable
def infinitesimal(influences: Array, bias: Array, strata: Strata) -> Found:
    bias = bias.astype(influences.dtype)
    return Found(strata.each_size(influences) * influences - bias, bias, influences)


@portable
def weighted(deltas: Array, estimate: Array, w: Array, tau: float) -> Found:
    """Rey's. Its pseudovalues carry their weights: for a mean they are w x."""
    w = w.astype(deltas.dtype)[:, None]
    total = w.sum()
    pulls = (total + tau * w) / tau * deltas
    shift = pulls.sum(0) / total
    spread = (pulls - w * shift) / namespace(w).sqrt(total**2 - (w**2).sum())
    return Found((w - 1) * estimate + pulls, -shift, spread)


@portable
def deleting(deltas: Array, n: int, d: int) -> Found:
    """Over subsets that lack d of the n units."""
    factor, mean = (n - d) / d, deltas.mean(0)
    return Found(-factor * deltas, factor * mean, (factor / len(deltas)) ** 0.5 * (deltas - mean))


@portable
def aziz(deltas: Array) -> Found:
    """Over each group alone. Their statistics are independent, each with n times the estimate's variance."""
    n, mean = len(deltas), deltas.mean(0)
    return Found(-deltas / (n - 1), mean / (n - 1), (deltas - mean) / (n * (n - 1)) ** 0.5)


@portable
def with_bias(found: Found, bias: Array) -> Found:
    """The same spread around another corrected estimate."""
    return Found(found.changes + found.bias - bias, bias, found.spread)


@portable
def second_order_bias(singles: Array, pairs: Array) -> Array:
    n = len(singles)
    return float(n - 1) ** 2 * singles.mean(0) - float(n - 2) ** 2 / 2 * pairs.mean(0)
