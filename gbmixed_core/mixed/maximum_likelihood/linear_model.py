"""The linear mixed model. `columns` are those of its mean, and None stands for every feature."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.linear import LinearBasis, linear_basis, linear_function
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Component, Estimate, Problem, TraceLine, trace_line_of

from .constant_covariance import fit_covariance, moment_estimate, refit_covariance
from .least_squares import least_squares_mean
from .optimiser import (
    EXACT,
    ROUGH,
    Coefficient,
    apply_coefficients,
    level_coefficients,
    maximise,
    sizes_of_term,
)

_MAX_ROUNDS = 50
_WITH_LARGE_SOLVES = 3e-3  # standard errors, which leaves about 1e-5 of log-likelihood
_MIN_GAIN_IN_TOLERANCES = 10  # of log-likelihood, for one more round

_TINY = 1e-300


def rough_linear_model(problem: Problem, columns: Sequence[int] | None) -> Estimate:
    """A linear mixed model with constant variances, fitted from a fresh start to a loose tolerance."""
    first_guess = moment_estimate(problem, Component.zero_mean(problem))
    # Any reweighting starts from the responses themselves, as that of a generalised linear model does.
    first_guess = first_guess.with_mean(first_guess[MEAN]._replace(values=problem.design.y[None]))
    start = fit_covariance(problem, least_squares_mean(problem, first_guess, columns))
    estimate, _ = _alternate(problem, start, columns, partial(refit_covariance, tolerance=ROUGH), ROUGH)
    return estimate


def fit_linear_model(
    problem: Problem, start: Estimate, columns: Sequence[int] | None
) -> tuple[Estimate, list[TraceLine]]:
    """The maximum likelihood. A covariance term whose learner is "linear" gets slopes too."""
    tolerance = _WITH_LARGE_SOLVES if problem.data.has_large_solves else EXACT
    estimate, trace = _alternate(
        problem, start, columns, partial(refit_covariance, tolerance=tolerance), tolerance
    )
    if any(problem.params.learner(name) == "linear" for name in problem.structure.terms):
        estimate, further_trace = _alternate(problem, estimate, columns, _fit_linear_variances, EXACT)
        trace += further_trace[1:]
    return estimate, trace


def means_by_fold(problem: Problem, estimate: Estimate, columns: Sequence[int] | None) -> list[Component]:
    """The mean without each fold's held rows. The few variance parameters are not refitted."""
    return [least_squares_mean(problem, estimate, columns, fold.train) for fold in problem.data.folds]


def _alternate(
    problem: Problem,
    estimate: Estimate,
    columns: Sequence[int] | None,
    refit_variances: Callable[[Problem, Estimate], Estimate],
    tolerance: float,
) -> tuple[Estimate, list[TraceLine]]:
    """The mean and the variances in turn. They are nearly orthogonal, so a few rounds do."""
    trace = [trace_line_of(problem, estimate, "likelihood")]
    for _ in range(_MAX_ROUNDS):
        estimate = estimate.with_mean(least_squares_mean(problem, estimate, columns))
        estimate = refit_variances(problem, estimate)
        trace.append(trace_line_of(problem, estimate, "likelihood"))
        problem.progress.report("linear mixed model")
        gain = (trace[-1].log_likelihood - trace[-2].log_likelihood) * problem.design.n_rows
        if gain < _MIN_GAIN_IN_TOLERANCES * tolerance:
            break
    return estimate, trace


def _fit_linear_variances(problem: Problem, estimate: Estimate) -> Estimate:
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
