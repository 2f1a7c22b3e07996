"""From a regression to what a model keeps of it: the effect's part of f, and its posterior."""

import numpy as np

from gbmixed_core.mixed.fitted import EffectPosterior
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.function import GAIN, SELECTIONS
from gbmixed_core.mixed.learners.terms import LEVEL, Factor, Term, Terms
from gbmixed_core.mixed.problem import FittedEffect, Problem

from .modifiers import Modifiers
from .regression import Regression

_NEGLIGIBLE_EIGENVALUE = 1e-6  # of the correlation matrix


def fitted_effect(
    problem: Problem,
    modifiers: Modifiers,
    regression: Regression,
    may_vary: bool,
    propensity: list[Function],
    n_extreme: int,
) -> FittedEffect:
    """Keep the regression's terms that have an arm, as a function to add to f and as an `EffectPosterior`."""
    posterior = regression.posterior
    has_arm = np.array([candidate.has_arm for candidate in regression.candidates])
    kept = np.flatnonzero(has_arm & (posterior.covariance.diagonal() > 0))
    arms = np.array([regression.candidates[k].arm for k in kept])
    terms = [modifiers.term(regression.candidates[k].product) for k in kept]
    mean, square = posterior.mean[kept], np.ix_(kept, kept)

    in_f = [Term((_arm_factor(problem, arm), *term.factors)) for arm, term in zip(arms, terms, strict=True)]
    gains = mean * (regression.gram[square] @ mean)
    # A category's levels are selected all together, which counts as once.
    is_level = np.array([modifiers.is_pooled_level(regression.candidates[k].product) for k in kept])
    selections = posterior.inclusion[kept] / np.where(is_level, is_level.sum(), 1)
    usage = _usage(problem, in_f, selections, gains)
    coefficients = dict.fromkeys(in_f, 0.0)
    for term, coefficient in zip(in_f, mean.tolist(), strict=True):  # a level's term may stand twice
        coefficients[term] += coefficient
    return FittedEffect(
        Function(0.0, Terms.of(coefficients), usage=usage),
        EffectPosterior(
            terms=Terms.listed(terms),
            arms=arms,
            covariance_root=covariance_root(posterior.covariance[square]),
            draws=posterior.draws[:, kept] if may_vary else np.zeros((0, len(kept))),
            n_clusters=problem.data.assignment.n_units,
            assigned_by=problem.data.assignment.units.group,
        ),
        propensity,
        n_extreme,
    )


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix that, times its transpose, is the covariance."""
    sds = np.sqrt(covariance.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    used = eigenvalues > _NEGLIGIBLE_EIGENVALUE
    return sds[:, None] * eigenvectors[:, used] * np.sqrt(eigenvalues[used])


def _arm_factor(problem: Problem, arm: int) -> Factor:
    """The arm's indicator, less 1 for the reference arm, so that the effect adds nothing to f there."""
    schema, arm_given = problem.schema, problem.data.clusters.x[problem.schema.treatment]
    assert schema.treatment is not None
    anchor = float(arm == schema.reference_arm)
    return Factor(schema.treatment, LEVEL, arm, arm, anchor, mean=float(np.mean(arm_given == arm)) - anchor)


def _usage(problem: Problem, terms: list[Term], selections: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """As `Function.usage`. The time since a cluster's start counts as the time."""
    schema = problem.schema
    usage = np.zeros((2, len(schema.columns)))
    for term, selected, gain in zip(terms, selections, gains, strict=True):
        for factor in term.factors:
            column = schema.time if factor.column == schema.start_column else factor.column
            usage[SELECTIONS, column] += selected
            usage[GAIN, column] += gain / len(term.factors)
    return usage.clip(0)
