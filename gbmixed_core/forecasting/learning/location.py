"""The median's shift: a robust ridge regression of the errors, averaged over its penalties."""

from typing import NamedTuple

import numpy as np

# Of a coefficient, in SDs of the error for each root mean square of its predictor. The first learns nothing.
_PRIOR_SDS = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
_STARTING_PRIOR_SD = 0.1
_N_REWEIGHTINGS = 2
_TEMPERATURE = 2.0  # of the weights on the penalties. Above 1, it allows for the noise of cross-validation


class LocationFit(NamedTuple):
    coefficients: np.ndarray  # (predictors,)
    cross_validated: np.ndarray  # (n,): each error as predicted without its group


def fit_location(
    predictors: np.ndarray, errors: np.ndarray, sd: np.ndarray, weights: np.ndarray, groups: list[slice]
) -> LocationFit:
    """Minimise the pseudo-Huber loss √(1 + r²) of the errors in SDs, which is near a median's |r|."""
    X, y = predictors / sd, errors / sd
    sizes = np.sqrt(np.einsum("pn,pn,n->p", X, X, weights) / weights.sum())
    is_used = sizes > 0  # without a time, many are always 0
    X = X[is_used] / sizes[is_used, None]
    identity = np.eye(len(X))

    residuals = y
    for _ in range(_N_REWEIGHTINGS):
        gram, moments = _normal_equations(X, y, weights / np.hypot(1, residuals))
        residuals = y - np.linalg.solve(gram + identity / _STARTING_PRIOR_SD**2, moments) @ X
    robust_weights = weights / np.hypot(1, residuals)

    by_group = [_normal_equations(X[:, rows], y[rows], robust_weights[rows]) for rows in groups]
    gram, moments = (np.sum(parts, axis=0) for parts in zip(*by_group, strict=True))
    predicted = np.empty((len(_PRIOR_SDS), len(y)))
    for rows, (own_gram, own_moments) in zip(groups, by_group, strict=True):
        predicted[:, rows] = _ridge_path(gram - own_gram, moments - own_moments) @ X[:, rows]

    losses = np.hypot(1, y - predicted) @ weights
    shares = np.exp((losses.min() - losses) / _TEMPERATURE)
    shares /= shares.sum()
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
