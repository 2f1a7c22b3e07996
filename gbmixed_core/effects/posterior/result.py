"""What a model keeps of the effect's regression: a function to add to f, its posterior and its usage."""

import numpy as np

from gbmixed_core.mixed.fitted import EffectPosterior
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.function import GAIN, SELECTIONS
from gbmixed_core.mixed.learners.gram import stable_inverse
from gbmixed_core.mixed.learners.terms import LEVEL, Factor, Term, Terms
from gbmixed_core.mixed.problem import FittedEffect, Problem

from .modifiers import Modifiers
from .regression import Regression

_NEGLIGIBLE_EIGENVALUE = 1e-6  # of the correlation matrix


def fitted_effect(
    problem: Problem,
    modifiers: Modifiers,
    regression: Regression,
    n_unshrunk: int,
    may_vary: bool,
    propensity: list[Function],
    n_extreme: int,
) -> FittedEffect:
    """Keep the regression's terms that have an arm, as a function to add to f and as an `EffectPosterior`.

    The first `n_unshrunk` are the arms' constants and courses.
    """
    posterior = regression.posterior
    has_arm = np.array([candidate.has_arm for candidate in regression.candidates])
    kept = np.flatnonzero(has_arm & (posterior.covariance.diagonal() > 0))
    arms = np.array([regression.candidates[k].arm for k in kept])
    terms = [modifiers.term(regression.candidates[k].product) for k in kept]
    mean, square = posterior.mean[kept], np.ix_(kept, kept)

    in_f = [Term((_arm_factor(problem, arm), *term.factors)) for arm, term in zip(arms, terms, strict=True)]
    gains = _gains(regression.gram[square], mean, n_unshrunk)
    # A category's levels, and the visits, are selected all together, which counts as once.
    is_added = np.array([modifiers.is_added(regression.candidates[k].product) for k in kept]) & (mean != 0)
    selections = posterior.inclusion[kept] / np.where(is_added, is_added.sum(), 1)
    usage = _usage(problem, in_f, selections, gains, n_unshrunk)
    coefficients: dict[Term, float] = {}
    for k in np.flatnonzero(mean):  # a level's term may stand twice, or only for its uncertainty
        coefficients[in_f[k]] = coefficients.get(in_f[k], 0.0) + float(mean[k])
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


def _gains(gram: np.ndarray, mean: np.ndarray, n_unshrunk: int) -> np.ndarray:
    """Each term's part of twice the log-likelihood: its covariance with the fit.

    A modifier is taken about the average effect. Otherwise one that weakens the effect would get no part.
    """
    first = slice(n_unshrunk)
    average = stable_inverse(gram[first, first]) @ gram[first] @ mean
    centred = np.concatenate([mean[first] - average, mean[n_unshrunk:]])
    return np.concatenate(
        [average * (gram[first, first] @ average), (centred * (gram @ centred))[n_unshrunk:]]
    )


def _usage(
    problem: Problem, terms: list[Term], selections: np.ndarray, gains: np.ndarray, n_unshrunk: int
) -> np.ndarray:
    """As `Function.usage`. The treatment has the gain of the unshrunk terms, and the modifiers the rest."""
    usage = np.zeros((2, len(problem.schema.columns)))
    for k, term in enumerate(terms):
        columns = [each.column for each in term.factors]
        credited = columns[:1] if k < n_unshrunk else columns[1:]
        np.add.at(usage[SELECTIONS], columns, selections[k])
        np.add.at(usage[GAIN], credited, gains[k] / len(credited))
    return usage.clip(0)
