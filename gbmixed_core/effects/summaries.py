"""What `average_effect` returns. Under the log transform, every effect is a difference of logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gbmixed_core.findings import Finding

_SMALLEST_SHARE = 0.05  # of the heterogeneity, for a feature to be named


@dataclass(frozen=True)
class Subgroup:
    """The average effect over the rows that have one value of a column, or a value in one range.

    Attributes
    ----------
    label : str
        The category, the value or the range; or "missing".
    value : float, str or None
        The category or the value. For a range, its median. None for the rows where the column is missing.
    estimate, lower, upper, sd, n_rows, n_clusters, ratio, ratio_lower, ratio_upper
        As for `AverageEffect`.
    p_value, control_estimate, treated_estimate, n_control, n_treated
        Likewise.
    """

    label: str
    value: float | str | None
    estimate: float
    lower: float
    upper: float
    sd: float
    n_rows: int
    n_clusters: int
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None
    p_value: float | None = None
    control_estimate: float | None = None
    treated_estimate: float | None = None
    n_control: int | None = None
    n_treated: int | None = None


@dataclass(frozen=True)
class FeatureShare:
    """A feature's share of the variance of the expected effect between clusters."""

    feature: str
    share: float


def notable_shares(shares: dict[str, float]) -> list[tuple[str, float]]:
    """The features whose shares are large enough to name, with those shares, the largest first."""
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    return [(name, share) for name, share in ranked if share >= _SMALLEST_SHARE]


@dataclass(frozen=True)
class Heterogeneity:
    """How much the expected effect differs between clusters. All are compared at the same times.

    For other families, and with bounds, its own level counts too: one odds ratio is a larger change in risk
    for some clusters than for others.

    Attributes
    ----------
    sd : float
        The standard deviation of the expected effect over clusters.
    lower, upper : float
        The ends of its interval. `lower` is 0 unless differences were detected.
    detected : bool
        Whether the data show any differences. If not, do not rank clusters by their estimates.
    features : list of FeatureShare
        Those that the differences go with, the most important first. Empty unless such were detected.
    unexplained_share : float
        The share of the variance that no feature explains: a random slope on the treatment and, where it
        counts, the cluster's own level.
    """

    sd: float
    lower: float
    upper: float
    detected: bool
    features: list[FeatureShare]
    unexplained_share: float


@dataclass(frozen=True)
class RiskDifference:
    """The risk of any event under one arm less that under another, adjusted only for what preceded treatment.

    Attributes
    ----------
    horizon : float
        The time since the start of treatment, or else since the first visit. For dates it is in days.
    estimate, lower, upper, sd, p_value
        As for `AverageEffect`.
    control_estimate, treated_estimate : float
        The risk if every cluster of training had been given that arm.
    """

    horizon: float
    estimate: float
    lower: float
    upper: float
    sd: float
    p_value: float
    control_estimate: float
    treated_estimate: float


@dataclass(frozen=True)
class AverageEffect:
    """The mean, over the rows of the history, of the outcome under one arm less that under another.

    Attributes
    ----------
    estimate : float
        The average effect. Under the log transform it is a difference of logarithms.
    lower, upper : float
        The ends of its interval.
    sd : float
        Its standard error, which allows for the clusters.
    level : float
        The level of the interval.
    control, treated : str
        The arms that were compared.
    n_rows, n_clusters : int
        What the average is over. Rows without an arm, and rows that precede treatment, are left out.
    findings : list of Finding
        What to know before relying on it.
    warnings : list of str
        Their details.
    ratio, ratio_lower, ratio_upper : float or None
        For a count or under the log transform, the effect and its interval as a ratio of treated to control.
    by : str or None
        The column that was asked for.
    subgroups : list of Subgroup, or None
        The average effect by that column.
    heterogeneity : Heterogeneity or None
        None if the model cannot tell whether clusters differ.
    p_value : float
        Two-sided, for no effect. It is below 1 − level just where the interval leaves out 0.
    control_estimate, treated_estimate : float
        The mean outcome of the same rows under each arm. Under the log transform, the geometric mean.
    n_control, n_treated : int
        The clusters that were seen on each arm in those rows.
    risk_differences : list of RiskDifference, or None
        With an event, and arms that were given to whole clusters: the effect on its risk, at a few horizons.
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
    findings: Sequence[Finding] = ()
    warnings: list[str] = field(default_factory=list)
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None
    by: str | None = None
    subgroups: list[Subgroup] | None = None
    heterogeneity: Heterogeneity | None = None
    p_value: float | None = None
    control_estimate: float | None = None
    treated_estimate: float | None = None
    n_control: int | None = None
    n_treated: int | None = None
    risk_differences: list[RiskDifference] | None = None
