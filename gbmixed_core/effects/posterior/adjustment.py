"""What the comparison of the arms is adjusted for, so that a confounder is not taken for an effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gbmixed_core.mixed.learners import Function, LinearLearner, Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.mixed.learners.mars.basis import Basis
from gbmixed_core.mixed.problem import Problem, Units

from .course import Course

_MAX_TIME_KNOTS, _CLUSTERS_PER_KNOT = 12, 10
_UNITS_PER_LINEAR_TERM = 3
_CLEAR_EXCESS = 3  # standard deviations of a chi-squared, above its mean
_FEW_TERMS = 3  # so many are left to the candidates
_KNOTS_OF_SLOPES = 5
_MOST_SLOPES, _CLUSTERS_PER_SLOPE = 12, 6  # that change with the visit
_TINY = 1e-300
_MIN_SWITCHING_CLUSTERS, _MIN_SWITCHING_SHARE = 3, 0.1
_AMPLE_WITHIN_SHARE = 1 / 3  # of the information on the effect
_NEARLY_ALL = 0.8  # likewise
# A difference between the arms at baseline is subtracted only if it is far too large for chance, at over
# three standard errors. One of chance fades, and the regression on the baseline allows for it already.
_ODDS_OF_BASELINE_DIFFERENCE = 0.2


class Adjustment(NamedTuple):
    """The columns that the effect is adjusted for. Each set is (columns, n)."""

    always: np.ndarray
    if_needed: np.ndarray  # the posterior decides whether these are adjusted for
    relative_odds: np.ndarray  # (columns,): of each of those, a priori
    # Adjusting for these too would not move a visit's effect, so what they explain is no part of its error.
    implied: np.ndarray


def adjustment_columns(
    problem: Problem,
    objective: Objective,
    arms: np.ndarray,
    prognostic: np.ndarray,
    tentative: np.ndarray,
    propensity: Sequence[Function],
    course: Course | None,
) -> Adjustment:
    """Choose the columns to adjust for: predictors of the response, and what went with the arm.

    `arms` are the indicators of all arms but the reference, `prognostic` are terms that clearly sway the
    response, and `tentative` the pilot's other terms. Each is (columns, n).

    The estimate is right if the adjustment models the response, and close to right if the propensity is.
    """
    clusters, assignment = problem.data.clusters, problem.data.assignment
    always = np.concatenate(
        [np.ones((1, len(clusters.y))), prognostic, assignment_columns(problem, propensity)]
    )
    features = _linear_features(problem)
    linear = _linear_adjustment(objective, always, features, arms, tentative) if len(features) else features
    always, implied = np.concatenate([always, linear]), features[:0]
    if course is not None:
        most = min(_MOST_SLOPES, problem.design.n_clusters / _CLUSTERS_PER_SLOPE)
        kinds = prognostic, _propensity_columns(problem, propensity), linear
        slopes = [each if len(each) <= most else _fitted_part(objective, each, course) for each in kinds]
        always = np.concatenate([always, course.hats(), _by_visit(course, np.concatenate(slopes))])
        if len(linear) < len(features) <= most:
            implied = np.concatenate([features, _by_visit(course, features)])

    shares, if_needed = arm_shares(problem), group_shares(problem)
    if len(if_needed) and _information_kept(objective, always, if_needed, arms) > _NEARLY_ALL:
        always, if_needed = np.concatenate([always, if_needed]), if_needed[:0]
    if len(shares) and _information_kept(objective, always, shares, arms) > _AMPLE_WITHIN_SHARE:
        return Adjustment(np.concatenate([always, shares]), if_needed, np.ones(len(if_needed)), implied)
    odds = 1.0
    if assignment.has_common_baseline and not assignment.at_first_visit:
        shares, odds = _shares_of_compared_rows(problem, assignment.units), _ODDS_OF_BASELINE_DIFFERENCE
    relative_odds = np.repeat([odds, 1.0], [len(shares), len(if_needed)])
    return Adjustment(always, np.concatenate([shares, if_needed]), relative_odds, implied)


def assignment_columns(problem: Problem, propensity: Sequence[Function]) -> np.ndarray:
    """What a row's arm went with: the time, the start of treatment, and the propensity score."""
    assignment = problem.data.assignment
    columns = [_time_trend(problem)]
    if assignment.has_common_baseline:
        columns.append(assignment.started[None])
    # A first visit with its own effect needs its own adjustment, or its confounding would pass to the others.
    periods = np.array([assignment.compared, *[~assignment.compared] * bool(assignment.at_first_visit)])
    return np.concatenate([*columns, *(each * periods for each in _propensity_columns(problem, propensity))])


def _propensity_columns(problem: Problem, propensity: Sequence[Function]) -> np.ndarray:
    x = problem.data.clusters.x
    chances = [expit(log_odds(x)) for log_odds in propensity[1:] if not log_odds.is_constant]
    return np.array(chances).reshape(-1, x.shape[1])


def _by_visit(course: Course, columns: np.ndarray) -> np.ndarray:
    """What lets the slope on each of these columns change from the first visit to each later one."""
    return (columns[:, None] * course.hats(_KNOTS_OF_SLOPES)[1:]).reshape(-1, columns.shape[1])


def _fitted_part(objective: Objective, columns: np.ndarray, course: Course) -> np.ndarray:
    """(1, n): what these columns add to a fit with a mean for each visit."""
    coefficients = Basis.of(objective, [], np.concatenate([columns, course.hats()])).coefficients
    return (coefficients[: len(columns)] @ columns)[None]


