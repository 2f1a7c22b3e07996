"""How far the population's trend may stray beyond the follow-up, judged by how it went within it."""

import numpy as np

from gbmixed_core.mixed.likelihood import Design

# The trend's error has three independent parts. These are their shares, set on real panels:
_OF_BENDS = 0.7  # of the recent changes in the population's slope
_OF_SLOPE = 0.4  # of that slope itself, since growth may end
_OF_SPREAD = 0.5  # of the SD within clusters, over the length of the study. So a flat course widens too
_DISCOUNT = 0.7  # a period's weight, over that of the next


def trend_error(design: Design, knots: np.ndarray) -> float:
    """The SD that each unit of time beyond the follow-up adds to a forecast, in standardised units."""
    slopes, variances = _population_slopes(design, knots)
    squared_bends = np.diff(slopes) ** 2 - variances[1:] - variances[:-1]  # less what is sampling error
    bend = np.sqrt(max(_recent_mean(squared_bends), 0.0)) if len(slopes) > 1 else abs(slopes[0])
    slope = np.sqrt(_recent_mean(slopes**2))
    within_sd = np.std(design.y - design.cluster_means(design.y)[design.cluster])
    drift = within_sd / (knots[-1] - knots[0])
    return float(np.linalg.norm([_OF_BENDS * bend, _OF_SLOPE * slope, _OF_SPREAD * drift]))


def _population_slopes(design: Design, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean slope of y in each period between knots, and its sampling variance.

    It is taken within clusters, and so is free of who drops out.
    """
    assert design.time is not None
    steps = np.flatnonzero(design.follows_a_gap)
    gaps, changes = design.gaps[steps], design.y[steps] - design.y[steps - 1]
    _, period = np.unique(np.searchsorted(knots, design.time[steps] - gaps / 2), return_inverse=True)
    durations = np.bincount(period, gaps)
    slopes = np.bincount(period, changes) / durations
    return slopes, np.bincount(period, (changes - slopes[period] * gaps) ** 2) / durations**2


def _recent_mean(by_period: np.ndarray) -> float:
    return float(np.average(by_period, weights=_DISCOUNT ** np.arange(len(by_period))[::-1]))
