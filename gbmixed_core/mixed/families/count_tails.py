"""The distribution function of a negative binomial count whose log mean η is normal, with its quantiles.

The count exceeds k when η exceeds a variable W with density (k + 1) p(k + 1 | η = w), just as a Poisson count
does when its mean exceeds a gamma variable. So P(y > k) = E Φ((m − W) / s), whatever the size of k.
"""

import math

import numpy as np

from gbmixed_core.compiled import kernel

from .negative_binomial import log_fall, log_peak

LARGEST_COUNT = 1e15
# The places in a row of parameters, which `WholeNumbers` explains. TRIALS is 0 for a count.
MEAN, SD, SIZE, EVENTS_PER_COUNT, TRIALS, TRIALS_SD, ZERO_CHANCE, REPEAT_CHANCE, LATEST = range(9)
# Of the log of trials that are unknown: equally likely, with a mean of 0 and an SD of 1.
TRIALS_DEVIATES = np.array([0.0, -1.46, -0.6, 0.6, 1.46])

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_RANGE_IN_SDS = 7.0  # SDs from its mean, beyond which Φ is 0 or 1
_PANEL_IN_SDS = 2.5
_WIDEST_DETAIL = 0.9  # of W's density, however long its tails
_PANEL_GROWTH = 0.5  # of a panel's length, with its distance from the mode
_MOST_PANELS = 100
_NEGLIGIBLE = 1e-8
_LEAST_SD, _LEAST_SPREAD = 1e-7, 1e-3
_BLOCKS_PER_SD = 4  # in the sum of a ranked probability score
_UNSCORED_TAIL = 0.005  # whose square no longer adds to that sum


@kernel
def _chance_above(k: float, mean: float, sd: float, r: float) -> float:
    """P(y > k) for a count of size r, whose log mean has this mean and SD.

    It is integrated by Gauss–Legendre panels that go outwards from W's mode, and are short where Φ changes.
    """
    if k < 0:
        return 1.0
    a, sd = k + 1, max(sd, _LEAST_SD)
    centre = mean - np.log(a)  # like every position here, it is measured from W's mode
    half_range, peak = _RANGE_IN_SDS * sd, log_peak(a, r)
    width = min(np.sqrt(1 / a + 1 / r), _WIDEST_DETAIL)
    total = 0.0
    for direction in (-1.0, 1.0):
        here = min(0.0, centre + half_range)
        for _ in range(_MOST_PANELS):
            ahead = direction * (centre - here)
            if direction > 0 and ahead <= -half_range:
                break
            length = 2 * width + _PANEL_GROWTH * abs(here)
            if ahead > -half_range:
                length = min(length, max(ahead - half_range, _PANEL_IN_SDS * sd))
            for node, weight in zip(_NODES, _WEIGHTS):  # noqa: B905  numba has no `strict`
                w = here + direction * length * (node + 1) / 2
                density = np.exp(peak + log_fall(a, r, w))
                total += length / 4 * weight * density * math.erfc((w - centre) / (sd * np.sqrt(2)))
            here += direction * length
            if not density * (width + 1 / r) > _NEGLIGIBLE * total:
                break
    return min(total, 1.0)


@kernel
def _row_above(k: float, row: np.ndarray) -> float:
    """P(y > k) for one row of parameters."""
    if k < 0:
        return 1.0
    mean, sd, m, own = row[MEAN], row[SD], row[EVENTS_PER_COUNT], 0.0
    if row[TRIALS] > 0:  # there are more than k successes if so many come before failure n − k
        deviates = TRIALS_DEVIATES if row[TRIALS_SD] > 0 else TRIALS_DEVIATES[:1]
        for deviate in deviates:
            failures = max(np.rint(row[TRIALS] * np.exp(deviate * row[TRIALS_SD])), 1.0) - k
            if failures > 0:
                own += _chance_above(k, mean + np.log(failures), sd, failures) / len(deviates)
    elif m > 1:  # the events over m, rounded up from a quarter or, as often, from three quarters
        for start in (0.25, 0.75):
            own += _chance_above(m * (k + start) - 0.5, mean + np.log(m), sd, row[SIZE]) / 2
    else:
        own = _chance_above(k, mean, sd, row[SIZE])
    return (1 - row[REPEAT_CHANCE]) * (1 - row[ZERO_CHANCE]) * own + row[REPEAT_CHANCE] * (row[LATEST] > k)


@kernel
def chances_above(k: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out = np.empty(len(k))
    for j in range(len(k)):
        out[j] = _row_above(k[j], rows[j])
    return out


@kernel
def _log_centre_and_spread(row: np.ndarray) -> tuple[float, float]:
    """Roughly the median and the SD of the log of the count."""
    mean, variance = row[MEAN], row[SD] ** 2
    if row[TRIALS] > 0:
        chance = 1 / (1 + np.exp(-mean))
        variance = (1 - chance) ** 2 * variance + (1 - chance) / (1 + row[TRIALS] * chance)
        return np.log(row[TRIALS] * chance), np.sqrt(variance + row[TRIALS_SD] ** 2 + _LEAST_SPREAD**2)
    return mean, np.sqrt(variance + np.log1p(1 / row[SIZE] + 1 / (1 + row[EVENTS_PER_COUNT] * np.exp(mean))))


@kernel
def quantiles(tail: float, deviate: float, rows: np.ndarray) -> np.ndarray:
    """(n,): the least count that is exceeded with a chance of at most `tail`, by bisection.

    `deviate` is the standard normal quantile with that upper tail, which gives the first guess.
    """
    out = np.empty(len(rows), np.int64)
    for j in range(len(rows)):
        centre, spread = _log_centre_and_spread(rows[j])
        guess = np.floor(min(np.exp(centre + deviate * spread), LARGEST_COUNT))
        stride = max(np.floor(guess * min(spread, 1.0) / 8), 1.0)
        low, high = -1.0, np.inf  # the answer is above the first, and at most the second
        while high - low > 1 and low < LARGEST_COUNT:
            if _row_above(guess, rows[j]) > tail:
                low = guess
                guess = min(low + stride, np.floor((low + high) / 2), LARGEST_COUNT)
            else:
                high = guess
                guess = max(high - stride, np.floor((low + high) / 2) if low >= 0 else 0.0)
            stride *= 2
        out[j] = min(high, LARGEST_COUNT)
    return out


@kernel
def ranked_probability_scores(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Σ (F(k) − [y ≤ k])² over all k. Where counts are large, a block of them is taken at its middle."""
    out = np.zeros(len(y))
    for j in range(len(y)):
        centre, spread = _log_centre_and_spread(rows[j])
        growth, median = min(spread, 1.0) / _BLOCKS_PER_SD, np.floor(min(np.exp(centre), LARGEST_COUNT))

        first = median  # upwards from here, each block is first to first + length − 1
        while first < LARGEST_COUNT:
            length = max(np.floor(first * growth), 1.0)
            length = min(length, y[j] - first) if first < y[j] else length
            above = _row_above(first + (length - 1) / 2, rows[j])
            out[j] += length * (above - (first < y[j])) ** 2
            first += length
            if not above > _UNSCORED_TAIL:
                break
        out[j] += max(y[j] - first, 0.0)

        end = median  # and downwards, end − length to end − 1
        while end > 0:
            length = max(np.floor(end * growth), 1.0)
            length = min(length, end - y[j]) if end > y[j] else length
            above = _row_above(end - (length + 1) / 2, rows[j])
            out[j] += length * (above - (end <= y[j])) ** 2
            end -= length
            if not 1 - above > _UNSCORED_TAIL:
                break
        out[j] += max(end - y[j], 0.0)
    return out
