"""Covariance terms whose parameters are linear in the covariates, for a given mean."""

import numpy as np

from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.linear import LinearBasis, linear_basis, linear_function
from gbmixed_core.mixed.problem import Component, Estimate, Problem

from .optimiser import EXACT, Coefficient, apply_coefficients, level_coefficients, maximise, sizes_of_term

_TINY = 1e-300


def fit_linear_variances(problem: Problem, estimate: Estimate) -> Estimate:
    """Terms whose learner is "linear" get an intercept and slopes, and the others an intercept."""
    values, likelihood = estimate.values, problem.likelihood
    bases = {term.name: _basis(problem, term.name) for term in problem.structure.estimated_terms}
    coefficients = []
    for term in problem.structure.estimated_terms:
        for intercept in level_coefficients(term, problem.design, values):
            slopes = [Coefficient(term.name, intercept.basis * x) for x in bases[term.name].values[1:]]
            coefficients += [intercept, *slopes]

    sizes = maximise(likelihood, values, coefficients, None, EXACT)
    fitted_values = apply_coefficients(values, coefficients, sizes)
    gain = 2 * (likelihood.by_cluster(fitted_values) - likelihood.by_cluster(values)).sum()

    components = {}
    for name, basis in bases.items():
        steps = sizes_of_term(name, coefficients, sizes).reshape(-1, len(basis.terms))  # by parameter
        functions = tuple(
            Function.sum([function, linear_function(basis, step, _usage(problem, basis, step, gain))])
            for function, step in zip(estimate[name].functions, steps, strict=True)
        )
        components[name] = Component(functions, fitted_values[name])
    return estimate.updated(components)


def _basis(problem: Problem, term: str) -> LinearBasis:
    covariates = problem.covariates(term)
    columns = tuple(covariates.columns.tolist()) if problem.params.learner(term) == "linear" else ()
    bounded = True  # so that a variance cannot grow without end beyond the training range
    return covariates.cached(linear_basis, columns, bounded)


def _usage(problem: Problem, basis: LinearBasis, step: np.ndarray, gain: float) -> np.ndarray:
    """As in `Function.usage`. The gain is shared by the squares of the standardised slopes."""
    n_columns, columns, squares = len(problem.schema.columns), basis.columns[1:], step[1:] ** 2
    shares = squares / max(squares.sum(), _TINY)
    selections = np.bincount(columns, minlength=n_columns)
    gains = np.bincount(columns, max(gain, 0) * shares, n_columns)
    return np.array([selections, gains])
