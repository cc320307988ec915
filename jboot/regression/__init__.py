"""Fits whose refits run as one compiled batch, and give the same `Bootstrap` as the core."""

from jboot.regression._fit import Fit, Fits
from jboot.regression._least_squares import LeastSquaresFit
from jboot.regression._linear import LinearFit, linear
from jboot.regression._linearizable import History, LinearizableFit, linearizable
from jboot.regression._many import nonlinear_many
from jboot.regression._minimize import minimize
from jboot.regression._nonlinear import nonlinear
from jboot.regression._schemes import Parametric, Residual, Wild

__all__ = [
    "Fit",
    "Fits",
    "History",
    "LeastSquaresFit",
    "LinearFit",
    "LinearizableFit",
    "Parametric",
    "Residual",
    "Wild",
    "linear",
    "linearizable",
    "minimize",
    "nonlinear",
    "nonlinear_many",
]
