"""The average treatment effect over a history's rows: cross-fitted, doubly robust and cluster-robust."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gbmixed_core.data import Rows, group_rows
from gbmixed_core.errors import InputError
from gbmixed_core.fitting import cross_fit
from gbmixed_core.inference.effects import hardly_ever, ratios
from gbmixed_core.inference.intervals import check_level
from gbmixed_core.model import Model

_LEAST_CLUSTERS = 3  # with each arm


@dataclass(frozen=True)
class AverageEffect:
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
    ratio: float | None = None  # these three only under the log transform
    ratio_lower: float | None = None
    ratio_upper: float | None = None


def average_effect(
    model: Model, rows: Rows, y: np.ndarray, level: float = 0.9, control: Any = None, treated: Any = None
) -> AverageEffect:
    """The mean over rows of ψ(1) − ψ(0), where ψ(a) = m_a(x) + [arm = a] (y − m_a(x)) / e_a(x).

    It is consistent if the outcome model m or the chance of each arm e is right, given no hidden confounding.
    """
    schema, arms = model.schema, model.schema.contrast(control, treated)
    check_level(level)
    known = np.flatnonzero(~np.isnan(rows.x[schema.treatment]))
    clusters = group_rows(schema, rows.take(known), y[known])
    given, first = clusters.x[schema.treatment], clusters.starts[:-1]
    with_arm = [np.count_nonzero(np.add.reduceat(given == arm, first)) if len(first) else 0 for arm in arms]
    if min(with_arm) < _LEAST_CLUSTERS:
        name = schema.arms[arms[with_arm.index(min(with_arm))]]
        raise InputError(
            f"An average effect needs each arm in at least {_LEAST_CLUSTERS} clusters; "
            f"{name!r} is in {min(with_arm)}.",
            "treatment",
        )
    outcomes, chances = cross_fit(clusters, model.report.params["random_state"] or 0)

    n, c, floor = len(given), len(first), hardly_ever(len(schema.arms)) / 5
    estimate, influence, effective = 0.0, np.zeros(c), float(c)
    for sign, arm in zip((-1, 1), arms, strict=True):
        weights = (given == arm) / np.maximum(chances[arm], min(floor, np.mean(given == arm) / 5))
        weights /= weights.mean()
        error = clusters.y - outcomes[arm]
        correction = np.mean(weights * error)
        estimate += sign * (outcomes[arm].mean() + correction)
        # A cluster with much of an arm's weight pulls the mean towards itself, and so hides its error.
        share = np.add.reduceat(weights, first) / n
        errors = np.add.reduceat(weights * (error - correction), first) / (1 - share)
        influence += sign * (np.add.reduceat(outcomes[arm] - outcomes[arm].mean(), first) + errors)
        effective = min(effective, 1 / float(share @ share))
    sd = float(np.linalg.norm(influence) / n)
    reach = float(stdtrit(max(effective - 1, 1), (1 + level) / 2)) * sd
    interval = {
        "estimate": float(estimate),
        "lower": float(estimate - reach),
        "upper": float(estimate + reach),
    }

    warnings = []
    if len(known) < len(rows):
        warnings.append(f"{len(rows) - len(known)} rows without an arm were left out.")
    if (rare := np.mean((chances[list(arms)] < hardly_ever(len(schema.arms))).any(axis=0))) > 0.02:
        warnings.append(
            f"For {rare:.0%} of the rows one arm was hardly ever given, "
            "so their part of the average is an extrapolation."
        )
    return AverageEffect(
        **interval,
        sd=sd,
        level=level,
        control=schema.arms[arms[0]],
        treated=schema.arms[arms[1]],
        n_rows=n,
        n_clusters=c,
        warnings=warnings,
        **{name: float(value) for name, value in ratios(model, interval).items()},
    )
