"""When the training clusters were seen."""

from typing import Any

import numpy as np

from gbmixed_core.data import Clusters, Column
from gbmixed_core.model import FollowUp

# Few clusters are fewer than this many, and also fewer than this share of all.
_FEW_CLUSTERS, _FEW_SHARE = 20, 0.25
# A time is scheduled if it has this share of the visits that the busiest time has. Visits follow a schedule
# if nearly all are at such times, and each time is shared.
_SHARE_OF_BUSIEST, _SHARE_ON_SCHEDULE, _MIN_VISITS_AT_A_TIME = 0.05, 0.9, 3
_MAX_SCHEDULED_TIMES = 1_000
_N_IRREGULAR_KNOTS = 17


def follow_up_of(clusters: Clusters) -> FollowUp:
    """Some cluster must have been seen at two times."""
    time, starts = clusters.x[clusters.schema.time], clusters.starts
    last_times = time[starts[1:] - 1]
    spans = last_times - time[starts[:-1]]
    gaps = np.delete(np.diff(time), starts[1:-1] - 1)
    knots = scheduled_times(time)
    if not len(knots):
        knots = np.quantile(time, np.linspace(0, 1, _N_IRREGULAR_KNOTS))
    return FollowUp(
        knots=np.unique([time.min(), *knots, time.max()]),
        usual_gap=float(np.quantile(gaps[gaps > 0], 0.5, method="lower")),
        well_followed_until=_reached_by_enough(last_times),
        well_followed_for=_reached_by_enough(spans),
        longest=float(spans.max()),
    )


def scheduled_times(time: np.ndarray) -> np.ndarray:
    """The times at which the study sees its clusters. There are none if visits are irregular."""
    times, counts = np.unique(time, return_counts=True)
    is_scheduled = counts >= max(_SHARE_OF_BUSIEST * counts.max(), _MIN_VISITS_AT_A_TIME)
    is_followed = counts[is_scheduled].sum() >= _SHARE_ON_SCHEDULE * len(time)
    return times[is_scheduled] if is_followed and is_scheduled.sum() <= _MAX_SCHEDULED_TIMES else times[:0]


def describe_follow_up(follow_up: FollowUp, clusters: Clusters) -> dict[str, Any]:
    """For the report."""
    position = clusters.schema.time
    assert position is not None
    column: Column = clusters.schema.columns[position]
    return {
        "visit_times": [column.decode(time) for time in scheduled_times(clusters.x[position]).tolist()],
        "usual_gap": follow_up.usual_gap,
        "well_followed_until": column.decode(follow_up.well_followed_until),
        "end": column.decode(float(follow_up.knots[-1])),
    }


def _reached_by_enough(by_cluster: np.ndarray) -> float:
    enough = min(_FEW_CLUSTERS, int(np.ceil(_FEW_SHARE * len(by_cluster))))
    return float(np.partition(by_cluster, -enough)[-enough])
