"""The uncertainty of an effect that is a coefficient of a linear mixed model, and a check on its bias."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.findings import Finding, repaired
from gbmixed_core.mixed.fitted import EffectPosterior
from gbmixed_core.mixed.learners import Function, LinearLearner, Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.mixed.learners.terms import Term, Terms
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import ridge_penalty
from gbmixed_core.mixed.problem import Estimate, Problem

from .adjustment import arm_shares, assignment_columns, group_shares
from .result import covariance_root
from .robustness import Weighting, sandwich_ratio, score_units, weighted_objective

_VAGUE_PRECISION = 1e-6  # leaves a huge, finite variance to an arm that the other columns determine
_CLEAR_GAP = 3  # standard errors


def linear_effect(
    problem: Problem, estimate: Estimate, propensity: Sequence[Function]
) -> tuple[EffectPosterior, list[Finding]]:
    """The posterior of a linear model's treatment coefficients, and any warning of their bias.

    The covariance is that of generalised least squares, widened if the cluster-robust one is larger.

    As in Hausman's test, the estimate is compared with one that is adjusted for how the arms were given. A
    gap that chance cannot explain is a bias, and is added to the uncertainty.
    """
    basis = LinearLearner(problem.covariates(MEAN)).basis
    of_arms = np.flatnonzero(basis.columns == problem.schema.treatment)
    indicators = [basis.terms[k].factors[0] for k in of_arms]
    objective = weighted_objective(problem, Weighting(estimate, np.ones(problem.design.n_clusters)))
    precisions = np.where(basis.columns >= 0, ridge_penalty(problem, None), 0.0)
    if problem.is_gaussian:
        precisions[of_arms] = _VAGUE_PRECISION
    dispersion = sandwich_ratio(score_units(problem, estimate), objective, basis.values, of_arms)
    further = np.concatenate(
        [assignment_columns(problem, propensity), arm_shares(problem), group_shares(problem)]
    )

    plain, covariance = _least_squares(objective, basis.values, precisions, of_arms)
    adjusted, adjusted_covariance = plain, covariance
    if len(further):
        columns = np.concatenate([basis.values, further])
        adjusted, adjusted_covariance = _least_squares(objective, columns, precisions, of_arms)
    variance, gap_variance = covariance.diagonal(), (adjusted_covariance - covariance).diagonal()
    is_biased = (adjusted - plain) ** 2 > dispersion * np.maximum(_CLEAR_GAP**2 * gap_variance, variance)
    bias = np.where(is_biased, plain - adjusted, 0.0)

    scales = np.array([factor.scale for factor in indicators])
    posterior = EffectPosterior(
        terms=Terms.listed([Term(basis.terms[k].factors[1:]) for k in of_arms]),
        arms=np.array([int(factor.low) for factor in indicators], np.int64),
        covariance_root=scales[:, None] * covariance_root(dispersion * covariance + np.diag(bias**2)),
        draws=np.zeros((0, len(indicators))),
        n_clusters=problem.data.assignment.n_units,
        assigned_by=problem.data.assignment.units.group,
    )
    largest_bias = problem.scaling.scale * np.abs(scales * bias).max(initial=0)
    return posterior, [_bias_finding(largest_bias)] if largest_bias else []


def _least_squares(
    objective: Objective, columns: np.ndarray, precisions: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `wanted` coefficients and their covariance. `precisions` are the priors' on the first columns."""
    gram = gram_matrix(columns, objective)
    gram[np.diag_indices(len(precisions))] += precisions
    inverse = stable_inverse(gram)
    return inverse[wanted] @ (columns @ objective.gradient), inverse[np.ix_(wanted, wanted)]


def _bias_finding(bias: float) -> Finding:
    words = (
        "This linear model's effect is biased by about {bias}: it moves that far once adjusted for the "
        "period, for who was likely to be treated, and for how often each cluster was. Its intervals were "
        "widened to match. The default parameters make those adjustments."
    )
    return repaired("linear_effect_biased", words, bias=f"{bias:.2g}")
