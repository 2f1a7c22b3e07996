"""What f loses without each feature, by which an answer that lacks it is widened."""

import numpy as np

from gbmixed_core.mixed.fitted import Gaps, MixedModel
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.tables import Clusters

_MOST_FEATURES, _MOST_ROWS = 100, 1_000
_NEGLIGIBLE_VARIANCE = 1e-8
_FEWEST_GAPS = 20  # from which their own errors can be told
_MOST_ROWS_COMPARED = 20_000


def gaps_of(model: MixedModel, x: np.ndarray, features: np.ndarray) -> Gaps:
    """The covariance of the errors in f from leaving out each of these features, where x has a value."""
    schema, gains = model.schema, model.functions[MEAN][0].gains(len(model.schema.columns))
    never_missing = {*schema.clocks, schema.size_column}
    features = np.array([k for k in features.tolist() if k not in never_missing], np.int64)
    columns = np.sort(features[np.argsort(-gains[features], kind="stable")][:_MOST_FEATURES])
    x = x.take(np.linspace(0, x.shape[1] - 1, min(x.shape[1], _MOST_ROWS), dtype=np.intp), axis=1)
    f, errors = model.f(x), np.zeros((len(columns), x.shape[1]))
    for error, column in zip(errors, columns, strict=True):
        values, x[column] = x[column].copy(), np.nan
        error[:] = (f - model.f(x)) / np.sqrt(max(np.sum(~np.isnan(values)), 1))
        x[column] = values
    matters = np.sum(errors**2, axis=1) > _NEGLIGIBLE_VARIANCE
    return Gaps(columns[matters], errors[matters] @ errors[matters].T)


def less_what_was_learned(gaps: Gaps, model: MixedModel, clusters: Clusters) -> Gaps:
    """Where training had many gaps in a feature, at most the variance that those rows had in excess.

    R or G may allow for such gaps already, and one that means "does not apply" hides no value at all.
    """
    stride = 1 + len(clusters.y) // _MOST_ROWS_COMPARED
    x, y = np.ascontiguousarray(clusters.x[:, ::stride]), clusters.y[::stride]
    is_missing = np.isnan(x[gaps.columns])
    has_many = np.minimum(is_missing.sum(axis=1), (~is_missing).sum(axis=1)) >= _FEWEST_GAPS
    if not has_many.any():
        return gaps
    residuals = model.scaling.rough_predictor(model.schema, model.family, x, y) - model.f(x)
    variances = model.structure.variances(model.constants, model.z(x), model.G(x), model.R(x))
    excess, shares = residuals**2 - sum(variances.values()), np.ones(len(gaps.columns))
    for place in np.flatnonzero(has_many):
        of_gaps = excess[is_missing[place]].mean() - excess[~is_missing[place]].mean()
        shares[place] = np.clip(of_gaps / gaps.covariance[place, place], 0.0, 1.0)
    return gaps._replace(covariance=gaps.covariance * np.sqrt(np.outer(shares, shares)))
