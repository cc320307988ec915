"""The bootstrap, the jackknife and permutation tests; their results, intervals and diagnostics."""

from jboot.inference._abc import abc_interval
from jboot.inference._after_bootstrap import JackknifeAfterBootstrap
from jboot.inference._band import Band
from jboot.inference._bootstrap import bootstrap
from jboot.inference._calibration import Calibration
from jboot.inference._diagnosis import Diagnosis
from jboot.inference._distances import mallows_distance, sup_distance
from jboot.inference._enough import resamples_needed
from jboot.inference._folds import CrossValidation
from jboot.inference._intervals import Interval
from jboot.inference._jackknife import Jackknife
from jboot.inference._jackknives import jackknife
from jboot.inference._null_probability import NullProbability, null_probability
from jboot.inference._outliers import OutlierCheck, outlier_check
from jboot.inference._permutation import permutation_test
from jboot.inference._pivots import PivotCheck
from jboot.inference._quantile_law import quantile_law
from jboot.inference._result import Bootstrap
from jboot.inference._significance import Significance
from jboot.inference._summary import Summary
from jboot.inference._unit_influence import influence
from jboot.inference._validation import cross_validate

__all__ = [
    "Band",
    "Bootstrap",
    "Calibration",
    "CrossValidation",
    "Diagnosis",
    "Interval",
    "Jackknife",
    "JackknifeAfterBootstrap",
    "NullProbability",
    "OutlierCheck",
    "PivotCheck",
    "Significance",
    "Summary",
    "abc_interval",
    "bootstrap",
    "cross_validate",
    "influence",
    "jackknife",
    "mallows_distance",
    "null_probability",
    "outlier_check",
    "permutation_test",
    "quantile_law",
    "resamples_needed",
    "sup_distance",
]
