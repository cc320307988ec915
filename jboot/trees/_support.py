"""How often the trees of resampled sites have each clade."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_choice, check_count, check_number
from jboot._arrays.digests import digest
from jboot._arrays.keywords import explains_keywords
from jboot._engine.checkpoint import words_for
from jboot._engine.pace import Pace
from jboot._random import derive, known_words
from jboot.inference._summary import Summary
from jboot.schemes._plan import Plan
from jboot.schemes._random_weights import DirichletPlan
from jboot.trees._building import build
from jboot.trees._correction import Correction, correct
from jboot.trees._counts import NO_DATA, Counts
from jboot.trees._forest import Forest, Grower
from jboot.trees._joining import METHODS
from jboot.trees._supported import Shares, Supported
from jboot.trees._taxa import read_taxa
from jboot.trees._tree import Tree, by_size
from jboot.trees._weights import Planned, is_ordinary, plan_of_sites


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Support(Supported):
    """The share of resampled trees that have each clade. `support` makes one."""

    _plan: Plan | None = None

    def consensus(self, threshold: float = 0.5) -> Tree:
        """The tree of the clades in more than this share of the trees: by default, the majority rule.

        A threshold of 1 gives the strict consensus, of the clades that are in every tree.
        """
        if not 0.5 <= check_number(threshold, "threshold") <= 1:
            raise ValueError(
                f"threshold must be from 0.5 to 1, as rarer clades can contradict each other, got {threshold}"
            )
        counts, [n_trees] = self._counts, self._counts.n_trees.tolist()
        least = min(round(float(threshold) * n_trees, 6), max(n_trees - 1, 0))
        common = {counts.tips.shown(group): n for group, n in counts.censuses[0].above(least).items()}
        groups = by_size(common)
        supports = tuple(common[group] / n_trees for group in groups)
        return Tree(counts.tips, groups, counts.tree._library, _supports=supports, _measure=self._measure)

    @explains_keywords
    def corrected(
        self,
        names: Any,
        *,
        n_boundary: int = 200,
        n_resamples: int = 200,
        direction: str = "each",
        key: Any = None,
        batch_size: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> Correction:
        """The two-level confidence in one clade of `tree` (Efron, Halloran and Holmes 1996).

        Between the data and a resample that lacks the clade lies a boundary point, at which the clade just
        holds. How often resamples around such points have it shows how the boundary bends.

        Args:
            names: The taxa of the clade.
            n_boundary: The most boundary points to use.
            n_resamples: How many resamples to draw around each.
            direction: "each" averages the accelerations toward the points, as published. Each is mostly
                noise, so "mean" takes the acceleration toward their mean, which is nearer the truth.
            key: For the new resamples. By default they follow from the key of this run.
            batch_size, mesh, progress: As for `jb.bootstrap`.
        """
        if self._plan is None:
            raise ValueError(f"corrected() grows new trees, but {NO_DATA}")
        if not is_ordinary(self._plan):
            raise ValueError(
                "corrected() needs ordinary resamples of the sites; leave scheme out of support()"
            )
        return correct(
            self._counts,
            self._plan,
            self._counts.tips.read(names),
            check_count(n_boundary, "n_boundary"),
            check_count(n_resamples, "n_resamples"),
            check_choice(direction, "direction", ("each", "mean")),
            self._counts.words if key is None else known_words(key, "corrected"),
            Pace.read(batch_size, mesh, progress),
        )

    def summary(self) -> Summary:
        """The table that `print` shows. Its columns are support and standard_error."""
        counts = self._counts
        shares, errors = np.reshape([self._read(group) for group in counts.tree._groups], (-1, 2)).T
        notes = counts.notes() + ["The tree has no inner branch."] * (not len(shares))
        return Shares(
            f"{self._measure} from {counts.describe()}: {self.n_resamples:,} resamples",
            ("support", "MC error"),
            counts.labels(),
            {"support": shares, "standard_error": errors},
            tuple(notes),
        )

    def _read(self, group: int) -> tuple[float, float]:
        [count], [n_trees] = self._counts.of(group).tolist(), self._counts.n_trees.tolist()
        if not n_trees:
            return math.nan, math.nan
        return count / n_trees, math.sqrt(count * (n_trees - count) / n_trees**3)


@explains_keywords
def support(
    alignment: Any,
    *,
    method: str = "nj",
    distance: str = "k80",
    deletion: str = "pairwise",
    taxa: str | None = None,
    names: Any = None,
    key: Any = None,
    n_resamples: int = 9999,
    scheme: Any = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Support:
    """Resample the sites, build a tree from each resample, and count the clades (Felsenstein 1985).

    A tree has a clade only if the branch above it is longer than zero. Each resample breaks its ties
    by a random order of the taxa.

    Args:
        alignment: An `Alignment`, its path or anything that makes one, or a numeric matrix or frame.
        method, names: As for `tree`.
        distance, deletion, taxa: As for `distances`. Sites with gaps are deleted after they are drawn.
        scheme: `jb.schemes.Bayesian()` gives posterior probabilities under Dirichlet weights. It and
            `jb.schemes.IID` take `strata`, `clusters` and `weights`, with a value for each site.
        key, n_resamples, batch_size, mesh, progress, checkpoint: As for `jb.bootstrap`.
    """
    check_choice(method, "method", METHODS)
    n_resamples = check_count(n_resamples, "n_resamples")
    pace, words = Pace.read(batch_size, mesh, progress), known_words(words_for(key, checkpoint), "support")
    found = read_taxa(alignment, distance, deletion, taxa, names)
    plan = plan_of_sites(scheme, found.n_sites)
    tree = build(found, method, plan.row_weights(plan.whole())[: found.n_sites])
    grower = Grower(found.patterns, Planned(plan), method)
    forest = Forest(grower, functools.partial(derive, words, 0), n_resamples, pace)
    per_site = jax.tree.leaves((plan.strata, plan.clusters, plan.sampling_weights))
    settings = {"deletion": deletion, "scheme": [plan.traits.title, digest(per_site)]}
    measure = "Posterior probability" if isinstance(plan, DirichletPlan) else "Bootstrap support"
    return Support(Counts.take(found, tree, words, [forest], checkpoint, settings), measure, plan)
