"""Where each row stands beside its cluster's history, and beside the follow-up of training."""

from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from gbmixed_core.mixed.fitted import FollowUp, MixedModel
from gbmixed_core.mixed.likelihood import Posteriors
from gbmixed_core.tables import Rows

from .states import CohortState, posteriors_for, summaries_for
from .summaries import Summaries

Columns = TypeVar("Columns", bound=tuple[Any, ...])

_ONSET_RATE = 4.0  # per usual gap: after one such gap the onset is within 2% of 1
USUAL_DISTANCE = 0.5  # at the usual horizon


class Origins(NamedTuple):
    """The forecast origin of each of n rows: the summary and the posterior of its cluster's history."""

    summaries: Summaries  # of each row's history; NaN without one
    posteriors: Posteriors
    places: np.ndarray  # (n,): of each row's record among the posteriors

    @classmethod
    def of(cls, model: MixedModel, rows: Rows, states: CohortState) -> Self:
        return cls(summaries_for(model, rows, states), *posteriors_for(model, rows, states))

    @property
    def latest_time(self) -> np.ndarray:
        return self.summaries.response.latest_time

    @property
    def is_new(self) -> np.ndarray:
        return np.isnan(self.latest_time)

    def select(self, keep: np.ndarray) -> Self:
        return self._replace(summaries=rows_of(self.summaries, keep), places=self.places[keep])

    def take(self, rows: np.ndarray) -> Self:
        """The origins at these positions, which may repeat."""
        response, *others = self.summaries
        summaries = Summaries(
            type(response)(*(one[rows] for one in response)), *(one[rows] for one in others)
        )
        return self._replace(summaries=summaries, places=self.places[rows])

    def end_of_follow_up(self, follow_up: FollowUp) -> np.ndarray:
        """(n,): the study's end or, if that is sooner, the longest follow-up after the latest visit.

        A history that itself runs past the study, as is usual with dates, has shown its level until then.
        """
        return np.fmin(np.fmax(follow_up.knots[-1], self.latest_time), self.latest_time + follow_up.longest)

    def time_outside(self, follow_up: FollowUp, time: np.ndarray) -> np.ndarray:
        """(n,): how far each time lies before the follow-up or beyond its end; 0 within it."""
        return np.maximum(np.maximum(time - self.end_of_follow_up(follow_up), follow_up.knots[0] - time), 0.0)


def rows_of(columns: Columns, keep: np.ndarray) -> Columns:
    """The rows in a mask, of a named tuple whose fields are arrays or such tuples themselves."""
    if keep.all():
        return columns
    return type(columns)(
        *(rows_of(each, keep) if isinstance(each, tuple) else each[keep] for each in columns)
    )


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


class MixedForecast(NamedTuple):
    """A normal distribution for each row, standardised: of y or, if y is discrete, of its predictor."""

    mean: np.ndarray
    sd: np.ndarray
    random_part: np.ndarray  # of the mean
    time: np.ndarray
    horizons: Horizons
    n_observations: np.ndarray
    R: np.ndarray
