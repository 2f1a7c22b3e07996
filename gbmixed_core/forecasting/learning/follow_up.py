"""When the training clusters were seen, and how far their trend may stray beyond that."""

from typing import Any

import numpy as np

from gbmixed_core.mixed.fitted import FollowUp
from gbmixed_core.mixed.likelihood import Design
from gbmixed_core.tables import ABOVE, BELOW, Clusters, Column, rounded_points, rounded_range

# Few clusters are fewer than this many, and also fewer than this share of all.
_FEW_CLUSTERS, _FEW_SHARE = 20, 0.25
# A time is scheduled if it has this share of the visits that the busiest time has. Visits follow a schedule
# if nearly all are at such times, and each time is shared.
_SHARE_OF_BUSIEST, _SHARE_ON_SCHEDULE, _MIN_VISITS_AT_A_TIME = 0.05, 0.9, 3
_WINDOW_STEP = 0.3  # in usual gaps: times that are no further apart belong to one visit's window
_MAX_SCHEDULED_TIMES = 1_000
_N_IRREGULAR_KNOTS = 17
_LEAST_ATTENDANCE = 0.25

# The trend's error has three independent parts. These are their shares, set on real panels:
_OF_BENDS = 0.7  # of the recent changes in the population's slope
_OF_SLOPE = 0.4  # of that slope itself, since growth may end
_OF_SPREAD = 0.5  # of the SD within clusters, over the length of the study. So a flat course widens too
_DISCOUNT = 0.7  # a period's weight, over that of the next


def follow_up_of(clusters: Clusters, design: Design) -> FollowUp:
    """The schedule and the extent of the training visits. Some cluster must have been seen at two times."""
    time, starts = clusters.x[clusters.schema.time], clusters.starts
    last_times = time[starts[1:] - 1]
    spans = last_times - time[starts[:-1]]
    usual_gap = float(np.quantile(design.gaps[design.follows_a_gap], 0.5, method="lower"))
    knots = scheduled_times(time, usual_gap)
    is_scheduled = len(knots) > 0
    if not is_scheduled:
        knots = np.quantile(time, np.linspace(0, 1, _N_IRREGULAR_KNOTS))
    # These are all stored, so none may be one cluster's own time or value.
    codes, each_alone = clusters.codes, np.arange(len(spans))
    first, last = rounded_range(time.min(), time.max(), time, codes)
    inner = rounded_points(knots[(knots > time.min()) & (knots < time.max())], time, codes)
    knots = np.unique([first, *inner.clip(first, last), last])
    lowest_y, highest_y = rounded_range(clusters.y.min(), clusters.y.max(), clusters.y, codes)
    follow_up = FollowUp(
        knots=knots,
        usual_gap=usual_gap,
        usual_horizon=(design.mean_follow_up + 2 * usual_gap) / 3,  # exact for evenly spaced visits
        well_followed_until=_reached_by_enough(last_times),
        well_followed_for=_reached_by_enough(spans),
        longest=rounded_range(0.0, spans.max(), spans, each_alone)[1],
        lowest_y=-np.inf if (clusters.target.censoring == BELOW).any() else lowest_y,
        highest_y=np.inf if (clusters.target.censoring == ABOVE).any() else highest_y,
        trend_error=_trend_error(design, knots),
        slope_reliability=_slope_reliability(design),
    )
    return with_visit_rate(follow_up, is_scheduled, clusters)


def with_visit_rate(follow_up: FollowUp, is_scheduled: bool, clusters: Clusters) -> FollowUp:
    """Irregular gaps keep their spread as short steps, of which many are skipped."""
    time, starts, codes = clusters.x[clusters.schema.time], clusters.starts, clusters.codes
    steps = np.flatnonzero((np.diff(codes) == 0) & (np.diff(time) > 0))
    gaps, follow_up = np.diff(time)[steps], follow_up._replace(is_scheduled=is_scheduled)
    if not len(gaps):
        return follow_up._replace(visit_steps=np.array([follow_up.usual_gap]))
    if is_scheduled:
        middles = (follow_up.knots[:-1] + follow_up.knots[1:]) / 2
        n_due = np.sum(
            np.searchsorted(middles, time[starts[1:] - 1]) - np.searchsorted(middles, time[starts[:-1]])
        )
        return follow_up._replace(
            visit_steps=np.diff(follow_up.knots)[-1:], attendance=min(len(gaps) / max(n_due, 1), 1.0)
        )
    n_visits = np.arange(len(steps)) - np.searchsorted(codes[steps], codes[steps]) + 1
    stage = np.rint(np.log2(n_visits)).astype(np.intp)
    means = (np.bincount(stage, gaps) + _FEW_CLUSTERS * gaps.mean()) / (np.bincount(stage) + _FEW_CLUSTERS)
    # 1 for visits at random, and more if they come in bursts.
    spread = np.mean((gaps / means[stage] - 1) ** 2)
    attendance, per_burst = max(1 - spread, _LEAST_ATTENDANCE), max((1 + spread) / 2, 1.0)
    return follow_up._replace(visit_steps=means * per_burst * attendance, attendance=float(attendance))


