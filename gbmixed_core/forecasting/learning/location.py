"""The median's shift: a robust ridge regression of the errors, averaged over its penalties."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

# Of a coefficient, in SDs of the error for each root mean square of its predictor. The first learns nothing.
_PRIOR_SDS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0])
_STARTING_PRIOR_SD = 0.1
_SMOOTHING = 0.7  # δ, in SDs
_N_REWEIGHTINGS = 2
_PRIOR_WEIGHT_OF_NO_OFFSET = 150.0  # in observations: a prior SD of a tenth of the errors' own
_TEMPERATURE = 3.0  # of the weights on the penalties. Above 1, it allows for the noise of cross-validation


class LocationFit(NamedTuple):
    coefficients: np.ndarray  # (predictors,)
    cross_validated: np.ndarray  # (n,): each error as predicted without its group


def fit_location(
    predictors: np.ndarray, errors: np.ndarray, sd: np.ndarray, weights: np.ndarray, groups: list[slice]
) -> LocationFit:
    """Minimise the pseudo-Huber loss √(δ² + r²) of the errors in SDs, which is near a median's |r|."""
    X, y = predictors / sd, errors / sd
    sizes = np.sqrt(np.einsum("pn,pn,n->p", X, X, weights) / weights.sum())
    is_used = sizes > 0  # without a time, many are always 0
    X = X[is_used] / sizes[is_used, None]
    identity = np.eye(len(X))

    residuals = y
    for _ in range(_N_REWEIGHTINGS):
        gram, moments = _normal_equations(X, y, weights / np.hypot(_SMOOTHING, residuals))
        residuals = y - np.linalg.solve(gram + identity / _STARTING_PRIOR_SD**2, moments) @ X
    robust_weights = weights / np.hypot(_SMOOTHING, residuals)

    by_group = [_normal_equations(X[:, rows], y[rows], robust_weights[rows]) for rows in groups]
    gram, moments = (np.sum(parts, axis=0) for parts in zip(*by_group, strict=True))
    predicted = np.empty((len(_PRIOR_SDS), len(y)))
    for rows, (own_gram, own_moments) in zip(groups, by_group, strict=True):
        predicted[:, rows] = _ridge_path(gram - own_gram, moments - own_moments) @ X[:, rows]

    shares = softmax(-np.hypot(_SMOOTHING, y - predicted) @ weights / _TEMPERATURE)
    coefficients = np.zeros(len(predictors))
    coefficients[is_used] = shares @ _ridge_path(gram, moments) / sizes[is_used]
    return LocationFit(coefficients, shares @ predicted * sd)


def _normal_equations(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weighted = X * np.sqrt(weights)
    return weighted @ weighted.T, X @ (weights * y)


def _ridge_path(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """(priors, predictors): the coefficients under each prior."""
    penalties = np.eye(len(gram)) / _PRIOR_SDS[:, None, None] ** 2
    return np.linalg.solve(gram + penalties, moments[:, None])[..., 0]


def centred_on_median(
    fit: LocationFit, predictors: np.ndarray, place: int, errors: np.ndarray, weights: np.ndarray
) -> LocationFit:
    """The fit with predictor `place` adjusted so that the median of the remaining errors is nearly 0.

    With skewed errors, the smooth loss stops short of the median.
    """
    spread = predictors[place]
    remaining = (errors - fit.cross_validated) / spread
    median = np.quantile(remaining, 0.5, weights=weights, method="inverted_cdf")
    offset = median * weights.sum() / (weights.sum() + _PRIOR_WEIGHT_OF_NO_OFFSET)
    coefficients = fit.coefficients.copy()
    coefficients[place] += offset
    return LocationFit(coefficients, fit.cross_validated + offset * spread)
