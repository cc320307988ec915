"""Linear mixed models, their bootstrap, and the design of experiments."""

from jboot.mixed._allocation import cyclic_design, design_matrices
from jboot.mixed._allocation_search import Design, search_design
from jboot.mixed._design_covariance import design_covariance
from jboot.mixed._estimates import Estimates
from jboot.mixed._fit import MixedFit, fit
from jboot.mixed._likelihood_ratio import likelihood_ratio_test
from jboot.mixed._power import power
from jboot.mixed._result import MixedBootstrap

__all__ = [
    "Design",
    "Estimates",
    "MixedBootstrap",
    "MixedFit",
    "cyclic_design",
    "design_covariance",
    "design_matrices",
    "fit",
    "likelihood_ratio_test",
    "power",
    "search_design",
]
