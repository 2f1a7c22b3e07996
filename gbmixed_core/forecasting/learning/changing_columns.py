"""Which covariates change within clusters, and which of them keep time."""

import numpy as np

from gbmixed_core.tables import Clusters

# An age goes one way: the share of its changes that rise, less the share that fall, is this far from 0.
_ONE_WAY = 0.9
# One rate explains this much of its change since a cluster's first visit, even if it is in whole years.
_EXPLAINED_BY_TIME = 0.7
# And this share of rows keep to that rate, within its smallest step plus this share of the change. A total
# dose that grows in only some clusters does not.
_SHARE_ON_TIME, _SLACK = 0.95, 0.1


def changing_columns(clusters: Clusters) -> np.ndarray:
    """Positions of the columns that change in some cluster.

    The time, a start of treatment and the groups are not among them. Nor is an exposure or a weight, which
    has a regression of its own, on the log scale.
    """
    first_rows = clusters.starts[:-1]
    changes = [
        (np.fmax.reduceat(values, first_rows) > np.fmin.reduceat(values, first_rows)).any()
        for values in clusters.x
    ]
    schema = clusters.schema
    apart = schema.clocks if schema.size_column is None else [*schema.clocks, schema.size_column]
    return np.setdiff1d(np.flatnonzero(changes), [*apart, *schema.group_positions]).astype(np.int64)


def rate_with_time(clusters: Clusters, column: int) -> float:
    """How far the column moves in a unit of time if it keeps time, as an age does; otherwise 0."""
    schema = clusters.schema
    if schema.time is None or schema.n_levels[column]:
        return 0.0
    recorded = clusters.select(~np.isnan(clusters.x[column]))
    values, time, first_rows = recorded.x[column], recorded.x[schema.time], recorded.starts[:-1]
    steps = np.delete(np.diff(values), first_rows[1:] - 1)
    directions = np.sign(steps)
    if abs(directions.sum()) <= _ONE_WAY * np.abs(directions).sum():
        return 0.0
    change, elapsed = (each - recorded.to_rows(each[first_rows]) for each in (values, time))
    if not elapsed.any():
        return 0.0
    rate = change @ elapsed / (elapsed @ elapsed)
    is_explained = rate * (change @ elapsed) > _EXPLAINED_BY_TIME * (change @ change)
    allowed = np.abs(steps[steps != 0]).min() + _SLACK * np.abs(rate * elapsed)
    is_on_time = np.abs(change - rate * elapsed) <= allowed
    return float(rate) if is_explained and is_on_time.mean() >= _SHARE_ON_TIME else 0.0
