"""The whole effect of a treatment on the event, from its start, adjusted only for what preceded that."""

from typing import Any

import numpy as np

from gbmixed_core.mixed.problem import Assignment
from gbmixed_core.tables import CENSORED, group_rows

from ..hazard import Hazard, increments
from ..predictors import Predictors
from .design import round_horizons
from .landmarks import Landmarks, Timelines
from .regression import Pieces, fit_posterior
from .terms import TermList

_KEEP_THEIR_ARM = 0.95  # of the clusters, if arms were given to whole ones
_FEWEST_UNITS = 3  # with each arm


def fit_arms(
    timelines: Timelines, predictors: Predictors, cuts: np.ndarray
) -> tuple[Hazard, dict[str, Any]] | None:
    """The arms' log hazard ratios, and each arm's risks if every cluster had been given it.

    None unless arms were given to whole clusters. An arm that is only known later would credit it with the
    time that its clusters had to survive.
    """
    schema, x = timelines.schema, timelines.history.rows.x
    if schema.treatment is None:
        return None
    arm, first = x[schema.treatment, timelines.order], x.take(timelines.order[timelines.starts], axis=1)
    has_other = np.bincount(timelines.cluster, np.abs(arm - arm[timelines.starts][timelines.cluster]) > 0) > 0
    if np.mean(~has_other) < _KEEP_THEIR_ARM:
        return None
    landmarks, is_untreated = _at_start(timelines, first)
    arm, units = first[schema.treatment, landmarks.cluster], _units(timelines, first)[landmarks.cluster]
    n_units = [len(np.unique(units[arm == code])) for code in range(len(schema.arms))]
    if min(n_units) < _FEWEST_UNITS or not (landmarks.status > CENSORED).any():
        return None

    standings = timelines.standings(landmarks, predictors.horizon)
    standings = standings._replace(entry=standings.latest_visit)
    z, sources = predictors(standings, standings.latest_visit), predictors.sources
    z[sources < -1] *= is_untreated
    covariates, bends = predictors.covariate_places, predictors.bend_places
    is_arm = predictors.columns == schema.treatment
    of_arms, confounders = covariates[is_arm], covariates[~is_arm]
    terms = (
        TermList(predictors, cuts, len(schema.causes))
        .with_arms(of_arms)
        .with_covariates(np.append(confounders, predictors.places("level")), are_confounders=True)
        .with_bends(bends[sources[bends] != -1])
        .terms
    )
    z[of_arms] = arm == np.arange(len(of_arms))[:, None]
    pieces = Pieces.of(landmarks, z, cuts, len(schema.causes))
    posterior = fit_posterior(terms, pieces)
    coefficients, n_all = terms.patterns @ posterior.mean, len(np.unique(units))
    residuals = (pieces.events - pieces.expected(coefficients @ z)).sum(axis=(0, 1))
    if n_all < len(units):  # sites were given the arms, and their clusters share more than those
        of_units = np.sum(np.bincount(units, residuals) ** 2) * n_all / (n_all - len(of_arms))
        posterior = posterior._replace(
            covariance=posterior.covariance * max(of_units / (residuals @ residuals), 1.0)
        )

    def under_arm(code: int, horizon: float) -> tuple[float, np.ndarray]:
        """The mean risk, and its gradient in the parameters."""
        z[of_arms] = (np.arange(len(of_arms)) == code)[:, None]
        added = increments(cuts, coefficients @ z, np.array([horizon]))
        free = np.exp(-added.sum(axis=(0, 1))) / len(arm)
        return float(1 - free.sum()), np.tensordot((added * free) @ z.T, terms.patterns, 3)

    by_horizon = []
    for horizon in round_horizons(schema, landmarks.followed_for):
        risks, gradients = zip(*(under_arm(code, horizon) for code in range(len(of_arms))), strict=True)
        covariance = np.array(gradients) @ posterior.covariance @ np.array(gradients).T
        by_horizon.append({"horizon": horizon, "risks": list(risks), "covariance": covariance.tolist()})
    whole = posterior.hazard(terms, cuts)
    hazard = Hazard(cuts, whole.coefficients[..., of_arms], whole.covariances[:, of_arms][..., of_arms])
    return hazard, {"degrees_of_freedom": n_all - len(of_arms), "by_horizon": by_horizon}


def _at_start(timelines: Timelines, first: np.ndarray) -> tuple[Landmarks, np.ndarray]:
    """Each cluster with an arm at its start or else its entry, and whether its visits preceded that."""
    schema, is_untreated = timelines.schema, timelines.schema.before_treatment(first)
    time = (
        np.where(is_untreated, schema.treatment_starts(first), timelines.entry)
        if is_untreated.any()
        else timelines.entry
    )
    with_arm = np.flatnonzero(~np.isnan(first[schema.treatment]))
    landmarks = timelines.at(with_arm, time[with_arm])
    return landmarks, is_untreated[landmarks.cluster]


def _units(timelines: Timelines, first: np.ndarray) -> np.ndarray:
    """(c,): a number for each cluster, or for its site if whole sites were given the arms."""
    schema = timelines.schema
    if schema.groups:
        group = Assignment(group_rows(schema, *timelines.history.of(schema))).units.group
        if group is not None:
            return np.unique(first[schema.group_positions[group]], return_inverse=True)[1]
    return np.arange(first.shape[1])
