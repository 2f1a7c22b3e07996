"""The coefficients of a linear mean in the user's units, with their standard errors, and the fit's AIC."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from gbmixed_core.mixed.learners import LinearLearner
from gbmixed_core.mixed.learners.linear import LinearBasis
from gbmixed_core.mixed.learners.terms import LEVEL, MISSING, RAMP, Factor, Term, term_values
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import (
    Parameter,
    information_matrix,
    is_crowded,
    joint_parameters,
    ridge_penalty,
)
from gbmixed_core.mixed.problem import Problem

from .linear_fit import is_linear_model
from .result import FitResult

_LINEAR_LEARNERS = {"none", "constant", "linear"}
_COLLINEAR = 1e-10  # an eigenvalue of the standardised columns' Gram matrix, relative to the largest
_ROUNDING = 1e-5  # of f in standardised units, and of a contrast relative to its length
_CUTPOINT_STEP = 1e-6


class Contrast(NamedTuple):
    """A coefficient as the user knows it: a constant plus a weighted sum of the fit's own coefficients."""

    term: str
    weights: np.ndarray
    constant: float = 0.0


def linear_inference(fit: FitResult, log_likelihood: float) -> dict[str, Any]:
    """`coefficients` and `aic`, each None where it has no meaning.

    A coefficient that the columns cannot tell from others has no estimate.
    """
    problem, learners = fit.problem, fit.choices[MEAN].learners
    not_linear = {"coefficients": None, "aic": None}
    if not _has_linear_mean(fit):
        return not_linear
    columns = None if "linear" in learners else ()
    basis = LinearLearner(problem.covariates(MEAN), columns=columns).basis
    if problem.effect is not None:  # whose offset took the treatment out of the mean's covariates
        basis = LinearLearner(problem.data.assignment.with_step_at_start(problem.data.row_covariates)).basis

    # The fit may be a sum of steps or an average of folds, so its coefficients are read off its values.
    f = fit.model.f(problem.data.clusters.x)
    coefficients, span = _projection(f, basis.values)
    if np.abs(f - coefficients @ basis.values).max() > _ROUNDING:
        return not_linear

    parameters = joint_parameters(problem)
    information = information_matrix(problem, fit.estimate.values, basis.values, parameters)
    slopes = np.arange(1, len(coefficients))
    information[slopes, slopes] += ridge_penalty(problem, columns)
    joint_span = scipy.linalg.block_diag(span, np.eye(len(parameters)))
    covariance = joint_span @ scipy.linalg.pinvh(joint_span.T @ information @ joint_span) @ joint_span.T
    estimates = np.append(coefficients, np.zeros(len(parameters)))  # a parameter is a shift from the fit

    contrasts = _contrasts(problem, basis, len(estimates))
    if problem.schema.description.family == "ordinal":
        contrasts[:1] = _thresholds(fit, contrasts[0], parameters)
    records = [_record(contrast, estimates, covariance, joint_span) for contrast in contrasts]
    n_of_variances = _n_variance_parameters(fit)
    if n_of_variances is None or is_crowded(problem, columns):
        return {"coefficients": records, "aic": None}
    return {"coefficients": records, "aic": 2 * (span.shape[1] + n_of_variances - log_likelihood)}


def _has_linear_mean(fit: FitResult) -> bool:
    """Whether f is linear as a whole, and fitted in full steps.

    Small steps that stop early shrink the coefficients, so that Wald's intervals would not cover.
    """
    params, effect = fit.problem.params, fit.problem.effect
    shares = (params.learning_rate, params.feature_fraction, params.cluster_fraction)
    takes_full_steps = is_linear_model(params) or (
        params.fisher and all(each in (None, 1) for each in shares)
    )
    effect_varies = effect is not None and effect.posterior.may_vary
    return _LINEAR_LEARNERS.issuperset(fit.choices[MEAN].learners) and takes_full_steps and not effect_varies


