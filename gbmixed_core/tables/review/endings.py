"""Features that give the event away: another form of its time or of its status.

Validation cannot tell, since it has those values too. A patient who is still at risk has not.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.ends import ends_of
from gbmixed_core.tables.history import CENSORED, History
from gbmixed_core.tables.moments import numbered, share_between
from gbmixed_core.tables.schema import Schema

_MOST_CLUSTERS, _FEWEST_CLUSTERS = 5_000, 10
# No prognosis comes near these, since the time of an event is left to chance.
_RANK_CORRELATION, _SHARE_OF_VARIANCE = 0.95, 0.85
_CLUSTERS_PER_VALUE = 10


def endings(schema: Schema, history: History) -> Iterator[Finding]:
    """The reason to leave out each such feature, by its values at the clusters' first and last visits."""
    if not schema.ending:
        return
    rows, time = history.rows, schema.times(history.rows.x)
    order, sizes = np.lexsort((time, rows.codes)), np.bincount(rows.codes)
    drawn = np.argsort(np.array(rows.names, str))[:: 1 + len(sizes) // _MOST_CLUSTERS]
    first, last = order[sizes.cumsum() - sizes][drawn], order[sizes.cumsum() - 1][drawn]
    end, status = (values[drawn] for values in ends_of(schema, history))
    kinds = [status > CENSORED, *(status == cause for cause in np.unique(status[status > CENSORED]))]
    kinds = [kind * 1.0 for kind in kinds if min(kind.sum(), (~kind).sum()) >= _FEWEST_CLUSTERS]

    def tells_status(values: np.ndarray) -> bool:
        has_few = len(np.unique(values)) * _CLUSTERS_PER_VALUE <= len(values)
        codes = numbered(np.nan_to_num(values, nan=np.inf) if has_few else np.isnan(values))
        return any(share_between(kind, codes) > _SHARE_OF_VARIANCE for kind in kinds)

    def tells_time(values: np.ndarray) -> bool:
        known = pd.DataFrame({"own": values, "end": end, "length": end - time[first]}).dropna()
        if known["own"].nunique() < _FEWEST_CLUSTERS:
            return False
        is_copy = np.mean(known["own"] == known["end"]) > _RANK_CORRELATION
        return bool(is_copy or known.corr("spearman").loc["own", "length"] > _RANK_CORRELATION)

    words = "Column {column} tells {what} follow-up ended, which is not known while a cluster is at risk."
    for position in {*schema.features.tolist()} - {schema.time, schema.treatment}:
        column, values = schema.columns[position], rows.x[position]
        if column.kind != "category" and tells_time(values[first]):
            yield note("from_the_future", words, column.name, what="when")
        elif tells_status(values[first]) or tells_status(values[last]):
            yield note("from_the_future", words, column.name, what="how")
