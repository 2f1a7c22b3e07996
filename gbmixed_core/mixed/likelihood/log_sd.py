"""Standard deviations that are held as logarithms, and turned back within safe limits.

In the loops a run of equal values costs one exponential, so a constant variance costs next to nothing.
"""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

# Keeps an SD positive, and its square and that square's inverse well inside double precision.
MIN_LOG_SD, MAX_LOG_SD = -16.0, 40.0


def sd_from_log(log_sd: np.ndarray) -> np.ndarray:
    return _exponentials(log_sd.ravel()).reshape(log_sd.shape)


class Noise(NamedTuple):
    """The precision and the log variance of each row's noise.

    Each is (n,), and 0 for a row that is absent, which removes that row from the likelihood exactly.
    """

    w: np.ndarray  # 1/SD²
    log_noise: np.ndarray  # log 2πSD²

    @classmethod
    def from_log_sd(cls, log_sd: np.ndarray, mask: np.ndarray | None) -> Self:
        return cls(*_precisions(log_sd, np.ones(len(log_sd), bool) if mask is None else mask))

    @classmethod
    def of_sites(cls, precision: np.ndarray, mask: np.ndarray | None) -> Self:
        """The noise of Gaussian sites. Their likelihood's constant is not needed, so `log_noise` is 0."""
        return cls(precision if mask is None else precision * mask, np.zeros(len(precision)))


@kernel
def one_sd_from_log(log_sd: float) -> float:
    return np.exp(np.minimum(np.maximum(log_sd, MIN_LOG_SD), MAX_LOG_SD))


@kernel
def _exponentials(log_sd: np.ndarray) -> np.ndarray:
    out = np.empty(len(log_sd))
    previous = sd = np.nan
    for j in range(len(log_sd)):
        if log_sd[j] != previous:
            previous = log_sd[j]
            sd = one_sd_from_log(log_sd[j])
        out[j] = sd
    return out


@kernel
def _precisions(log_sd: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    w, log_noise = np.empty(len(log_sd)), np.empty(len(log_sd))
    previous = precision = log_variance = np.nan
    for j in range(len(log_sd)):
        if not mask[j]:
            w[j] = log_noise[j] = 0.0
            continue
        if log_sd[j] != previous:
            previous = log_sd[j]
            log_variance = 2 * np.minimum(np.maximum(log_sd[j], MIN_LOG_SD), MAX_LOG_SD)
            precision = np.exp(-log_variance)
        w[j], log_noise[j] = precision, log_variance + np.log(2 * np.pi)
    return w, log_noise
