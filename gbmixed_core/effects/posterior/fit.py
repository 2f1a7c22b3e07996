"""The effect model: τ(x) for each arm, as an average over small regressions, fitted before the mean."""

import math
from collections import defaultdict
from itertools import compress

import numpy as np

from gbmixed_core.effects.propensity import fit_propensity
from gbmixed_core.mixed.fitted import as_treated
from gbmixed_core.mixed.learners import Covariates, Objective
from gbmixed_core.mixed.learners.covariates import information_shares
from gbmixed_core.mixed.learners.mars.basis import Basis
from gbmixed_core.mixed.learners.terms import Term, term_values
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT
from gbmixed_core.mixed.problem import FittedEffect, Problem
from gbmixed_core.mixed.selection import Pilot

from .adjustment import Adjustment, adjustment_columns
from .antedependence import Antedependence
from .candidates import NO_ARM, STARTED, Candidate, CandidateSearch, Rivals
from .course import Course
from .levels import with_level_effects
from .modifiers import Modifiers
from .regression import Regression, RegressionInputs, regress
from .result import fitted_effect
from .robustness import (
    ScoreUnits,
    Weighting,
    downweight_extremes,
    sandwich_ratio,
    score_ratio,
    score_units,
    weighted_objective,
)
from .unshrunk import UnshrunkTerms

_MAX_ROUNDS = 4
_FOUND = 0.3  # the expected number of terms from a set of rivals, above which the search goes on from them
_CLEAR_GAIN = 25  # twice the log-likelihood, for a pilot's term to be adjusted for without question
# The least that a term may rest on: so many clusters' worth of rows, or in a small study a share of all.
_MIN_CLUSTERS, _MIN_ROWS, _MAX_SHARE_OF_ROWS = 5, 20, 0.1
_WIDEST_SITE_VARIANCE = 4.0  # that of an even chance. An effect is no larger because its event is rare
_EXTREME_WEIGHT = 0.5  # below which a cluster is reported


def fit_effect(pilot: Pilot, score: np.ndarray | None = None) -> FittedEffect:
    """Fit the effect model by Bayesian model averaging, under the pilot's covariance.

    Each round draws candidates about the terms found so far, and averages over models made of them. The
    search ends once a round finds no new covariates that modify the effect.

    A prognostic `score`, with a value for each row of the subsample, is adjusted for too.
    """
    problem = pilot.problem.subsample
    course = _course(problem)
    if course is not None and not _variances_clearly_vary(pilot):
        pilot = pilot._replace(weighting=pilot.constant)
    problem = problem.linearised(pilot.weighting.values)
    pilot = pilot._replace(problem=problem)
    problem.progress.report("effect")
    objective = weighted_objective(problem, Weighting(pilot.weighting, np.ones(problem.design.n_clusters)))
    search = _candidate_search(problem, pilot, objective)
    unshrunk = UnshrunkTerms.of(problem, search, course)
    propensity = problem.data.cached(fit_propensity)
    prognostic, found = _terms_of_pilot(pilot, search, objective, _may_vary(problem))
    if score is not None:
        prognostic = np.concatenate([prognostic, score[None]])
    arms = search.values(list(unshrunk.constants))
    adjustment = adjustment_columns(
        problem, objective, arms, prognostic, search.values(found), propensity, course
    )
    if course is not None and found:  # which may leave nothing to a term in the time alone
        basis = search.basis(objective, np.concatenate([adjustment.always, search.values(unshrunk.all)]), [])
        found = list(compress(found, basis.gains(search.values(found)) > 0))

    explored: set[Rivals] = set()
    overdispersion = 1.0
    for _ in range(_MAX_ROUNDS):
        inputs, weighting = _inputs(pilot, search, adjustment, unshrunk, found, overdispersion)
        regression = regress(search, inputs)
        search.modifiers.forget_values()
        explored |= {each.rivals for each in found}
        found, overdispersion = _found_terms(regression, inputs), inputs.overdispersion
        if {each.rivals for each in found if each.has_arm} <= explored:
            break
    if _may_vary(problem):
        regression = with_level_effects(score_units(problem, weighting.estimate), search, inputs, regression)
    regression = unshrunk.continued(regression, search)
    n_extreme = int(np.sum(weighting.weights < _EXTREME_WEIGHT))
    return fitted_effect(
        problem, search.modifiers, regression, len(unshrunk.all), _may_vary(problem), propensity, n_extreme
    )


