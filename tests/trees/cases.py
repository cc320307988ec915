"""Data and slow but plain implementations that the tests of trees share."""

import io
import itertools

import numpy as np
from Bio import Phylo

import jboot as jb

NUMBERS = {"distance": "euclidean", "taxa": "rows"}
FIVE = {"a": "AAAAAAAA", "b": "AAAAAAAC", "c": "CCAAAAAA", "d": "CCCAAAAA", "e": "CAAAGAAA"}
"""Alignments of five taxa and up to 16 sites share one compiled program."""
THREE = {"a": "AAAAACCC", "b": "AAAAAAAA", "c": "CCCCCAAA"}
"""Five sites pair the first two taxa, and three the last two."""
SATURATED = {"a": "AAAAAAAA", "b": "AAAACCCC", "c": "AAAAACCC", "d": "AAAAAAAC"}


def woodmouse(reference):
    return jb.trees.read_alignment(reference.root / "data" / "woodmouse.fasta")


def nexus(rows, options="datatype=dna", *, n_taxa=3, n_sites=4, commands="", blocks=""):
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={n_taxa} nchar={n_sites};\nformat {options};\n{commands}"
        f"matrix\n{rows}\n;\nend;\n{blocks}"
    )


def evolved(n_taxa, n_sites, rate=0.1, seed=0):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(list("ACGT"), n_sites)]
    while len(rows) < n_taxa:
        parent, mutations = rows.pop(rng.integers(len(rows))), rng.choice(list("ACGT"), (2, n_sites))
        rows += list(np.where(rng.random((2, n_sites)) < rate, mutations, parent))
    return {f"t{number}": "".join(row) for number, row in enumerate(rows)}


def site_weights(n_sites, count, scheme=None):
    """Those of `jb.bootstrap` with key 0, which a forest of that key must share."""
    result = jb.bootstrap(
        np.arange(n_sites, dtype=float), jb.stats.mean, key=0, n_resamples=count, scheme=scheme
    )
    return result.weights(np.arange(count))


def parsed(newick):
    return Phylo.read(io.StringIO(newick), "newick")


def subsets(names):
    return [group for size in range(2, len(names)) for group in itertools.combinations(names, size)]
