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


def dominance(influence: np.ndarray) -> tuple[float, int, float]:
    """The chance, the most influential unit, and its share of the variance."""
    unit = int(np.abs(influence).argmax())
    scaled = influence / abs(influence[unit])
    share = float(1 / (scaled @ scaled))
    if share < 0.5 or len(influence) < 6:
        return 1.0, unit, share
    top = _top(scaled * np.sign(scaled[unit]), min(max(5, len(influence) // 4), 20))
    return _first_gaps_stand_out(top, 1), unit, share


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
