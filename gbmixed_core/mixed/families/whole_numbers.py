"""The predictive distribution of a count, or of a number of successes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gbmixed_core.tables import Target

from . import count_tails
from .count_tails import LARGEST_COUNT, chances_above, quantiles, ranked_probability_scores
from .discrete import SMALLEST_CHANCE, Discrete, nearest_residual, with_point_masses
from .protocol import LinearPredictor, RowScores

_FAR_TAIL = 1e-4  # below this, 1 − P(y > k) has few digits left
_LEAST_DIFFERENCE = 1e-9  # that two tails can show


@dataclass(frozen=True)
class WholeNumbers:
    """The `PredictiveDistribution` of a negative binomial or binomial count whose predictor is normal."""

    family: Discrete
    latent: LinearPredictor
    rows: np.ndarray  # from `parameter_rows`
    moments: tuple[np.ndarray, np.ndarray]  # the mean and variance, but for repeats and excess zeros

    @cached_property
    def mean(self) -> np.ndarray:
        latent = self.latent
        return latent.with_repeats(latent.with_zeros(self.moments[0]), self.rows[:, count_tails.LATEST])

    @property
    def sd(self) -> np.ndarray:
        (own_mean, own_variance), latent = self.moments, self.latent
        unless_repeated = latent.with_zeros(own_variance + (own_mean - self.mean) ** 2, self.mean**2)
        return np.sqrt(
            latent.with_repeats(unless_repeated, (self.rows[:, count_tails.LATEST] - self.mean) ** 2)
        )

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        tail = (1 - level) / 2
        deviate = -float(ndtri(tail))
        return quantiles(1 - tail, -deviate, self.rows), quantiles(tail, deviate, self.rows)

    def probability_above(self, threshold: float) -> np.ndarray:
        return chances_above(np.full(len(self.rows), np.floor(min(threshold, LARGEST_COUNT))), self.rows)

    def scores(self, target: Target, level: float) -> RowScores:
        y = target.values
        log_own = with_point_masses(self.latent, y, self.family.log_chances(self.latent, y))
        own, above = np.exp(log_own), chances_above(y, self.rows)
        # Far below the mode, no smaller count is likelier than this one.
        at_most = np.where(1 - above < _FAR_TAIL, (1 - above).clip(own, (y + 1) * own), 1 - above)
        residuals = nearest_residual(at_most, above + own)
        return RowScores(
            squared_error=(y - self.mean) ** 2,
            crps=ranked_probability_scores(y, self.rows),
            log_loss=-log_own,
            covered=np.abs(residuals) < ndtri((1 + level) / 2),
            quantile_residual=residuals,
            share_below=(at_most - own / 2).clip(0, 1),
        )


def parameter_rows(latent: LinearPredictor, size: np.ndarray | float, events_per_count: int) -> np.ndarray:
    """(n, parameters), in the order of `count_tails`."""
    rows = np.zeros((len(latent.mean), count_tails.LATEST + 1))
    optional = latent.trials, latent.trials_sd, latent.zero_chance, latent.repeat_chance, latent.latest
    for place, values in enumerate([latent.mean, latent.sd, size, events_per_count, *optional]):
        if values is not None:
            rows[:, place] = values
    return rows


def log_chances_from_tails(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`Discrete.log_chances` where there is no formula. A chance below about 1e-9 is not resolved."""
    rows[:, [count_tails.ZERO_CHANCE, count_tails.REPEAT_CHANCE]] = 0.0
    at_least, above = chances_above(y - 1, rows), chances_above(y, rows)
    return np.log(np.maximum(at_least - above, _LEAST_DIFFERENCE * at_least + SMALLEST_CHANCE))
