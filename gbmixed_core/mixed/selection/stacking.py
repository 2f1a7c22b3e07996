"""Stacking: the weights of candidate means, not negative and adding to 1, that held-out rows favour."""

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Estimate, Problem

from .candidates import Candidate

_MIN_WEIGHT = 0.05  # a candidate with less is not worth its time at every prediction
_RIDGE = 1e-9  # shares the weight between candidates that are the same
# Of a prior that the weights are equal. A few hundred levels or counts can hardly rank the candidates, and
# their average then does better than the apparent best.
_PRIOR_PRECISION = 40.0
_NEWTON_STEPS = 3  # where the log-likelihood is not quadratic
_TINY = 1e-12


def stacking_weights(problem: Problem, estimate: Estimate, candidates: list[Candidate]) -> list[float]:
    """The candidates' weights that maximise the held-out log-likelihood, under the estimate's covariance."""
    if len(candidates) == 1:
        return [1.0]
    weights = np.ones(len(candidates))
    for _ in range(1 if problem.is_gaussian else _NEWTON_STEPS):
        weights = _minimise_on_simplex(_held_out_form(problem, estimate, candidates, weights / weights.sum()))
    weights[weights < _MIN_WEIGHT * weights.sum()] = 0
    return (weights / weights.sum()).tolist()


def _held_out_form(
    problem: Problem, estimate: Estimate, candidates: list[Candidate], near: np.ndarray
) -> np.ndarray:
    """Q, such that the held-out log-likelihood of weights w is −½ wᵀQw plus a constant, `near` these.

    For residuals r, that of one fold is −½ rᵀ(Σ⁻¹ − Σ_train⁻¹)r, and r is linear in w.
    """
    form = np.eye(len(candidates)) * (_PRIOR_PRECISION if problem.data.family.is_discrete else 0.0)
    for k, fold in enumerate(problem.data.folds):
        means = np.concatenate([each.by_fold[k].values for each in candidates])
        values = estimate.values | {MEAN: (near @ means)[None]}
        is_independent = problem.data.is_independent(fold)
        rows = fold.held if is_independent else None
        likelihood = problem.likelihood.gaussian_at(values, rows)
        residuals = likelihood.residuals(means)
        solved = likelihood.covariance(values, rows).solve(residuals)
        if not is_independent:
            solved -= likelihood.covariance(values, fold.train).solve(residuals)
        form += residuals @ solved.T * problem.data.weight(fold)
    return form


def _minimise_on_simplex(form: np.ndarray) -> np.ndarray:
    """A multiple of the w that minimises wᵀQw.

    With BᵀB = Q, non-negative least squares on |Bw|² + (Σw − 1)² finds that direction.
    """
    size = len(form)
    symmetric = (form + form.T) / max(2 * np.diag(form).min(), _TINY)  # the best candidate's loss is now 1
    eigenvalues, eigenvectors = np.linalg.eigh(symmetric + _RIDGE * np.eye(size))
    root = np.sqrt(eigenvalues.clip(0))[:, None] * eigenvectors.T
    weights, _ = nnls(np.vstack([root, np.ones(size)]), np.append(np.zeros(size), 1))
    return weights
