"""The difference that a treatment makes to the risk of the event."""

import numpy as np
from scipy.special import stdtr, stdtrit

from gbmixed_core.effects.summaries import RiskDifference

from .fitted import EventModel


def risk_differences(event: EventModel, arms: tuple[int, int], level: float) -> list[RiskDifference] | None:
    """At a few horizons from the start. None unless arms were given to whole clusters."""
    if (by_arm := event.report["by_arm"]) is None:
        return None
    differences, degrees_of_freedom = [], by_arm["degrees_of_freedom"]
    for each in by_arm["by_horizon"]:
        control, treated = (each["risks"][arm] for arm in arms)
        contrast = np.bincount(arms, [-1.0, 1.0], len(each["risks"]))
        estimate, sd = treated - control, float(np.sqrt(contrast @ each["covariance"] @ contrast))
        margin = sd * float(stdtrit(degrees_of_freedom, (1 + level) / 2))
        p_value = float(2 * stdtr(degrees_of_freedom, -abs(estimate) / sd))
        lower, upper = max(estimate - margin, -1.0), min(estimate + margin, 1.0)
        differences.append(
            RiskDifference(each["horizon"], estimate, lower, upper, sd, p_value, control, treated)
        )
    return differences
