"""Trees from alignments or numeric data, and the confidence that each clade deserves."""

from jboot.trees._alignment import Alignment
from jboot.trees._building import distances, tree
from jboot.trees._correction import Correction
from jboot.trees._multiscale import Multiscale, ScaleFit, multiscale
from jboot.trees._reading import read_alignment
from jboot.trees._support import Support, support
from jboot.trees._tree import Tree

__all__ = [
    "Alignment",
    "Correction",
    "Multiscale",
    "ScaleFit",
    "Support",
    "Tree",
    "distances",
    "multiscale",
    "read_alignment",
    "support",
    "tree",
]
