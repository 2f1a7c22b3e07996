"""The normal equations of a basis B under the curvature H, which linear and MARS learners both solve."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .function import GAIN, SELECTIONS
from .protocol import Objective

_CELLS_PER_CHUNK = 400_000
_NO_INFORMATION = 1e-13  # of a column, relative to the one with the most
_RIDGES = (1e-10, 1e-6, 1e-2)  # tried in turn on the scaled matrix, until it is positive definite
_TINY = 1e-300


def gram_matrix(values: np.ndarray, objective: Objective) -> np.ndarray:
    """B H Bᵀ, a few rows of B at a time so that HB is never held whole."""
    chunk = max(2, _CELLS_PER_CHUNK // values.shape[1])
    gram = np.zeros((len(values), len(values)))
    for start in range(0, len(values), chunk):
        part = slice(start, start + chunk)
        gram[part, : part.stop] = objective.hessian_times(values[part]) @ values[: part.stop].T
    return np.tril(gram) + np.tril(gram, -1).T


def stable_inverse(gram: np.ndarray) -> np.ndarray:
    """The inverse of a Gram matrix that may be singular, by a small ridge.

    Columns that are collinear share their coefficient, and one without information gets none.
    """
    root = inverse_root(gram)
    return root @ root.T


def inverse_root(gram: np.ndarray) -> np.ndarray:
    """A matrix that, times its transpose, is the stable inverse."""
    diagonal = gram.diagonal()
    scale = np.where(diagonal > _NO_INFORMATION * diagonal.max(), diagonal, np.inf) ** -0.5
    for ridge in _RIDGES:
        scaled = scale[:, None] * gram * scale
        scaled.flat[:: len(gram) + 1] += ridge  # the diagonal
        factor, failed = scipy.linalg.lapack.dpotrf(scaled)
        if not failed:
            return scale[:, None] * scipy.linalg.lapack.dtrtri(factor)[0]
    return np.zeros_like(gram)


def column_usage(
    members: Sequence[Sequence[int]], gram: np.ndarray, coefficients: np.ndarray, n_columns: int
) -> np.ndarray:
    """(2, columns): `Function.usage` for a linear fit, with its gain shared out by Pratt's measure.

    members[k] lists the columns of term k, and term 0 is the intercept. A term's part is its covariance with
    the fit. Unlike the loss from dropping a column, that does not hand the gain of correlated columns to the
    others.
    """
    scores = gram @ coefficients
    centred_scores = scores - gram[0] * scores[0] / max(gram[0, 0], _TINY)
    parts = coefficients * centred_scores
    usage = np.zeros((2, n_columns))
    for columns, part in zip(members, parts.tolist(), strict=True):
        for column in columns:
            usage[SELECTIONS, column] += 1
            usage[GAIN, column] += part / len(columns)
    usage[GAIN] = usage[GAIN].clip(0)
    usage[GAIN] *= max(parts.sum(), 0.0) / max(usage[GAIN].sum(), _TINY)
    return usage
