"""How far a visit lies from all that a model expects, and so how much it may count.

A slip of the keyboard can put a value a million SDs out. Taken at face value, it would move every cluster at
its site, or overflow. These rules depend on the row alone, so a withdrawal leaves nothing of them behind.
"""

from typing import TYPE_CHECKING

import numpy as np

from gbmixed_core.mixed.likelihood import MEAN, RESIDUAL, Values
from gbmixed_core.tables import Clusters

if TYPE_CHECKING:
    from .model import MixedModel

_LEAST_OUTLIER_LIMIT = 8.0  # in SDs
_MARGIN_OVER_TRAINING = 1.5
# In outlier limits. A doubtful response may yet be real, but would swamp an average or a fit.
DOUBTFUL, IMPOSSIBLE = 100.0, 100_000.0
_IMPOSSIBLE_RANGES = 1_000  # beyond the range of training, for a time, a slope's column or a row's size
_FADING_POWER = 8


def outlier_limit(model: "MixedModel", training: Clusters) -> float:
    """The limit for a model of these rows. With groups, where an outlier counts less, none of them is one."""
    if not model.schema.groups:
        return _LEAST_OUTLIER_LIMIT
    farthest = _marginal_residuals(model, training.x, training.y, model.row_values(training.x), 0.0).max()
    return max(_LEAST_OUTLIER_LIMIT, float(np.ceil(_MARGIN_OVER_TRAINING * farthest)))


def outlier_weights(model: "MixedModel", x: np.ndarray, y: np.ndarray, row_values: Values) -> np.ndarray:
    """(n,): 1 up to the model's outlier limit, and beyond it falling so fast that a row's pull falls too."""
    limits_out = _marginal_residuals(model, x, y, row_values, model.outlier_limit) / model.outlier_limit
    return np.maximum(limits_out, 1.0) ** -_FADING_POWER


def is_beyond(
    n_limits: float, model: "MixedModel", x: np.ndarray, y: np.ndarray, row_values: Values
) -> np.ndarray:
    """(n,): whether the response is so many outlier limits out, or an input of the row is impossible."""
    limit = n_limits * model.outlier_limit
    beyond = ~(_marginal_residuals(model, x, y, row_values, limit) <= limit)
    for position in {model.schema.time, model.schema.size_column, *(s.column for s in model.scaling.slopes)}:
        if position is not None and (column := model.schema.columns[position]).low is not None:
            assert column.high is not None
            reach = _IMPOSSIBLE_RANGES * (column.high - column.low or max(abs(column.high), 1.0))
            beyond |= (x[position] < column.low - reach) | (x[position] > column.high + reach)
    return beyond


def _marginal_residuals(
    model: "MixedModel", x: np.ndarray, y: np.ndarray, row_values: Values, least: float
) -> np.ndarray:
    """(n,): each response's distance from f, in SDs without any history. Up to `least` it may be 0."""
    distances = np.abs(model.scaling.rough_predictor(model.schema, model.family, x, y) - row_values[MEAN][0])
    noise_sds = model.family.rough_sd(y, model.weighted_R(row_values[RESIDUAL], x))
    residuals = np.zeros(len(y))
    if len(far := np.flatnonzero(~(distances <= least * noise_sds))):  # the other terms only add to the SD
        x = x.take(far, axis=1)
        variances = model.structure.variances(model.constants, model.z(x), model.G(x), noise_sds[far])
        residuals[far] = distances[far] / np.sqrt(sum(variances.values()))
    return residuals
