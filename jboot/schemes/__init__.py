"""What a resample is.

Any object with one of the methods `weights(key, n)`, `indices(key, n)` or `simulate(key, data)` is a scheme
too.
"""

from jboot.schemes._balanced import Balanced
from jboot.schemes._blocks import CircularBlock, DisjointBlock, MovingBlock, StationaryBlock
from jboot.schemes._exact import Exact
from jboot.schemes._iid import IID
from jboot.schemes._importance import Importance
from jboot.schemes._parametric import Parametric
from jboot.schemes._random_weights import Bayesian, Poisson
from jboot.schemes._replicate_weights import ReplicateWeights
from jboot.schemes._semiparametric import Semiparametric
from jboot.schemes._sieve import Sieve
from jboot.schemes._smoothed import Smoothed
from jboot.schemes._subsamples import MOutOfN, Subsampling

__all__ = [
    "IID",
    "Balanced",
    "Bayesian",
    "CircularBlock",
    "DisjointBlock",
    "Exact",
    "Importance",
    "MOutOfN",
    "MovingBlock",
    "Parametric",
    "Poisson",
    "ReplicateWeights",
    "Semiparametric",
    "Sieve",
    "Smoothed",
    "StationaryBlock",
    "Subsampling",
]
