"""The difference between two models' losses on the same visits."""

import numpy as np
from scipy.special import stdtrit


def mean_difference(differences: np.ndarray, clusters: np.ndarray, level: float) -> dict[str, float | None]:
    """The mean and its interval. A cluster's visits go together, so the interval counts the clusters."""
    estimate = float(differences.mean())
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1], differences - estimate)
    if (n := len(sums)) < 2:
        return {"estimate": estimate, "lower": None, "upper": None}
    sd = np.linalg.norm(sums) * np.sqrt(n / (n - 1)) / len(differences)
    margin = float(stdtrit(n - 1, (1 + level) / 2) * sd)
    return {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
