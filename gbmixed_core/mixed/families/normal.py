"""The predictive distributions of a continuous outcome."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from gbmixed_core.tables import ABOVE, BELOW, Target

from .protocol import RowScores

_TINY_SD = 1e-200  # stands in for 0, which an effect's SD can be
_FAR = 40.0  # SDs, beyond which a bound makes no difference
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples are spread evenly


class Normal(NamedTuple):
    """The normal `PredictiveDistribution`. Its mean and SD are each (n,)."""

    mean: np.ndarray
    sd: np.ndarray

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        half_width = -float(ndtri((1 - level) / 2)) * self.sd
        return self.mean - half_width, self.mean + half_width

    def probability_above(self, threshold: float) -> np.ndarray:
        return ndtr((self.mean - threshold) / np.maximum(self.sd, _TINY_SD))

    def quantile_residuals(self, y: np.ndarray) -> np.ndarray:
        return (y - self.mean) / self.sd

    def at_quantile_residuals(self, residuals: np.ndarray) -> np.ndarray:
        return self.mean + residuals * self.sd

    def scores(self, target: Target, level: float) -> RowScores:
        if target.censoring.any():
            return ClippedNormal(self, -np.inf, np.inf).scores(target, level)
        y, (lower, upper) = target.values, self.interval(level)
        z, covered = self.quantile_residuals(y), (lower <= y) & (y <= upper)
        no_loss = np.full(len(y), np.nan)
        return RowScores((y - self.mean) ** 2, self.sd * _crps(z), no_loss, covered, z, ndtr(z))


class ClippedNormal(NamedTuple):
    """The `PredictiveDistribution` of a normal value that is recorded at a bound if it passes one."""

    normal: Normal
    low: float | np.ndarray
    high: float | np.ndarray

    @property
    def mean(self) -> np.ndarray:
        low, high = self._standardised_bounds()
        inside = clipped(self.normal.mean, self.low, self.high)
        # Each bound adds the mean distance by which the normal lies on its other side from the centre.
        from_bounds = self.normal.sd * (_mean_excess(abs(low)) - _mean_excess(abs(high)))
        return clipped(inside + from_bounds, self.low, self.high)

    @property
    def sd(self) -> np.ndarray:
        low, high = self._standardised_bounds()
        first_moment = low + _mean_excess(low) - _mean_excess(high)
        inside = ndtr(high) - ndtr(low) + low * _density(low) - high * _density(high)
        second_moment = low**2 * ndtr(low) + inside + high**2 * ndtr(-high)
        return self.normal.sd * np.sqrt(np.maximum(second_moment - first_moment**2, 0.0))

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.normal.interval(level)
        return clipped(lower, self.low, self.high), clipped(upper, self.low, self.high)

    def probability_above(self, threshold: float) -> np.ndarray:
        return within_bounds(self.normal.probability_above(threshold), threshold, self.low, self.high)

    def quantile_residuals(self, y: np.ndarray) -> np.ndarray:
        return self.normal.quantile_residuals(y)

    def at_quantile_residuals(self, residuals: np.ndarray) -> np.ndarray:
        return clipped(self.normal.at_quantile_residuals(residuals), self.low, self.high)

    def scores(self, target: Target, level: float) -> RowScores:
        """A censored row is scored as if its limit were a bound, since nothing is known beyond it."""
        y = target.values
        recorded = self._replace(
            low=np.where(target.censoring == BELOW, y, self.low),
            high=np.where(target.censoring == ABOVE, y, self.high),
        )
        (low, high), (lower, upper) = recorded._standardised_bounds(), recorded.interval(level)
        z = self.quantile_residuals(y)
        crps = _crps(z.clip(-_FAR, _FAR)) + np.maximum(abs(z) - _FAR, 0)
        crps -= _squared_cdf_integral(low) + _squared_cdf_integral(-high)
        crps = np.where(target.censoring * z < -_FAR, 0.0, np.maximum(crps, 0.0))
        return RowScores(
            squared_error=(y - recorded.mean) ** 2,
            crps=self.normal.sd * crps,
            log_loss=np.full(len(y), np.nan),
            covered=(lower <= y) & (y <= upper),
            quantile_residual=drawn_beyond_limits(z, target.censoring),
            share_below=share_below(ndtr(z), target.censoring),
        )

    def _standardised_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self.normal
        return ((self.low - mean) / sd).clip(-_FAR, _FAR), ((self.high - mean) / sd).clip(-_FAR, _FAR)


def clipped(values: np.ndarray, low: float | np.ndarray, high: float | np.ndarray) -> np.ndarray:
    """As `np.clip`, which is several times slower on one row."""
    raised = np.maximum(values, low)
    return np.minimum(raised, high, out=raised)


def within_bounds(
    chance_above: np.ndarray, threshold: float, low: float | np.ndarray, high: float | np.ndarray
) -> np.ndarray:
    """The chance that a value is above the threshold, once it is clipped to these bounds."""
    return np.where(threshold < low, 1.0, np.where(threshold >= high, 0.0, chance_above))


def share_below(at_limit: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """F(y), from F at each recorded value. A censored one stands in the middle of the tail beyond it."""
    return np.where(censoring, (at_limit + (censoring == ABOVE)) / 2, at_limit)


def drawn_beyond_limits(deviates: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Standard normal deviates, with each censored one replaced by a draw from the tail beyond it."""
    rows = np.flatnonzero(censoring)
    side, shares = censoring[rows], (0.5 + _GOLDEN_RATIO * np.arange(len(rows))) % 1
    drawn = deviates.copy()
    drawn[rows] = -side * ndtri_exp(log_ndtr(-side * deviates[rows]) + np.log(shares))
    return drawn


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _mean_excess(z: np.ndarray) -> np.ndarray:
    """E max(Z − z, 0), for a standard normal Z."""
    return _density(z) - z * ndtr(-z)


def _crps(z: np.ndarray) -> np.ndarray:
    """E|Z − z| − ½ E|Z − Z′|, for independent standard normal Z and Z′."""
    return z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)


def _squared_cdf_integral(z: np.ndarray) -> np.ndarray:
    """∫ Φ² up to z, which is the part of the CRPS that a lower bound there removes."""
    return z * ndtr(z) ** 2 + 2 * _density(z) * ndtr(z) - ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
