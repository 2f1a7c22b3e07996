"""From a standing and the time of asking to the numbers that the hazard is linear in."""

from typing import NamedTuple

import numpy as np

from .standings import Standings

NUMBER, IS_MISSING = -1, -2  # in place of a category's level
OF_CLOCK = ("time", "since_visit", "at_visit")
OF_MARKER = (
    "level",
    "change",
    "latest",
    "mean",
    "recent_slope",
    "volatility",
    "since_measured",
    "unmeasured",
)
_SOON = 0.05  # in usual horizons. A visit is often made for a reason, and so the hazard just after it is high
_RECENT = 0.25  # in usual horizons: the time over which a slope is taken as a change


class Predictors(NamedTuple):
    """How the k predictors are made.

    They are a constant, the `OF_CLOCK`, the v covariates, the `OF_MARKER` of each of m outcomes, two bends of
    each that `has_bends`, and a hat for each of the `knots`. Between the constant and the hats they are
    centred, and a missing one is 0.
    """

    horizon: float  # the usual one from a landmark to an event
    knots: np.ndarray  # of the time since entry, from 0
    columns: np.ndarray  # (v,): the covariates' positions
    levels: np.ndarray  # (v,): the level that each indicates, or else NUMBER or IS_MISSING
    # (2, v + m): a skewed covariate or level counts as log(max(value − floor, 0) + shift). NaN for the
    # others.
    floors_and_shifts: np.ndarray
    centres: np.ndarray  # of the `raw` predictors
    scales: np.ndarray
    limits: np.ndarray  # (2, raw predictors), once they are standardised
    has_bends: np.ndarray
    bend_centres: np.ndarray

    @property
    def first_of_markers(self) -> int:
        return 1 + len(OF_CLOCK) + len(self.columns)

    @property
    def n_outcomes(self) -> int:
        return self.floors_and_shifts.shape[1] - len(self.columns)

    @property
    def covariate_places(self) -> np.ndarray:
        return np.arange(1 + len(OF_CLOCK), self.first_of_markers)

    @property
    def bend_places(self) -> np.ndarray:
        return 1 + len(self.centres) + np.arange(len(self.bend_centres))

    @property
    def hat_places(self) -> np.ndarray:
        return 1 + len(self.centres) + len(self.bend_centres) + np.arange(len(self.knots))

    def places(self, kind: str) -> np.ndarray:
        """(m,): where each outcome's predictor of one kind is."""
        return self.first_of_markers + OF_MARKER.index(kind) * self.n_outcomes + np.arange(self.n_outcomes)

    @property
    def sources(self) -> np.ndarray:
        """(k,): what each is made from: a column's position, −1 the clock, or from −2 down an outcome."""
        outcomes = np.tile(np.arange(self.n_outcomes), len(OF_MARKER))
        raw = np.concatenate([np.full(len(OF_CLOCK), -1), self.columns, -2 - outcomes])
        return np.concatenate([[-1], raw, np.tile(raw[self.has_bends], 2), np.full(len(self.knots), -1)])

    def __call__(self, standings: Standings, as_of: np.ndarray) -> np.ndarray:
        """(k, n): for clusters that are free of the event at `as_of`, which follows their latest visits."""
        z = self.standardised(self.raw(standings, as_of))
        place = np.interp(as_of - standings.entry, self.knots, np.arange(len(self.knots)))
        hats = np.maximum(1 - np.abs(place - np.arange(len(self.knots))[:, None]), 0.0)
        return np.vstack(
            [np.ones(len(as_of)), z, bends(z[self.has_bends]) - self.bend_centres[:, None], hats]
        )

    def standardised(self, raw: np.ndarray) -> np.ndarray:
        z = (raw - self.centres[:, None]) / self.scales[:, None]
        return np.where(
            np.isnan(z), 0.0, np.minimum(np.maximum(z, self.limits[0, :, None]), self.limits[1, :, None])
        )

    def raw(self, standings: Standings, as_of: np.ndarray) -> np.ndarray:
        seen, since_visit = standings.markers, (as_of - standings.latest_visit) / self.horizon
        clock = (
            as_of,
            np.log1p(since_visit),
            np.exp(-since_visit / _SOON),
        )
        values, levels = standings.covariates[self.columns], self.levels[:, None]
        numbers = _unskewed(values, self.floors_and_shifts[:, : len(self.columns)])
        indicators = np.where(
            levels == IS_MISSING, np.isnan(values), np.where(np.isnan(values), np.nan, values == levels)
        )
        level, ahead, latest, mean = self.of_outcomes(
            np.array([seen.level, seen.ahead, seen.latest, seen.mean])
        )
        # A cluster that has lasted long unseen has not gone on as forecast, so the change levels off.
        change = (ahead - level) / (1 + since_visit)
        markers = (
            level + since_visit * change,
            change,
            latest - level,
            mean - level,
            latest - self.of_outcomes(seen.latest - seen.recent_slope * _RECENT * self.horizon),
            np.log1p(seen.volatility),
            np.log1p((standings.latest_visit - seen.measured_at) / self.horizon),
            np.isnan(seen.measured_at),
        )
        return np.vstack([*clock, np.where(levels == NUMBER, numbers, indicators), *markers])

    def of_outcomes(self, values: np.ndarray) -> np.ndarray:
        """(..., m, n): standardised values of the outcomes, as the predictors take them."""
        return _unskewed(values, self.floors_and_shifts[:, len(self.columns) :])

    def level_sds(self, standings: Standings) -> np.ndarray:
        """(2, m, n): how far each true level may be from its predictor, now and a usual horizon later."""
        seen = standings.markers
        means, sds = np.array([seen.level, seen.ahead]), np.array([seen.level_sd, seen.ahead_sd])
        spread = (self.of_outcomes(means + sds) - self.of_outcomes(means - sds)) / 2
        return spread / self.scales[self.places("level") - 1, None]


def bends(z: np.ndarray) -> np.ndarray:
    """A smooth U and a smooth S of each row, with which its effect can curve."""
    return np.vstack([np.sqrt(1 + z**2), 2 * (np.tanh(z) - 0.6 * z)])


def _unskewed(values: np.ndarray, floors_and_shifts: np.ndarray) -> np.ndarray:
    floors, shifts = floors_and_shifts[..., None]
    return np.where(np.isnan(floors), values, np.log(np.maximum(values - floors, 0.0) + shifts))
