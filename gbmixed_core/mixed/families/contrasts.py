"""The uncertainty of the difference between a row's responses under two arms."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gbmixed_core.checkpoints import checkpoint

from .normal import Normal
from .protocol import Family, LinearPredictor

# A Korobov lattice. Its points fill a cube evenly, and each coordinate takes each of its quantiles once.
_N_POINTS, _GENERATOR = 1021, 76
_ROWS_AT_ONCE = 64
_TINY = 1e-150


class Contrast(NamedTuple):
    """Each row's linear predictor under the two arms, and their difference. Each array is (n,)."""

    control: LinearPredictor
    treated: LinearPredictor
    mean: np.ndarray
    variance: np.ndarray  # with the uncertainty of the fit, which the two predictors leave out
    own_variance: np.ndarray  # without it
    correlation: np.ndarray  # of one visit's noise between the arms


class Uncertainty(NamedTuple):
    """An effect's interval, SD and chance of being positive. Each is (n,)."""

    lower: np.ndarray
    upper: np.ndarray
    sd: np.ndarray
    probability_positive: np.ndarray


def effect_uncertainty(family: Family, contrast: Contrast, level: float) -> tuple[Uncertainty, Uncertainty]:
    """The uncertainty of the expected effect, and that of the realised effect, which adds a visit's noise."""
    if not family.is_linear:
        return _by_draws(family, contrast, level)
    # The noise adds R₁² + R₀² − 2ρR₁R₀, written here so that rounding cannot make it negative.
    R0, R1 = contrast.control.residual_sd, contrast.treated.residual_sd
    with_noise = contrast.variance + (R1 - R0) ** 2 + 2 * (1 - contrast.correlation) * R0 * R1
    expected = Normal(contrast.mean, np.sqrt(contrast.variance))
    realised = Normal(contrast.mean, np.sqrt(with_noise))
    return _of_normal(expected, level), _of_normal(realised, level)


def _of_normal(effect: Normal, level: float) -> Uncertainty:
    return Uncertainty(*effect.interval(level), effect.sd, effect.probability_above(0.0))


def _by_draws(family: Family, contrast: Contrast, level: float) -> tuple[Uncertainty, Uncertainty]:
    """`effect_uncertainty` by quasi-random draws, for a family whose mean is not linear in the predictor.

    The draws are the same for every row and every request. The arms' noise has a normal copula.
    """
    expected, realised = np.empty((2, len(Uncertainty._fields), len(contrast.mean)))
    shared_noise, differing_noise = _deviates()[2::2], _deviates()[3::2]
    for correlation in np.unique(contrast.correlation):
        shared = np.sqrt((1 + correlation) / 2) * shared_noise
        differing = np.sqrt((1 - correlation) / 2) * differing_noise
        alike = np.flatnonzero(contrast.correlation == correlation)
        for rows in np.array_split(alike, 1 + len(alike) // _ROWS_AT_ONCE):
            checkpoint()
            control, treated = contrast.control.take(rows), contrast.treated.take(rows)
            if_control, if_treated = _drawn_predictors(contrast, rows)
            expected[:, rows] = _of_draws(
                _expected(family, if_treated, treated) - _expected(family, if_control, control), level
            )
            realised[:, rows] = _of_draws(
                _drawn(family, if_treated, treated, shared + differing)
                - _drawn(family, if_control, control, shared - differing),
                level,
            )
    return Uncertainty(*expected), Uncertainty(*realised)


def _expected(family: Family, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
    """`Family.expected_response`, with any repeats and excess zeros."""
    latest = 0.0 if latent.latest is None else family.numbers(latent.latest)
    return latent.with_repeats(latent.with_zeros(family.expected_response(predictor, latent).T), latest).T


def _drawn(
    family: Family, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
) -> np.ndarray:
    """`Family.drawn_response`, likewise. The third deviate decides which kind of response a draw is."""
    drawn, uniform = family.drawn_response(predictor, latent, deviates[:2]), ndtr(deviates[2])
    if latent.zero_chance is not None:
        drawn[uniform < latent.with_repeats(latent.zero_chance, 0.0)[:, None]] = 0.0
    if latent.repeat_chance is not None and latent.latest is not None:
        drawn = np.where(
            1 - uniform < latent.repeat_chance[:, None], family.numbers(latent.latest)[:, None], drawn
        )
    return drawn


def _drawn_predictors(contrast: Contrast, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draws) under each arm: their difference is drawn first, and then their mean given it."""
    control, treated = contrast.control.take(rows), contrast.treated.take(rows)
    difference_sd = np.sqrt(contrast.variance[rows])
    middle_variance = (control.sd**2 + treated.sd**2) / 2 - contrast.own_variance[rows] / 4
    loading = (treated.sd**2 - control.sd**2) / 2 / np.maximum(difference_sd, _TINY) * (difference_sd > 0)
    remaining_sd = np.sqrt(np.maximum(middle_variance - loading**2, 0.0))

    of_middle, of_difference = _deviates()[:2]
    difference = contrast.mean[rows, None] + np.outer(difference_sd, of_difference)
    middle = np.outer(loading, of_difference) + np.outer(remaining_sd, of_middle)
    middle += (control.mean + treated.mean)[:, None] / 2
    return middle - difference / 2, middle + difference / 2


def _of_draws(draws: np.ndarray, level: float) -> np.ndarray:
    """(4, rows): the fields of `Uncertainty`, from (rows, draws). It sorts the draws in place."""
    draws.sort(axis=1)
    in_tail = int(draws.shape[1] * (1 - level) / 2)
    return np.array(
        [draws[:, in_tail], draws[:, -1 - in_tail], draws.std(axis=1), np.mean(draws > 0, axis=1)]
    )


@cache
def _deviates() -> np.ndarray:
    """(8, draws) of standard normals, in pairs: what the arms share, and what sets them apart.

    Each point is there again with the arms exchanged, so exchanging them mirrors the answer exactly.
    """
    multipliers = np.array([pow(_GENERATOR, k, _N_POINTS) for k in range(8)])
    points = ndtri((np.outer(multipliers, np.arange(_N_POINTS)) % _N_POINTS + 0.5) / _N_POINTS)
    return np.concatenate([points, points * np.array([1, -1] * 4)[:, None]], axis=1)
