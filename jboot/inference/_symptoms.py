"""Tests on the units' influences, each of which gives the chance of so marked a sign in clean data.

Clean tails are taken to be exponential at worst. The gaps between the largest values, each times its
rank, are then independent and alike (Rényi 1953), whatever the scale.
"""

import numpy as np
import scipy.special

_FEWEST_FOR_TAILS = 40


def _top(values: np.ndarray, count: int) -> np.ndarray:
    return np.sort(values)[::-1][: count + 1]


def _first_gaps_stand_out(top: np.ndarray, n_first: int) -> float:
    gaps = -np.diff(top) * np.arange(1, len(top))
    if not gaps.sum():
        return 1.0
    return float(scipy.special.betainc(len(gaps) - n_first, n_first, gaps[n_first:].sum() / gaps.sum()))


def dominance(influence: np.ndarray) -> tuple[float, tuple[int, ...]]:
    """The chance, and the unit that makes half the variance, or the two or three that make most of it."""
    order, n = np.argsort(-np.abs(influence)), len(influence)
    scaled = influence / abs(influence[order[0]])
    shares = np.cumsum(scaled[order[:3]] ** 2) / (scaled @ scaled)
    found: list[tuple[float, tuple[int, ...]]] = [(1.0, ())]
    for count in range(1, min(3, 1 + n // 10) + 1):
        if n >= 6 and shares[count - 1] >= (0.5 if count == 1 else 0.85):
            # The others' tail on the side of the largest: one-sided, as that of a skewed law is.
            rest = _top(np.sign(scaled[order[0]]) * scaled[order[count:]], min(max(4, n // 4 - 1), 19))
            chance = _first_gaps_stand_out(np.append(abs(scaled[order[count - 1]]), rest), 1)
            found.append((chance * count**2, tuple(order[:count].tolist())))
    return min(found)


def heaviness(influence: np.ndarray) -> tuple[float, float]:
    """The chance, and Hill's index: moments of that order and higher seem not to exist."""
    n = len(influence)
    top = _top(np.abs(influence - np.median(influence)), min(n // 5, int(4 * n**0.5)))
    if n < _FEWEST_FOR_TAILS or not top[-1] > 0 or len(np.unique(top)) < len(top) / 2:
        return 1.0, np.inf
    index = float(1 / np.log(top[:-1] / top[-1]).mean())
    return _first_gaps_stand_out(top, len(top) // 4) if index < 2.5 else 1.0, index


def dependence(series: np.ndarray) -> tuple[float, float]:
    """The chance, and the correlation of neighbours' ranks."""
    n, ordered = len(series), np.sort(series)
    ranks = ordered.searchsorted(series, "left") + ordered.searchsorted(series, "right") - float(n)
    if n < 10 or not ranks.any():
        return 1.0, 0.0
    correlation = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
    chance = 2 * scipy.special.ndtr(-abs(correlation + 1 / n) * n**0.5)
    return chance if abs(correlation) > 0.1 else 1.0, correlation
