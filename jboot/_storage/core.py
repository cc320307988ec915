"""The kinds of file that hold a result of `jboot.inference`."""

from typing import Any

from jboot import inference
from jboot._arrays.trees import Layout
from jboot._storage import bootstrap
from jboot._storage.records import Codec, Kinds, Record, pack_jackknife, unpack_jackknife
from jboot._storage.values import loaded_form
from jboot.inference._band import Backdrop


def _cross_validation(**attributes: Any) -> inference.CrossValidation:
    """Of its form, only the float type is ever read."""
    form = loaded_form(Layout.vector(0), attributes["_errors"].dtype, "")
    return inference.CrossValidation(**attributes, _form=form)


_BOOTSTRAP = Codec(inference.Bootstrap, bootstrap.pack, bootstrap.unpack)
_INTERVAL = Record(
    inference.Interval, "low high monte_carlo_error", fields="method level alternative simultaneous"
)
_BACKDROP = Record(Backdrop, "new observed response", fields="names response_name")

KINDS: Kinds = {
    "bootstrap": _BOOTSTRAP,
    "interval": _INTERVAL,
    "jackknife": Codec(inference.Jackknife, pack_jackknife, unpack_jackknife),
    "test": Record(
        inference.Significance,
        "statistic pvalue adjusted_pvalue null_distribution",
        fields="exact n_resamples alternative rule kind",
        key="key",
    ),
    "band": Record(
        inference.Band, "estimate low high", fields="kind level", key="key", parts={"_backdrop": _BACKDROP}
    ),
    "calibration": Record(
        inference.Calibration, "nominal_level coverage coverage_error", parts={"interval": _INTERVAL}
    ),
    "cross-validation": Record(
        inference.CrossValidation, "_response _errors _weights folds", key="key", make=_cross_validation
    ),
    "diagnosis": Record(inference.Diagnosis, fields="findings unchecked"),
    "jackknife-after-bootstrap": Record(
        inference.JackknifeAfterBootstrap,
        "_influence _standard_error _quantiles _overall counts",
        fields="probabilities",
        has_form=True,
    ),
    "null-probability": Record(
        inference.NullProbability,
        "effect given_equal given_at_most least_given_equal least_given_at_most bound",
    ),
    "outlier-check": Record(
        inference.OutlierCheck, "modes", fields="k row has_outlier", parts={"bootstrap": _BOOTSTRAP}
    ),
    "pivot-check": Record(inference.PivotCheck, "parameters quantiles drift is_pivot"),
}
