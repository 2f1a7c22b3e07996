"""How good a forecast was."""

import numpy as np
from scipy.stats import norm

from benchmarks.methods import Forecast

_Z_90 = norm.ppf(0.95)


def score(forecast: Forecast, outcome: np.ndarray) -> dict[str, float]:
    """The MSE and, for a forecast with a spread, its CRPS and the per cent coverage of its 90% interval."""
    error = outcome - forecast.mean
    scores = {"mse": float(np.mean(error**2))}
    if forecast.sd is not None:
        z = error / forecast.sd
        crps = forecast.sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
        scores |= {"crps": float(crps.mean()), "coverage": float(100 * np.mean(np.abs(z) <= _Z_90))}
    return scores
