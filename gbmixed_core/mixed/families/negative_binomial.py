"""The likelihood of a count with mean μ = e^η and variance μ + R²μ². Its size is r = 1/R²."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood import RESIDUAL, Sites, Tilted, Values, sd_from_log, usable_precision

from .tilted_grid import LEAST_VARIANCE, MOST_NODES, NEGLIGIBLE_WEIGHT, grid_step

ROUGH_ZERO = 0.5  # is added to a count before its log is taken

_LEAST_R, _MOST_R = 1e-4, 30.0  # the first is as good as Poisson's distribution
_LONGEST_STEP = 0.8  # of the grid, for the edge of a Poisson likelihood
_LARGEST_LOG = 300.0
_MODE_PRECISION = 0.5  # in SDs, of the last Newton step
_MOST_NEWTON_STEPS = 400
_STEEP = 30.0  # a gradient that only a large count, far above its mean, can have
_PLAIN_LOG_UP_TO = 1e7  # of y + r. Beyond it, log(1 + x) would lose digits that log1p keeps
_SMALL_COUNTS = 256  # whose `log_peak` is remembered
_STIRLING_SERIES_FROM = 8.0


def size_of(R: np.ndarray) -> np.ndarray:
    """The size r = 1/R², within limits that keep the likelihood finite."""
    return 1 / np.square(R.clip(_LEAST_R, _MOST_R))


def log_chance(y: np.ndarray, size: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(n,): the log probability of each count, for a normal linear predictor with this mean and SD."""
    return tilted_counts(y, size, mean, sd**2)[0]


