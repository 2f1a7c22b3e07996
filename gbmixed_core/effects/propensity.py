"""The propensity score, by logistic MARS, and warnings where it shows that an arm was hardly ever given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.learners import Covariates, Function, MarsLearner, Objective
from gbmixed_core.mixed.problem import FitData, Units, draw_rows
from gbmixed_core.tables import Clusters

_RARE_SHARE = 0.1  # of an equal chance for every arm
_ROWS_FOR_OVERLAP = 3_000

_DEGREE, _MIN_SPAN = 2, 10
_MAX_NEWTON_STEPS = 8
_LONGEST_STEP, _CONVERGED_STEP = 4.0, 0.01  # in log-odds
_MIN_CURVATURE = 0.002  # keeps a step finite where the arms are separated
_TINY = 1e-12

MAX_RARE_ROWS = 0.02  # the share of an average's rows that may lack overlap with no warning

_RARER_THAN_USUAL = 5  # a small arm is rare everywhere, which is no matter of overlap
_ROWS_EXPLAINED = 500
_MOST_COLUMNS, _SMALLEST_PART = 3, 0.2  # of the part that the most responsible column plays


def rare_chance(n_arms: int) -> float:
    """The chance of an arm below which a comparison has little to rest on."""
    return _RARE_SHARE / n_arms


def fit_propensity(data: FitData) -> list[Function]:
    """For each arm, the log-odds that a row gets it. Like the effect, they do not depend on the seed."""
    if data.clusters.schema.treatment is None:
        return []
    clusters = data.clusters.select(data.assignment.compared)
    subsample = clusters.select(draw_rows(clusters, _ROWS_FOR_OVERLAP, seed=0))
    model = PropensityModel(
        subsample, Units.of(subsample, data.assignment.units.group), confounders(subsample), searches=1
    )
    return model.fit(np.ones(len(subsample.y), bool))


def confounders(clusters: Clusters) -> Covariates:
    """Every feature but the treatment."""
    schema = clusters.schema
    return Covariates(
        clusters.x, schema.features[schema.features != schema.treatment], schema.n_levels, clusters.codes
    )


@dataclass(frozen=True)
class PropensityModel:
    """Logistic MARS for the arm that a row was given, with its evidence discounted for clustering."""

    clusters: Clusters
    units: Units  # that were given the arms
    covariates: Covariates
    searches: int = 3  # as for `MarsLearner`
    unpenalised: tuple[int, ...] = ()

    def fit(self, rows: np.ndarray) -> list[Function]:
        """For each arm, its log-odds against all the others, from the rows in this mask."""
        schema = self.clusters.schema
        arm_given = self.clusters.x[schema.treatment]
        rows = rows & ~np.isnan(arm_given)
        if len(schema.arms) == 2:
            of_second_arm = self._logistic(arm_given == 1, rows)
            return [Function.weighted_sum([(-1, of_second_arm)]), of_second_arm]
        return [self._logistic(arm_given == arm, rows) for arm in range(len(schema.arms))]

    def _logistic(self, has_arm: np.ndarray, rows: np.ndarray) -> Function:
        """The log-odds of `has_arm`, fitted by Newton's method on the rows in this mask."""
        smoothed_share = (has_arm[rows].sum() + 0.5) / (rows.sum() + 1)
        intercept = Function(float(logit(smoothed_share)))
        log_odds = intercept(self.clusters.x)
        design_effect = self._design_effect((has_arm - expit(log_odds)) * rows)
        learner = MarsLearner(
            self.covariates,
            _DEGREE,
            _MIN_SPAN * design_effect,
            searches=self.searches,
            unpenalised=self.unpenalised,
            limit=_LONGEST_STEP,
        )
        for _ in range(_MAX_NEWTON_STEPS):
            chance = expit(log_odds)
            gradient = (has_arm - chance) * rows
            curvature = np.maximum(chance * (1 - chance), _MIN_CURVATURE) * rows
            step = learner.propose(Objective(gradient, curvature, dispersion=design_effect))
            learner.accept(1.0)
            log_odds += step
            if np.abs(step).max() < _CONVERGED_STEP:
                break
        return Function.sum([intercept, learner.function(_MAX_NEWTON_STEPS)])

    def _design_effect(self, residuals: np.ndarray) -> float:
        """The clustered variance of the residuals' sum over the independent one, and at least 1.

        Where a patient or a site keeps one arm, its rows are this many copies of one draw.
        """
        clustered_variance = np.sum(self.units.sums(residuals) ** 2)
        return max(float(clustered_variance / max(residuals @ residuals, _TINY)), 1.0)


def overlap_findings(model: MixedModel, x: np.ndarray, arms: tuple[int, int]) -> Iterator[Finding]:
    """Of the rows at whose covariates either arm was rare, for effects row by row."""
    started = ~model.schema.before_treatment(x)
    for arm in arms:
        if len(rare := np.flatnonzero(_is_rare(model, x, arm) & started)):
            words = (
                "Arm {arm} was hardly ever given at covariates like those of {rows}{cause}. The effect there "
                "is an extrapolation."
            )
            parts = _lowering_parts(model, x, rare, arm)
            by_row = {"cause": [_cause(model, row) for row in parts.T]} if len(rare) == parts.shape[1] else {}
            name, cause = repr(model.schema.arms[arm]), _cause(model, parts.mean(axis=1))
            yield note("poor_overlap", words, rows=rare, arm=name, cause=cause, by_row=by_row)


def average_overlap_findings(model: MixedModel, x: np.ndarray, arms: tuple[int, int]) -> Iterator[Finding]:
    """If either arm was rare for more than a small share of the rows of an average."""
    for arm in arms:
        rare = np.flatnonzero(_is_rare(model, x, arm))
        if (share := len(rare) / x.shape[1]) > MAX_RARE_ROWS:
            words = (
                "For {share} of the rows, arm {arm} was hardly ever given{cause}. Their part of the average "
                "is an extrapolation."
            )
            cause = _cause(model, _lowering_parts(model, x, rare, arm).mean(axis=1))
            name = repr(model.schema.arms[arm])
            yield note("poor_overlap", words, share=f"{share:.0%}", arm=name, cause=cause)


def _is_rare(model: MixedModel, x: np.ndarray, arm: int) -> np.ndarray:
    limit = rare_chance(len(model.propensity))
    if model.effect is not None:
        limit = min(limit, model.effect.n_clusters[arm] / model.effect.n_clusters.sum() / _RARER_THAN_USUAL)
    return expit(model.propensity[arm](x)) < limit


def _lowering_parts(model: MixedModel, x: np.ndarray, rare: np.ndarray, arm: int) -> np.ndarray:
    """(columns, rows): how much each column lowers the arm's log-odds, in these rows or a sample of them."""
    return -model.propensity[arm].contributions(x.take(rare[:: 1 + len(rare) // _ROWS_EXPLAINED], axis=1))


def _cause(model: MixedModel, parts: np.ndarray) -> str:
    """A clause that names the columns with the largest parts."""
    names = [
        repr(model.schema.columns[column].name)
        for column in np.argsort(-parts, kind="stable")[:_MOST_COLUMNS]
        if parts[column] > _SMALLEST_PART * max(parts.max(), 0)
    ]
    return f", because of {' and '.join(names)}" if names else ""
