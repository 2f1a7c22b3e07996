"""The linear mixed model, run to its maximum likelihood: `variant="lmm"`, and every other fit's yardstick."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.learners import Function
from gbmixed_core.learners.linear import LinearBasis, linear_basis, linear_function
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, log_likelihood
from gbmixed_core.model import Functions

from .covariance import first_guess, fit_covariance, refit_covariance
from .estimate import Choice, Estimate, Outcome, Part, Round, carried_to, functions_of, values_of
from .least_squares import least_squares_mean, ridge
from .maximum import EXACT, ROUGH, Direction, constant_directions, maximise, moved, variance_components
from .problem import Problem
from .structure import choose_structure
from .trace import snapshot

_MAX_ROUNDS = 50


def fit_linear_model(options: list[Problem]) -> Outcome:
    params, problem = options[0].params, options[-1]
    columns = None if params.learner(MEAN) == "linear" else ()
    estimate = rough_fit(problem.sample, columns)
    if len(options) > 1:
        problem, estimate = choose_structure(
            options, estimate[MEAN], columns, forecast=params.patience is not None
        )
    estimate, trace = _alternate(problem, carried_to(problem, estimate), columns, EXACT)
    if sloped := [
        component for component in (RANDOM_EFFECT, RESIDUAL) if params.learner(component) == "linear"
    ]:
        estimate, further = _alternate(problem, estimate, columns, EXACT, sloped)
        trace += further[1:]
    choices = {c: Choice([params.learner(c)], len(trace) - 1) for c in (MEAN, RANDOM_EFFECT, RESIDUAL)}
    by_fold = () if params.patience is None else refit_by_fold(problem, estimate, columns)
    warnings = []
    if ridge(problem, columns):
        warnings.append(
            "There are under two rows for each coefficient, so the slopes were shrunk towards zero."
        )
    return Outcome(problem, estimate, choices, trace, by_fold, warnings)


def rough_fit(problem: Problem, columns: Sequence[int] | None) -> Estimate:
    """A mean that is linear in these columns (None for all), with constant variances."""
    flat = first_guess(problem, Part.constant([0], problem.units(MEAN)))
    estimate = fit_covariance(problem, least_squares_mean(problem, flat, columns))
    return _alternate(problem, estimate, columns, ROUGH)[0]


def refit_by_fold(problem: Problem, estimate: Estimate, columns: Sequence[int] | None) -> list[Functions]:
    """The slopes of the mean without each fold's rows. The few variance parameters are not refitted."""
    means = (least_squares_mean(problem, estimate, columns, fold.train) for fold in problem.data.folds)
    return [functions_of({**estimate, MEAN: mean}) for mean in means]


def _alternate(
    problem: Problem,
    estimate: Estimate,
    columns: Sequence[int] | None,
    tolerance: float,
    sloped: Sequence[str] = (),
) -> tuple[Estimate, list[Round]]:
    """The mean and the variances in turn. They are nearly orthogonal, so a few rounds do."""
    trace = [snapshot(problem, estimate, "likelihood")]
    for _ in range(_MAX_ROUNDS):
        estimate = {**estimate, MEAN: least_squares_mean(problem, estimate, columns)}
        if sloped:
            estimate = _fit_variance_slopes(problem, estimate, sloped)
        else:
            estimate = refit_covariance(problem, estimate, tolerance=tolerance)
        trace.append(snapshot(problem, estimate, "likelihood"))
        problem.progress(0.0, "linear mixed model")
        if (trace[-1].log_likelihood - trace[-2].log_likelihood) * problem.units(MEAN) < 10 * tolerance:
            break
    return estimate, trace


def _fit_variance_slopes(problem: Problem, estimate: Estimate, sloped: Sequence[str]) -> Estimate:
    """The components in `sloped` are linear in their covariates, and the others constant."""
    values, bases, directions = values_of(estimate), {}, []
    for component in variance_components(problem):
        covariates = problem.data.covariates(component)
        columns = tuple(covariates.columns.tolist()) if component in sloped else ()
        bases[component] = basis = covariates.form(linear_basis, columns, True)
        for constant in constant_directions(problem, values, [component]):
            directions += [
                constant,
                *(Direction(component, constant.shape * row) for row in basis.values[1:]),
            ]
    found = maximise(problem.design, values, directions, None, EXACT)
    after, fitted = moved(values, directions, found), dict(estimate)
    gain = 2 * (log_likelihood(problem.design, after) - log_likelihood(problem.design, values)).sum()
    for component, basis in bases.items():
        steps = found[[direction.component == component for direction in directions]].reshape(
            -1, len(basis.terms)
        )
        added = [linear_function(basis, step, _usage(problem, basis, step, gain)) for step in steps]
        sums = zip(estimate[component].functions, added, strict=True)
        fitted[component] = Part(
            tuple(Function.blend((1, f) for f in pair) for pair in sums), after[component]
        )
    return fitted


def _usage(problem: Problem, basis: LinearBasis, step: np.ndarray, gain: float) -> np.ndarray:
    """The gain is shared by the squares of the standardised slopes."""
    size, columns, squares = len(problem.data.clusters.x), basis.columns[1:], step[1:] ** 2
    shares = squares / max(squares.sum(), 1e-300)
    return np.array([np.bincount(columns, minlength=size), np.bincount(columns, max(gain, 0) * shares, size)])
