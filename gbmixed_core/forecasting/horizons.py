"""How far a forecast looks past its history, in forms that are free of the unit of time."""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import FollowUp

_ONSET_RATE = 4.0  # per usual gap: after one such gap the onset is within 2% of 1
USUAL_DISTANCE = 0.5  # at the usual horizon


class Horizons(NamedTuple):
    """The time from each row's latest visit to its forecast, and two bounded forms of it. Each is (n,).

    Whatever is multiplied by the onset vanishes at the latest visit, so a forecast cannot jump there.
    """

    elapsed: np.ndarray  # since the latest visit, and 0 before it
    onset: np.ndarray  # from 0 at that visit, quickly up to 1
    distance: np.ndarray  # from 0 at that visit, slowly up to 1

    @classmethod
    def of(cls, follow_up: FollowUp | None, time: np.ndarray, latest_time: np.ndarray) -> Self:
        """The horizons of forecasts at these times. `latest_time` is NaN for a new cluster.

        Without a follow-up, every forecast is of the next visit.
        """
        if follow_up is None:
            return cls(np.zeros(len(time)), np.ones(len(time)), np.full(len(time), USUAL_DISTANCE))
        elapsed = np.fmax(time - latest_time, 0.0)
        onset = -np.expm1(-_ONSET_RATE / follow_up.usual_gap * elapsed)
        return cls(elapsed, onset, elapsed / (elapsed + follow_up.usual_horizon))
