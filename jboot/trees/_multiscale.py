"""Approximately unbiased p-values, from resamples of several sizes (Shimodaira 2002)."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from jax.sharding import Mesh
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri

from jboot._archive import PathLike
from jboot._arrays.checks import check_choice, check_count, check_positive
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import bucket
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._random import derive, known_words
from jboot.inference._summary import Summary
from jboot.trees._building import build
from jboot.trees._correction import density
from jboot.trees._counts import Counts
from jboot.trees._forest import Forest, Grower
from jboot.trees._joining import METHODS
from jboot.trees._supported import Shares, Supported
from jboot.trees._taxa import read_taxa
from jboot.trees._weights import Resized

_SCALES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4)
_LARGEST_SCALE = 10
_FEWEST_SIZES = 3
_LEAST_SHARE = 0.001
"""As in pvclust, a share this near 0 or 1 says too little about its normal quantile."""


@dataclasses.dataclass(frozen=True)
class ScaleFit:
    """The curve 1 - Phi(v sqrt(r) + c / sqrt(r)) through a clade's support at the relative sizes r."""

    au: float
    """The approximately unbiased p-value, 1 - Phi(v - c)."""
    au_error: float
    bp: float
    """The support at the data's own size as the curve has it, 1 - Phi(v + c)."""
    bp_error: float
    selective: float
    """The p-value for a clade that is asked about because the data's tree has it."""
    distance: float
    """v: from the data to the boundary of the clade's region, and negative inside it."""
    curvature: float
    """c: of that boundary."""
    fit_pvalue: float
    """Of the chi-squared test of the curve. It is NaN if the clade is too rare or too common to fit one."""
    counts: tuple[int, ...]
    """How many trees of each size have the clade."""


def fit_scales(counts: np.ndarray, n_trees: np.ndarray, scales: np.ndarray) -> ScaleFit:
    """Weighted least squares of the normal quantiles, as in pvclust (Suzuki and Shimodaira 2006)."""
    shares, seen = counts / np.maximum(n_trees, 1), tuple(counts.tolist())
    usable = (shares > _LEAST_SHARE) & (shares < 1 - _LEAST_SHARE)
    if usable.sum() < _FEWEST_SIZES:
        verdict = float(2 * counts.sum() >= n_trees.sum()) if n_trees.any() else math.nan
        return ScaleFit(verdict, 0.0, verdict, 0.0, verdict, math.nan, math.nan, math.nan, seen)
    shares, z = shares[usable], -ndtri(shares[usable])
    precisions = n_trees[usable] * density(z) ** 2 / (shares * (1 - shares))
    design = scales[usable, None] ** [0.5, -0.5]
    covariance = np.linalg.inv(design.T * precisions @ design)
    v, c = covariance @ design.T @ (precisions * z)

    def tail(sign: int) -> tuple[float, float]:
        contrast = np.array([1, sign])
        error = density(v + sign * c) * math.sqrt(contrast @ covariance @ contrast)
        return float(ndtr(-v - sign * c)), float(error)

    selective = max(0.0, -math.expm1(min(0, log_ndtr(v - c) - log_ndtr(-c))))
    misfit = precisions @ (z - design @ [v, c]) ** 2
    return ScaleFit(
        *tail(-1), *tail(1), selective, float(v), float(c), float(chdtrc(len(z) - 2, misfit)), seen
    )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Multiscale(Supported):
    """The AU p-value of each clade, which `of` gives. `multiscale` makes one."""

    sizes: tuple[int, ...]
    """How many sites the resamples of each scale have."""

    def fit(self, names: Any) -> ScaleFit:
        """The curve behind the p-value of a set of taxa."""
        return self._fit(self._counts.tips.read(names))

    def summary(self) -> Summary:
        """The table that `print` shows. Its columns are au, standard_error and bp."""
        counts = self._counts
        fits = list(map(self._fit, counts.tree._groups))
        au, errors, bp = np.reshape([(fit.au, fit.au_error, fit.bp) for fit in fits], (-1, 3)).T
        notes = counts.notes()
        if n_unfitted := sum(math.isnan(fit.distance) for fit in fits):
            notes.append(
                f"Clades too common or too rare to fit a curve, and so given 1 or 0: {n_unfitted:,}."
            )
        return Shares(
            f"AU p-values from {counts.describe()}: {len(self.sizes)} x {self.n_resamples:,} resamples",
            ("AU", "MC error", "support"),
            counts.labels(),
            {"au": au, "standard_error": errors, "bp": bp},
            tuple(notes),
        )

    def _fit(self, group: int) -> ScaleFit:
        counts = self._counts
        return fit_scales(counts.of(group), counts.n_trees, np.divide(self.sizes, counts.n_sites))

    def _read(self, group: int) -> tuple[float, float]:
        fit = self._fit(group)
        return fit.au, fit.au_error


@explains_keywords
def multiscale(
    alignment: Any,
    *,
    method: str = "nj",
    distance: str = "k80",
    deletion: str = "pairwise",
    taxa: str | None = None,
    names: Any = None,
    scales: Iterable[float] = _SCALES,
    key: Any = None,
    n_resamples: int = 9999,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Multiscale:
    """Approximately unbiased p-values of clades, from how their support changes with the number of sites.

    Args:
        alignment, method, distance, deletion, taxa, names: As for `support`. What R's pvclust does by
            default is `method="average", distance="correlation", taxa="columns"`.
        scales: The sizes of the resamples, as multiples of the number of sites, each at most 10.
        n_resamples: How many resamples of each size.
        key, batch_size, mesh, progress, checkpoint: As for `jb.bootstrap`.
    """
    check_choice(method, "method", METHODS)
    n_resamples = check_count(n_resamples, "n_resamples")
    pace, words = Pace.read(batch_size, mesh, progress), known_words(words_for(key, checkpoint), "multiscale")
    found = read_taxa(alignment, distance, deletion, taxa, names)
    sizes = _sizes(scales, found.n_sites)
    positions = np.arange(bucket(max(sizes)), dtype=np.int32)

    def forest(size: int) -> Forest:
        grower = Grower(found.patterns, Resized(np.int32(found.n_sites), np.int32(size), positions), method)
        return Forest(grower, functools.partial(derive, words, size), n_resamples, pace)

    tree, settings = build(found, method, None), {"deletion": deletion, "sizes": list(sizes)}
    counts = Counts.take(found, tree, words, [*map(forest, sizes)], checkpoint, settings)
    return Multiscale(counts, "AU p-value", sizes)


def _sizes(scales: Any, n_sites: int) -> tuple[int, ...]:
    if not isinstance(scales, Iterable):
        raise TypeError(f"scales must be a list of numbers, such as [0.5, 1, 1.5], got {scales!r}")
    shares = [check_positive(scale, "each of scales") for scale in scales]
    if max(shares, default=0) > _LARGEST_SCALE:
        raise ValueError(
            f"scales are multiples of the number of sites, and at most {_LARGEST_SCALE}, got {max(shares):g}"
        )
    sizes = sorted({max(1, math.floor(round(share * n_sites, 6))) for share in shares})
    if len(sizes) < _FEWEST_SIZES:
        raise ValueError(
            f"scales must give at least {_FEWEST_SIZES} different sizes, but for {n_sites:,} sites they "
            f"give {sizes}; spread them further"
        )
    return tuple(sizes)