def _projection(f: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f's least-squares coefficients on (p, n) columns, and a (p, rank) basis of the estimable contrasts."""
    eigenvalues, directions = np.linalg.eigh(columns @ columns.T)
    is_spanned = eigenvalues > _COLLINEAR * eigenvalues[-1]
    span = directions[:, is_spanned]
    return span @ (span.T @ (columns @ f) / eigenvalues[is_spanned]), span


def _record(
    contrast: Contrast, estimates: np.ndarray, covariance: np.ndarray, span: np.ndarray
) -> dict[str, Any]:
    """The contrast's estimate and standard error, or None for both if it is not estimable."""
    weights = contrast.weights
    outside_span = np.linalg.norm(weights - span @ (span.T @ weights))
    if outside_span > _ROUNDING * np.linalg.norm(weights):
        return {"term": contrast.term, "estimate": None, "sd": None}
    estimate, variance = contrast.constant + weights @ estimates, weights @ covariance @ weights
    return {"term": contrast.term, "estimate": float(estimate), "sd": float(np.sqrt(max(variance, 0)))}


def _contrasts(problem: Problem, basis: LinearBasis, size: int) -> list[Contrast]:
    """The intercept, and then each feature's terms in the order of `features`, coded as R would code them.

    The intercept is f where each number is 0, each date is its column's `low`, each category is at its
    reference level, and the treatment has not started.
    """
    schema, scale = problem.schema, problem.scaling.scale
    steps = [
        step for _, step in problem.data.assignment.with_step_at_start(problem.data.row_covariates).steps
    ]
    kept = {k: term for k, term in enumerate(basis.terms) if term.factors and basis.is_kept[k]}
    factors = {k: term.factors[0] for k, term in kept.items() if term not in steps}
    intercept, others = np.eye(1, size)[0], []

    for name in schema.description.features or ():
        position = schema.positions[name]
        own = {k: each for k, each in factors.items() if each.column == position}
        at_reference, *changes = _column_contrasts(problem, position, own, size)
        intercept = intercept + at_reference.weights
        others += changes
    for k in sorted(kept.keys() - factors.keys()):
        if kept[k] == steps[0]:  # −1 before the start, and 0 after it
            intercept[k] = -1
            name = "after treatment_start" if schema.first_visit is None else "after the first visit"
        else:
            name = f"{schema.description.treatment}={schema.arms[int(kept[k].factors[0].low)]} × first visit"
        others.append(Contrast(name, np.eye(1, size, k)[0]))

    scaled = [each._replace(weights=scale * each.weights) for each in others]
    return [Contrast("intercept", scale * intercept, problem.scaling.centre), *scaled]


def _column_contrasts(
    problem: Problem, position: int, factors: dict[int, Factor], size: int
) -> Iterator[Contrast]:
    """What one column adds to f at its reference value, and then each of its terms.

    `factors` are the column's own, by their place in the basis.
    """
    column = problem.schema.columns[position]

    def basis_at(value: float) -> np.ndarray:
        row, x = np.zeros(size), np.full((len(problem.schema.columns), 1), float(value))
        row[list(factors)] = term_values([Term((factor,)) for factor in factors.values()], x)[:, 0]
        return row

    ramps = {k: factor for k, factor in factors.items() if factor.kind == RAMP}
    if column.kind == "category":
        reference, *levels = _levels_in_order(problem, position, factors)
        usual = basis_at(reference)
        yield Contrast(column.name, usual)
        for level in levels:
            yield Contrast(f"{column.name}={column.levels[level]}", basis_at(level) - usual)
    else:
        origin = (column.low or 0.0) if column.kind == "date" else 0.0
        usual = basis_at(next((ramp.anchor for ramp in ramps.values()), origin))  # at the mean
        yield Contrast(column.name, basis_at(origin))
        for k, ramp in ramps.items():
            yield Contrast(column.name, ramp.scale * np.eye(1, size, k)[0])
    if any(factor.kind == MISSING for factor in factors.values()):
        yield Contrast(f"{column.name} missing", basis_at(np.nan) - usual)


def _levels_in_order(problem: Problem, position: int, factors: dict[int, Factor]) -> list[int]:
    """The codes of a category's levels that have a coefficient. The reference comes first."""
    values = problem.data.clusters.x[position]
    commonest = int(np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=1).argmax())
    levels = {commonest, *(int(factor.low) for factor in factors.values() if factor.kind == LEVEL)}
    schema = problem.schema
    control = schema.reference_arm if position == schema.treatment and schema.has_control else None
    by_name = [level for level in schema.columns[position].codes_by_name if level in levels]
    return sorted(by_name, key=lambda level: level != control)


def _thresholds(fit: FitResult, intercept: Contrast, parameters: list[Parameter]) -> list[Contrast]:
    """As in R's clmm, each cutpoint less the intercept: logit P(y ≤ k) = threshold_k − (the other terms)."""
    model = fit.model
    assert model.cutpoints is not None
    slopes = np.zeros((len(model.cutpoints), len(intercept.weights)))
    for k, parameter in enumerate(parameters, start=len(intercept.weights) - len(parameters)):
        if parameter.term in model.constants:
            moved = model.family.cutpoints(parameter.shifted(model.constants, _CUTPOINT_STEP))
            slopes[:, k] = (moved - model.cutpoints) / _CUTPOINT_STEP
    names = [f"{low}|{high}" for low, high in pairwise(model.schema.target_column.levels)]
    return [
        Contrast(name, slope - intercept.weights, cutpoint - intercept.constant)
        for name, slope, cutpoint in zip(names, slopes, model.cutpoints.tolist(), strict=True)
    ]


def _n_variance_parameters(fit: FitResult) -> int | None:
    """None if a variance was boosted with trees or MARS, which have no count of parameters."""
    if not all(_LINEAR_LEARNERS.issuperset(choice.learners) for choice in fit.choices.values()):
        return None
    terms = fit.problem.structure.estimated_terms
    functions = [function for term in terms for function in fit.estimate[term.name].functions]
    return sum(1 + len(function.terms.weights) for function in functions)
