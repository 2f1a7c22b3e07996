"""The Fisher information of a linear mean's coefficients, from which their standard errors follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.learners.gram import gram_matrix
from gbmixed_core.mixed.likelihood import MEAN, Values
from gbmixed_core.mixed.problem import Problem

_STEP = 0.1  # of a central difference. It is long, since expectation propagation gives few digits
# Along a ridge, or at an SD of 0, the likelihood has no curvature. This is that of a prior with an SD of 1.
_LEAST_CURVATURE = 1.0
_MOST_INFORMATION_LOST = 0.95  # in any direction of the coefficients, to the variances' being unknown


class Parameter(NamedTuple):
    """One parameter of a covariance term, taken as a shift of its values at every unit."""

    term: str
    position: int

    def shifted(self, values: Values, step: float) -> Values:
        changed = values[self.term].copy()
        changed[self.position] += step
        return values | {self.term: changed}


def joint_parameters(problem: Problem) -> list[Parameter]:
    """Those whose uncertainty widens the coefficients'. A Gaussian mean is orthogonal to its variances."""
    if problem.data.family.mean_is_orthogonal:
        return []
    terms = problem.structure.estimated_terms
    return [Parameter(term.name, k) for term in terms for k in range(term.n_parameters)]


def information_matrix(
    problem: Problem, values: Values, columns: np.ndarray, parameters: Sequence[Parameter]
) -> np.ndarray:
    """(p + k, p + k): for the coefficients of the (p, n) `columns`, and then for the k `parameters`.

    The coefficients' block is XᵀΣ⁻¹X, under the sites if the rows are not Gaussian. The other blocks are
    differences of the score.
    """
    covariance = problem.likelihood.copy().gaussian_at(values).covariance(values)
    no_gradient = np.zeros(problem.design.n_rows)
    of_coefficients = gram_matrix(columns, Objective(no_gradient, covariance.w, covariance.solve))
    if not parameters:
        return of_coefficients

    def score(at: Values) -> np.ndarray:
        gradient = problem.likelihood.copy().score(at).gradient
        of_parameters = [gradient[term][position].sum() for term, position in parameters]
        return np.concatenate([columns @ gradient[MEAN][0], of_parameters])

    falls = [score(each.shifted(values, -_STEP)) - score(each.shifted(values, _STEP)) for each in parameters]
    cross, of_parameters = np.split(np.array(falls) / (2 * _STEP), [len(columns)], axis=1)
    of_parameters = _positive_definite(of_coefficients, cross, (of_parameters + of_parameters.T) / 2)
    return np.block([[of_coefficients, cross.T], [cross, of_parameters]])


def _positive_definite(
    of_coefficients: np.ndarray, cross: np.ndarray, of_parameters: np.ndarray
) -> np.ndarray:
    """The parameters' block, raised where need be so that the whole matrix is safely positive definite."""
    explained = cross @ np.linalg.lstsq(of_coefficients, cross.T)[0] / _MOST_INFORMATION_LOST
    curvatures, directions = np.linalg.eigh(of_parameters - explained)
    return explained + (directions * np.maximum(curvatures, _LEAST_CURVATURE)) @ directions.T
