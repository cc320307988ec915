"""The kinds of file that hold a result of a field. To import this loads all the fields."""

from typing import Any

from jboot import cluster, mixed, regression, scipy, timeseries, trees
from jboot._storage.mixed import ESTIMATES
from jboot._storage.records import Kinds, Record
from jboot._storage.trees import MULTISCALE, SUPPORT, TREE


def _scipy_bootstrap(confidence_interval: Any, **others: Any) -> scipy.BootstrapResult:
    return scipy.BootstrapResult(scipy.ConfidenceInterval(*confidence_interval), **others)


KINDS: Kinds = {
    "mixed-fit": ESTIMATES,  # before "fit", which it is a case of
    "fit": Record(regression.Fits, "_params _covariance _status", has_form=True),
    "history": Record(regression.History, "params rss relative_improvement"),
    "block-length": Record(timeseries.BlockLength, numbers="stationary circular"),
    "design": Record(mixed.Design, "allocation covariance standard_error", key="key"),
    "tree": TREE,
    "support": SUPPORT,
    "multiscale": MULTISCALE,
    "scale-fit": Record(
        trees.ScaleFit,
        numbers="au au_error bp bp_error selective distance curvature fit_pvalue",
        fields="counts",
    ),
    "correction": Record(
        trees.Correction,
        numbers="level monte_carlo_error support z0 acceleration",
        fields="n_boundary n_failed",
    ),
    "clustering": Record(
        cluster.Clustering,
        "centers labels sizes medoids",
        numbers="cost passes threshold",
        fields="_method n_steps",
        key="_words",
    ),
    "stability": Record(
        cluster.Stability,
        "jaccard monte_carlo_error dissolved sizes replicates labels",
        fields="n_failed clusters engine _notes",
        key="_words",
    ),
    "scipy-bootstrap": Record(
        scipy.BootstrapResult,
        "confidence_interval bootstrap_distribution standard_error",
        make=_scipy_bootstrap,
    ),
    "scipy-test": Record(scipy.PermutationTestResult, "statistic pvalue null_distribution"),
}