def has_course(problem: Problem) -> bool:
    return _course(problem) is not None


def _course(problem: Problem) -> Course | None:
    return Course.of(problem.data.assignment) if _may_vary(problem) else None


def _may_vary(problem: Problem) -> bool:
    return problem.params.learner(MEAN) != "linear"


def _variances_clearly_vary(pilot: Pilot) -> bool:
    """Weights that were picked by chance add noise to an effect, and its variance would not show that."""
    log_likelihood = pilot.problem.subsample.likelihood.total
    return log_likelihood(pilot.weighting.values) - log_likelihood(pilot.constant.values) > _CLEAR_GAIN


def _inputs(
    pilot: Pilot,
    search: CandidateSearch,
    adjustment: Adjustment,
    unshrunk: UnshrunkTerms,
    found: list[Candidate],
    least_overdispersion: float,
) -> tuple[RegressionInputs, Weighting]:
    """Weight the clusters by the fit with the terms `found` so far, and propose candidates about those."""
    problem = pilot.problem
    fixed = np.concatenate([adjustment.always, search.values(unshrunk.all)])
    columns = np.concatenate([fixed, search.values(found), adjustment.implied])

    weighting = downweight_extremes(problem, pilot.weighting, columns)
    if unshrunk.course is not None and problem.data.family.adds_noise:
        hats, objective = unshrunk.course.hats(), weighted_objective(problem, weighting)
        y = problem.likelihood.gaussian_at(weighting.estimate.values).y
        by_visit = Antedependence.fit(problem.data.clusters, hats, objective, y, columns)
        weighting = weighting._replace(by_visit=by_visit)
    of_arms = np.arange(len(adjustment.always), len(fixed))
    units = score_units(problem, weighting.estimate)
    dispersion = sandwich_ratio(units, weighted_objective(problem, weighting), columns, of_arms)
    objective = weighted_objective(problem, weighting, dispersion)
    basis = search.basis(objective, fixed, found)
    inputs = RegressionInputs(
        objective,
        adjustment,
        always=dict.fromkeys(unshrunk.all, problem.data.family.rules.effect_prior_sd),
        priors=search.propose(basis, found) if _may_vary(problem) and search.modifiers.slots else {},
        start=found,
        spread=_spread(problem, weighting, basis),
        overdispersion=max(least_overdispersion, _overdispersion(units, search, objective, fixed, found)),
    )
    return inputs, weighting


def _candidate_search(problem: Problem, pilot: Pilot, objective: Objective) -> CandidateSearch:
    """Set up the search over every feature but the treatment.

    An effect may vary with the time, and the time since the start, even if f has neither as a feature.
    """
    schema, assignment, design = problem.schema, problem.data.assignment, problem.design
    covariates = problem.data.covariates_but_treatment
    if not set(schema.clocks) <= set(covariates.columns.tolist()):
        columns = np.union1d(covariates.columns, schema.clocks)
        trends = (*covariates.trends, *schema.clocks)
        covariates = Covariates(
            as_treated(schema, covariates.x), columns, schema.n_levels, covariates.clusters, trends
        )
    gains = pilot.constant[MEAN].functions[0].gains(len(schema.columns))
    modifiers = Modifiers(covariates, schema.clocks, prognostic=np.flatnonzero(gains).tolist())

    active_rows = {NO_ARM: np.ones(design.n_rows, bool), **dict(enumerate(assignment.indicators))}
    if assignment.at_first_visit:  # which may be treated, and so has the other terms beside its own
        active_rows |= {
            arm: problem.data.clusters.x[schema.treatment] == arm for arm in range(len(schema.arms))
        }
    elif assignment.has_common_baseline:
        active_rows[STARTED] = assignment.started
    usual_span = max(_MIN_ROWS, _MIN_CLUSTERS * design.n_rows / design.n_clusters)
    min_span = min(max(usual_span, _MIN_ROWS * problem.data.sparsity), _MAX_SHARE_OF_ROWS * design.n_rows)
    slot_shares = information_shares(modifiers.dictionary.codes, objective)
    return CandidateSearch(modifiers, active_rows, min_span, slot_shares)


