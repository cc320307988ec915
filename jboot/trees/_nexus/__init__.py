"""NEXUS files (Maddison, Swofford and Maddison 1997).

Biopython's parser passes over much that changes what a matrix means, and refuses names and layouts that
the standard allows. So they are parsed here.
"""

from jboot.trees._nexus.reading import read_nexus

__all__ = ["read_nexus"]