def scheduled_times(time: np.ndarray, usual_gap: float) -> np.ndarray:
    """The times at which the study sees its clusters. There are none if visits are irregular."""
    times, counts = _merge_windows(*np.unique(time, return_counts=True), usual_gap)
    is_scheduled = counts >= max(_SHARE_OF_BUSIEST * counts.max(), _MIN_VISITS_AT_A_TIME)
    is_followed = counts[is_scheduled].sum() >= _SHARE_ON_SCHEDULE * len(time)
    return times[is_scheduled] if is_followed and is_scheduled.sum() <= _MAX_SCHEDULED_TIMES else times[:0]


def _merge_windows(times: np.ndarray, counts: np.ndarray, usual_gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Close times, such as weeks 3, 4 and 5 of a four-weekly study, count as their median.

    A run of them that is wider than a gap is no window of visits, and counts for nothing.
    """
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > _WINDOW_STEP * usual_gap)
    lasts, totals = np.append(firsts[1:], len(times)) - 1, np.add.reduceat(counts, firsts)
    medians = np.searchsorted(np.cumsum(counts), np.cumsum(totals) - totals / 2)
    return times[medians], np.where(times[lasts] - times[firsts] <= usual_gap, totals, 0)


def describe_follow_up(follow_up: FollowUp, clusters: Clusters) -> dict[str, Any]:
    """The follow-up as the model's report gives it, with times as numbers or dates."""
    position = clusters.schema.time
    assert position is not None
    column: Column = clusters.schema.columns[position]
    time = clusters.x[position]
    visit_times = np.unique(rounded_points(scheduled_times(time, follow_up.usual_gap), time, clusters.codes))
    return {
        "visit_times": [column.decode(time) for time in visit_times.tolist()],
        "usual_gap": follow_up.usual_gap,
        "well_followed_until": column.decode(follow_up.well_followed_until),
        "well_followed_for": follow_up.well_followed_for,
        "end": column.decode(float(follow_up.knots[-1])),
    }


def _reached_by_enough(by_cluster: np.ndarray) -> float:
    """The largest value that more than a few of the clusters reach."""
    enough = min(_FEW_CLUSTERS, int(np.ceil(_FEW_SHARE * len(by_cluster))))
    reached = np.partition(by_cluster, -enough)[[-enough]]
    return rounded_points(reached, by_cluster, np.arange(len(by_cluster))).item()


def _trend_error(design: Design, knots: np.ndarray) -> float:
    """The SD that each unit of time beyond the follow-up adds to a forecast, in standardised units."""
    slopes, variances = _population_slopes(design, knots)
    squared_bends = np.diff(slopes) ** 2 - variances[1:] - variances[:-1]  # less what is sampling error
    bend = np.sqrt(max(_recent_mean(squared_bends), 0.0)) if len(slopes) > 1 else abs(slopes[0])
    slope = np.sqrt(_recent_mean(slopes**2))
    within_sd = np.std(design.y - design.cluster_means(design.y)[design.cluster])
    drift = within_sd / (knots[-1] - knots[0])
    return float(np.linalg.norm([_OF_BENDS * bend, _OF_SLOPE * slope, _OF_SPREAD * drift]))


def _slope_reliability(design: Design) -> float:
    """The regression through 0 of a cluster's slope on that of two earlier gaps, which shares no visit."""
    assert design.time is not None
    first = np.flatnonzero(design.cluster[:-4] == design.cluster[4:])
    time, y = design.time, design.y
    first = first[time[first + 2] > time[first]]
    recent = (y[first + 2] - y[first]) / (time[first + 2] - time[first])
    gap, change = time[first + 4] - time[first + 3], y[first + 4] - y[first + 3]
    return float(np.clip(recent @ change / spread, 0, 1)) if (spread := gap @ recent**2) > 0 else 0.0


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
