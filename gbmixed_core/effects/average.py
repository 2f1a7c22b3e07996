"""The average treatment effect over a history's rows: cross-fitted, doubly robust and cluster-robust."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from gbmixed_core.data import Clusters, Rows, fill_facts, group_rows
from gbmixed_core.errors import InputError
from gbmixed_core.inference import check_level
from gbmixed_core.model import Model

from .contrast import ratio_fields
from .cross_fitting import Nuisances, cross_fit_nuisances
from .propensity import rare_chance

_MIN_CLUSTERS = 3  # with each arm
_TRUNCATION = 5  # a chance is truncated at this many times less than a rare one, or than the arm's share
_MAX_RARE_ROWS = 0.02  # the share of rows without overlap that passes with no warning


@dataclass(frozen=True)
class AverageEffect:
    """The mean, over all rows of the history, of the outcome under one arm less that under another.

    Attributes
    ----------
    estimate : float
        The average effect. Under the log transform it is a difference of logarithms.
    lower, upper : float
        The ends of its confidence interval.
    sd : float
        Its cluster-robust standard error.
    level : float
        The level of the interval.
    control, treated : str
        The arms that were compared.
    n_rows, n_clusters : int
        What the average is over. Rows without an arm are left out.
    warnings : list of str
        What to know before relying on it.
    ratio, ratio_lower, ratio_upper : float or None
        Under the log transform, the effect and its interval as a ratio of treated to control.
    """

    estimate: float
    lower: float
    upper: float
    sd: float
    level: float
    control: str
    treated: str
    n_rows: int
    n_clusters: int
    warnings: list[str] = field(default_factory=list)
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None


class _ArmMean(NamedTuple):
    """The mean outcome if every row had been given one arm."""

    estimate: float
    influence: np.ndarray  # (c,): n times what each cluster adds to the estimate's error
    effective_clusters: float  # Kish's effective sample size


def average_effect(
    model: Model, rows: Rows, y: np.ndarray, level: float = 0.9, control: Any = None, treated: Any = None
) -> AverageEffect:
    """The mean over rows of ψ(1) − ψ(0), where ψ(a) = m_a(x) + [arm = a] (y − m_a(x)) / e_a(x).

    It is consistent if the outcome model m or the chance of each arm e is right, given no hidden confounding.
    """
    schema, arms = model.schema, model.schema.contrast(control, treated)
    check_level(level)
    rows = fill_facts(schema, rows)
    with_arm = np.flatnonzero(~np.isnan(rows.x[schema.treatment]))
    clusters = group_rows(schema, rows.take(with_arm), y[with_arm])
    _check_enough_clusters(clusters, arms)

    nuisances = cross_fit_nuisances(clusters, model.family, model.report.params["random_state"] or 0)
    if_control, if_treated = (_arm_mean(clusters, nuisances, arm) for arm in arms)
    estimate = if_treated.estimate - if_control.estimate
    sd = float(np.linalg.norm(if_treated.influence - if_control.influence) / len(clusters.y))
    effective_clusters = min(len(clusters.ids), if_control.effective_clusters, if_treated.effective_clusters)
    half_width = float(stdtrit(max(effective_clusters - 1, 1), (1 + level) / 2)) * sd
    lower, upper = estimate - half_width, estimate + half_width

    return AverageEffect(
        estimate=estimate,
        lower=lower,
        upper=upper,
        sd=sd,
        level=level,
        control=schema.arms[arms[0]],
        treated=schema.arms[arms[1]],
        n_rows=len(clusters.y),
        n_clusters=len(clusters.ids),
        warnings=_warnings(nuisances, arms, n_without_arm=len(rows) - len(with_arm)),
        **{name: float(ratio) for name, ratio in ratio_fields(schema, estimate, lower, upper).items()},
    )


def _check_enough_clusters(clusters: Clusters, arms: tuple[int, int]) -> None:
    arm_given = clusters.x[clusters.schema.treatment]
    counts = {arm: np.count_nonzero(clusters.sums(arm_given == arm)) for arm in arms}
    rarest = min(counts, key=counts.__getitem__)
    if counts[rarest] < _MIN_CLUSTERS:
        raise InputError(
            f"An average effect needs each arm in at least {_MIN_CLUSTERS} clusters; "
            f"{clusters.schema.arms[rarest]!r} is in {counts[rarest]}.",
            "treatment",
        )


def _arm_mean(clusters: Clusters, nuisances: Nuisances, arm: int) -> _ArmMean:
    has_arm = clusters.x[clusters.schema.treatment] == arm
    outcomes, chances = nuisances.outcomes[arm], nuisances.chances[arm]
    lowest_chance = min(rare_chance(len(nuisances.chances)), np.mean(has_arm)) / _TRUNCATION
    weights = has_arm / np.maximum(chances, lowest_chance)
    weights /= weights.mean()
    residuals = clusters.y - outcomes
    correction = np.mean(weights * residuals)

    # A cluster with much of an arm's weight draws the mean towards itself, and so hides its error.
    leverage = clusters.sums(weights) / len(weights)
    through_correction = clusters.sums(weights * (residuals - correction)) / (1 - leverage)
    through_outcomes = clusters.sums(outcomes - outcomes.mean())
    estimate = float(outcomes.mean() + correction)
    return _ArmMean(estimate, through_outcomes + through_correction, 1 / float(leverage @ leverage))


def _warnings(nuisances: Nuisances, arms: tuple[int, int], n_without_arm: int) -> list[str]:
    warnings = []
    if n_without_arm:
        warnings.append(f"{n_without_arm} rows without an arm were left out.")
    is_rare = nuisances.chances[list(arms)] < rare_chance(len(nuisances.chances))
    share_of_rows = is_rare.any(axis=0).mean()
    if share_of_rows > _MAX_RARE_ROWS:
        warnings.append(
            f"For {share_of_rows:.0%} of the rows one arm was hardly ever given, "
            "so their part of the average is an extrapolation."
        )
    return warnings
