"""What the distributions of levels and of counts share."""

import numpy as np
from scipy.special import ndtri

SMALLEST_CHANCE = 1e-300


def nearest_residual(at_most: np.ndarray, at_least: np.ndarray) -> np.ndarray:
    """The quantile residual of `RowScores`, from P(Y ≤ y) and P(Y ≥ y). One of them is at least a half."""
    return ndtri(at_most.clip(SMALLEST_CHANCE, 0.5)) - ndtri(at_least.clip(SMALLEST_CHANCE, 0.5))
