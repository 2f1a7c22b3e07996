"""Follow-up where survivors are known only until their last visit, while events are learned of later.

The time after a last visit would then count only for those with an event, and risks would be too high.
"""

import numpy as np

from gbmixed_core.findings import Finding, repaired
from gbmixed_core.tables import CENSORED
from gbmixed_core.tables.ends import Ends

_MANY = 0.25  # of the survivors
_FEWEST_EVENTS_KEPT = 10
_LONG_GAP = 0.9  # as a quantile of the gaps between visits


def evened_out(ends: Ends, last_visit: np.ndarray, gaps: np.ndarray) -> tuple[Ends, list[Finding]]:
    """Nobody is followed beyond one long gap after their last visit. A survivor gets half of a usual one."""
    delay, has_event = ends.time - last_visit, ends.status > CENSORED
    lacks_contact = ~has_event & (delay == 0)
    is_lopsided = lacks_contact.sum() > _MANY * (~has_event).sum()
    if not (is_lopsided and len(gaps) and has_event.any() and np.median(delay[has_event]) > 0):
        return ends, []
    window = max(np.quantile(gaps, _LONG_GAP), np.sort(delay[has_event])[:_FEWEST_EVENTS_KEPT].max())
    is_late = delay > window
    time = np.where(is_late, last_visit + window, ends.time)
    time[lacks_contact] = np.minimum(last_visit[lacks_contact] + np.median(gaps) / 2, ends.time.max())
    words = (
        "Many survivors have no contact after their last visit, while events do come later. So those "
        "survivors count for half a gap more, and {n} events that came long after a last visit were left "
        "out. If you know when each survivor was last free of the event, give those times."
    )
    finding = repaired("no_last_contacts", words, n=f"{(is_late & has_event).sum():,}")
    return Ends(time, np.where(is_late, CENSORED, ends.status)), [finding]