def arm_shares(problem: Problem) -> np.ndarray:
    """(arms − 1, n): the share of each arm among the rows of each row's unit, which is Mundlak's device.

    Given those shares, only a unit's own changes of arm tell the effect. There are no such columns unless
    many of the units that were given the arms change arm.
    """
    assignment, units = problem.data.assignment, problem.data.assignment.units
    if assignment.n_switching < max(_MIN_SWITCHING_CLUSTERS, _MIN_SWITCHING_SHARE * len(units)):
        return np.zeros((0, len(units.index)))
    given = np.delete(assignment.rows_by_unit, problem.schema.reference_arm, axis=0)
    return units.to_rows(given / units.sizes)


def group_shares(problem: Problem) -> np.ndarray:
    """The arms' shares at each row's level of each group, where it was clusters that were given the arms.

    A site that treats more of its patients may differ in other ways too.
    """
    clusters = problem.data.clusters
    groups = range(len(clusters.schema.groups)) if problem.data.assignment.units.group is None else ()
    shares = [_shares_of_compared_rows(problem, Units.of(clusters, group)) for group in groups]
    return np.concatenate([np.zeros((0, len(clusters.y))), *shares])


def _shares_of_compared_rows(problem: Problem, units: Units) -> np.ndarray:
    n_rows = units.sums(problem.data.assignment.indicators)
    given = np.delete(n_rows, problem.schema.reference_arm, axis=0)
    return units.to_rows(given / np.maximum(n_rows.sum(axis=0), 1))


def _time_trend(problem: Problem) -> np.ndarray:
    """A broken line in time, where the arm changes with it: at each visit time, or at quantiles."""
    clusters, assignment, time = problem.data.clusters, problem.data.assignment, problem.schema.time
    if time is None or not (assignment.has_common_baseline or assignment.n_switching):
        return np.zeros((0, len(clusters.y)))
    times = clusters.x[time]
    knots = np.unique(times)
    if len(knots) > _MAX_TIME_KNOTS:
        n_knots = min(_MAX_TIME_KNOTS, 2 + len(clusters.ids) // _CLUSTERS_PER_KNOT)
        knots = np.unique(np.quantile(times, np.linspace(0, 1, n_knots)))
    return ((times - knots[:-1, None]) / np.diff(knots)[:, None]).clip(0, 1)


def _linear_features(problem: Problem) -> np.ndarray:
    """The features' columns in a linear model; none if they are too many for the clusters."""
    design, schema, assignment = problem.design, problem.schema, problem.data.assignment
    features = [column for column in schema.features.tolist() if column != schema.treatment]
    basis = LinearLearner(problem.data.row_covariates, columns=features).basis
    linear = _within_units(problem, basis.values[1:])  # the first is the intercept
    n_units = max(design.n_clusters, assignment.n_switching * design.n_rows // len(assignment.units))
    return linear if len(linear) <= n_units / _UNITS_PER_LINEAR_TERM else linear[:0]


def _linear_adjustment(
    objective: Objective, adjusted: np.ndarray, linear: np.ndarray, arms: np.ndarray, tentative: np.ndarray
) -> np.ndarray:
    """Columns that adjust for the `linear` ones.

    They guard against many weak confounders, of which none would be selected. If many features together sway
    the response, each is a column. Otherwise each arm's linear prediction from them is one, which gives the
    same average effect, and leaves more information on how the effect varies.
    """
    values = np.concatenate([adjusted, linear, arms, tentative])
    gram, scores = gram_matrix(values, objective), values @ objective.gradient
    n_without_arms = len(adjusted) + len(linear)
    inverse = stable_inverse(gram)
    wald_statistics = (inverse @ scores) ** 2 / np.maximum(inverse.diagonal(), _TINY)
    strongest = len(adjusted) + np.argsort(-wald_statistics[len(adjusted) : n_without_arms])[:_FEW_TERMS]
    with_few = np.r_[: len(adjusted), strongest, n_without_arms : len(values)]
    gain = _explained(gram, scores, np.arange(len(values))) - _explained(gram, scores, with_few)
    if gain > len(linear) + _CLEAR_EXCESS * np.sqrt(2 * len(linear)):
        return linear
    with_arms = gram[:n_without_arms, n_without_arms : n_without_arms + len(arms)]
    slopes = stable_inverse(gram[:n_without_arms, :n_without_arms]) @ with_arms
    return slopes[len(adjusted) :].T @ linear


def _within_units(problem: Problem, columns: np.ndarray) -> np.ndarray:
    """The columns, less those that describe the sites that were given the arms, if such are too many."""
    units = problem.data.assignment.units
    if units.group is None:
        return columns
    is_between = np.isclose(units.to_rows(units.sums(columns) / units.sizes), columns).all(axis=1)
    return columns[~is_between] if is_between.sum() > len(units) / _UNITS_PER_LINEAR_TERM else columns


def _explained(gram: np.ndarray, scores: np.ndarray, used: np.ndarray) -> float:
    """Twice the log-likelihood that these columns add."""
    return float(scores[used] @ stable_inverse(gram[np.ix_(used, used)]) @ scores[used])


def _information_kept(
    objective: Objective, adjusted: np.ndarray, further: np.ndarray, arms: np.ndarray
) -> float:
    """The least share of the information on an arm's effect that adjusting for `further` too would leave."""
    gram = gram_matrix(np.concatenate([adjusted, further, arms]), objective)

    def information(n_adjusted: int) -> np.ndarray:
        cross = gram[:n_adjusted, -len(arms) :]
        explained = np.sum(cross * (stable_inverse(gram[:n_adjusted, :n_adjusted]) @ cross), axis=0)
        return gram.diagonal()[-len(arms) :] - explained

    before, after = information(len(adjusted)), information(len(adjusted) + len(further))
    return float(np.min(np.divide(after, before, out=np.zeros(len(arms)), where=before > 0)))