def _terms_of_pilot(
    pilot: Pilot, search: CandidateSearch, objective: Objective, may_vary: bool
) -> tuple[np.ndarray, list[Candidate]]:
    """Split the pilot's terms: the values of those that clearly sway the response, and first candidates."""
    problem = pilot.problem
    treatment, covariates = problem.schema.treatment, problem.covariates(MEAN)
    steps = [step.factors for _, step in covariates.steps]  # which are always adjusted for
    terms = [term for term, _ in pilot.constant[MEAN].functions[0].terms.items() if term.factors not in steps]
    values = term_values([Term(()), *terms], covariates.x)
    gains = Basis.of(objective, [], values).losses()[1:]

    prognostic, found = [], []
    for term, row, gain in zip(terms, values[1:], gains, strict=True):
        arms = [int(factor.low) for factor in term.factors if factor.column == treatment]
        others = [factor for factor in term.factors if factor.column != treatment]
        if not arms and (gain > _CLEAR_GAIN or not may_vary):
            prognostic.append(row)
        elif others and may_vary:
            found.append(Candidate(arms[0] if arms else NO_ARM, search.modifiers.product(others)))
    found = [each for each in dict.fromkeys(found) if search.is_supported(each)]
    return np.array(prognostic).reshape(-1, values.shape[1]), found


def _overdispersion(
    units: ScoreUnits,
    search: CandidateSearch,
    objective: Objective,
    fixed: np.ndarray,
    found: list[Candidate],
) -> float:
    """The factor by which the model overstates the evidence that the effect varies as was `found`.

    It is the `score_ratio` of those terms, given the same terms without an arm.
    """
    modifying = [each for each in found if each.has_arm]
    if not modifying:
        return 1.0
    armless = [Candidate(NO_ARM, each.product) if each.has_arm else each for each in found]
    adjusted = np.concatenate([fixed, search.values(list(dict.fromkeys(armless)))])
    return score_ratio(units, objective, adjusted, search.values(modifying))


def _spread(problem: Problem, weighting: Weighting, basis: Basis) -> float:
    """The SD of the rows about the fit, those of extreme clusters aside.

    Where Gaussian sites stand in for the rows, a few lie very far out with next to no weight. So it is then
    worked out from their precisions.
    """
    if not problem.is_gaussian:
        values = weighting.estimate.values
        within = 1 / problem.likelihood.gaussian_at(values).covariance(values).diagonal.mean()
        intercept = np.eye(problem.scaling.n_effects)[0]
        between = problem.structure.random_effect.mean_variance(values[RANDOM_EFFECT], intercept)
        return float(np.sqrt(min(within, _WIDEST_SITE_VARIANCE) + between))
    residuals = problem.likelihood.residuals(basis.coefficients @ basis.values)
    return float(residuals[weighting.weights[problem.design.cluster] == 1].std())


def _found_terms(regression: Regression, inputs: RegressionInputs) -> list[Candidate]:
    """The likeliest terms of each set of rivals, as many as the model is expected to hold."""
    by_rivals = defaultdict(list)
    for candidate, chance in zip(regression.candidates, regression.posterior.inclusion.tolist(), strict=True):
        if candidate not in inputs.always:
            by_rivals[candidate.rivals].append((chance, candidate))
    found = []
    for members in by_rivals.values():
        n_expected = sum(chance for chance, _ in members)
        found += [each for _, each in sorted(members, reverse=True)[: math.ceil(n_expected - _FOUND)]]
    return found