@dataclass(frozen=True)
class CountObservations:
    """The `Observations` of a negative binomial count.

    Where m events make one count, y is m times the count, and has m times its mean.
    """

    y: np.ndarray
    log_m: float = 0.0

    n_own = 1

    def starting_sites(self, values: Values, y: np.ndarray, previous: Sites | None) -> Sites:
        return previous or Sites(y, 1 / (1 / (self.y + ROUGH_ZERO) + 1 / _sizes(values[RESIDUAL][0])))

    def tilted(self, values: Values, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Tilted:
        size = _sizes(values[RESIDUAL][0, rows])
        log_probability, gradient, precision, mean_log = tilted_counts(
            self.y[rows], size, mean + self.log_m, variance
        )
        for_log_size = _digamma_rises(self.y[rows], size) - size * mean_log - gradient
        return Tilted(
            log_probability + self.log_m,
            gradient,
            usable_precision(precision, gradient),
            -2 * for_log_size[None],
        )

    def log_density(self, values: Values, predictor: np.ndarray) -> np.ndarray:
        return _log_densities(self.y, _sizes(values[RESIDUAL][0]), predictor + self.log_m) + self.log_m

    def own_score(
        self, values: Values, own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The gradient for log R, with the curvature of normal noise of SD R on the linear predictor."""
        return {RESIDUAL: (own_gradients, 2 * information[None] / _sizes(values[RESIDUAL][0]))}


def _sizes(log_R: np.ndarray) -> np.ndarray:
    return size_of(sd_from_log(log_R))


def _digamma_rises(y: np.ndarray, size: np.ndarray) -> np.ndarray:
    """r (ψ(y + r) − ψ(r)). Mostly r is one number and the counts are small, so a table is far quicker."""
    if len(y) and y.max() < len(y) and np.ptp(size) == 0:
        table = size[0] * (digamma(np.arange(y.max() + 1) + size[0]) - digamma(size[0]))
        return table[y.astype(np.intp)]
    return size * (digamma(y + size) - digamma(size))


@kernel
def _stirling_error(x: float) -> float:
    """log Γ(x), less Stirling's formula for it."""
    if x < _STIRLING_SERIES_FROM:
        return math.lgamma(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    inverse_square = 1 / (x * x)
    return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x


@kernel
def log_peak(y: float, r: float) -> float:
    """log(y p(y | μ = y)) for y > 0, in a form that keeps its digits when y or r is huge."""
    corrections = _stirling_error(y + r) - _stirling_error(y) - _stirling_error(r)
    return corrections - 0.5 * np.log(2 * np.pi * (1 / y + 1 / r))


@kernel
def log_fall(y: float, r: float, distance: float) -> float:
    """log p(y | η = log y + distance) − log p(y | η = log y), likewise."""
    if y > r:
        y, r, distance = r, y, -distance
    return y * distance - (y + r) * np.log1p(y / (y + r) * np.expm1(distance))


@kernel
def _log_density(y: float, r: float, predictor: float, peak: float) -> float:
    """log p(y | η) for one count of size r. `peak` is its `log_peak`."""
    if y == 0:
        return -r * np.log1p(np.exp(predictor) / r)
    log_y = np.log(y)
    return peak - log_y + log_fall(y, r, predictor - log_y)


@kernel
def _log_densities(y: np.ndarray, size: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    out, peaks = np.empty(len(y)), _peaks(y, size)
    for j in range(len(y)):
        out[j] = _log_density(y[j], size[j], min(max(predictor[j], -_LARGEST_LOG), _LARGEST_LOG), peaks[j])
    return out


@kernel
def _peaks(y: np.ndarray, size: np.ndarray) -> np.ndarray:
    """`log_peak` at each row. Those of small counts are kept while the size stays the same."""
    out, known, known_size = np.zeros(len(y)), np.empty(_SMALL_COUNTS), np.zeros(_SMALL_COUNTS)
    for j in range(len(y)):
        if y[j] >= len(known):
            out[j] = log_peak(y[j], size[j])
        elif y[j] > 0:
            count = int(y[j])
            if known_size[count] != size[j]:
                known[count], known_size[count] = log_peak(y[j], size[j]), size[j]
            out[j] = known[count]
    return out


@kernel
def _tilted_mode(y: float, r: float, mean: float, variance: float) -> tuple[float, float]:
    """A point near the mode of the likelihood times the cavity, and the curvature of their log there.

    It is found by Newton's method, with bisection whenever a step leaves the bracket.
    """
    mode, low, high = mean, -_LARGEST_LOG, _LARGEST_LOG
    for _ in range(_MOST_NEWTON_STEPS):
        odds = np.exp(mode) / r
        curvature = 1 / variance + (y + r) * odds / (1 + odds) ** 2
        slope = (y - r * odds) / (1 + odds) - (mode - mean) / variance
        low, high = (mode, high) if slope > 0 else (low, mode)
        step = slope / curvature
        if step * step * max(curvature, 1.0) < _MODE_PRECISION**2:
            return mode + step, curvature
        if y > 0:  # the mode lies between the cavity's and the likelihood's
            low, high = max(low, min(mean, np.log(y))), min(high, max(mean, np.log(y)))
        mode = mode + step if low < mode + step < high else (low + high) / 2
    return mode, curvature


@kernel
def tilted_counts(y: np.ndarray, size: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(4, n), for the likelihood times a normal density of η, on the grid of `tilted_grid`.

    They are the log of its integral; the gradient and the site's precision, as in `Tilted`; and the mean
    under it of log(1 + μ/r). The grid starts at the mode: a large count is far narrower than its cavity.
    """
    out, peaks = np.empty((4, len(y))), _peaks(y, size)
    for j in range(len(y)):
        r, variance = size[j], max(variances[j], LEAST_VARIANCE)
        mean = min(max(means[j], -_LARGEST_LOG), _LARGEST_LOG)
        mode, curvature = _tilted_mode(y[j], r, mean, variance)
        step, first_odds = grid_step(curvature, _LONGEST_STEP), np.exp(mode) / r
        share, step_less_one = first_odds / (1 + first_odds), np.expm1(step)

        needs_digits = y[j] + r > _PLAIN_LOG_UP_TO  # log1p takes three times as long
        cavity_precision = 1 / variance
        first_score = (y[j] - r * first_odds) / (1 + first_odds)
        total, first, second, sum_score, cross, sum_log = 1.0, 0.0, 0.0, first_score, 0.0, 0.0
        for direction in (1.0, -1.0):
            rise = step_less_one if direction > 0 else -step_less_one / (1 + step_less_one)
            growth = 0.0  # of μ since the mode, as a share of it
            for k in range(1, MOST_NODES):
                growth += rise * (1 + growth)
                distance, odds = direction * k * step, first_odds * (1 + growth)
                # Of 1 + μ/r, to its value at the mode.
                log_ratio = np.log1p(share * growth) if needs_digits else np.log(1 + share * growth)
                of_cavity = distance * (distance / 2 + mode - mean) * cavity_precision
                weight = np.exp(y[j] * distance - (y[j] + r) * log_ratio - of_cavity)
                if not weight < np.inf:
                    break
                score = (y[j] - r * odds) / (1 + odds)
                total += weight
                first += weight * distance
                second += weight * distance * distance
                sum_score += weight * score
                cross += weight * distance * score
                sum_log += weight * log_ratio
                if weight < NEGLIGIBLE_WEIGHT * total:
                    break

        centre, gradient = first / total, sum_score / total
        precision = (centre * gradient - cross / total) / (second / total - centre * centre)
        if precision * variance > 1:  # then the cavity's own score has the smaller error
            gradient = (mode + centre - mean) / variance
        if gradient > _STEEP:
            # Newton's step would put the site far above log y, and the sweeps could diverge.
            precision = max(precision, (gradient - _STEEP) / (1 + max(np.log(y[j]) - mode, 0.0)))
        at_mode = _log_density(y[j], r, mode, peaks[j]) - (mode - mean) ** 2 / (2 * variance)
        out[0, j] = at_mode + np.log(total * step / np.sqrt(2 * np.pi * variance))
        out[1, j], out[2, j], out[3, j] = gradient, precision, np.log1p(first_odds) + sum_log / total
    return out
