"""What every forecaster is asked, what it answers, and how that is scored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.methods import Task

LEVELS = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
# A forecaster answers with these quantiles of each row, as (probabilities, rows).
PROBABILITIES = np.concatenate([(1 - LEVELS[::-1]) / 2, [0.5], (1 + LEVELS) / 2])


@dataclass(frozen=True)
class Question:
    training: Task
    history: Task | None  # of the clusters that are asked about. None if they are the training clusters
    asked: pd.DataFrame  # the cluster and the time

    @property
    def known(self) -> Task:
        return self.history or self.training

    def with_latest_covariates(self) -> pd.DataFrame:
        cluster, time = self.training.cluster, self.training.time
        return self.asked.join(self.known.X.drop(columns=time).groupby(cluster).last(), on=cluster)


def normal_quantiles(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return mean + ndtri(PROBABILITIES)[:, None] * sd


def score(quantiles: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """Bracher and others' weighted interval score, twice the mean pinball loss; and coverage in %."""
    pinball = (y - quantiles) * (PROBABILITIES[:, None] - (y < quantiles))
    lower, upper = quantiles[len(LEVELS) - 1 :: -1], quantiles[len(LEVELS) + 1 :]
    coverage = 100 * ((lower <= y) & (y <= upper)).mean(axis=1)
    by_level = {f"coverage_{100 * level:.0f}": each for level, each in zip(LEVELS, coverage, strict=True)}
    return {"score": 2 * float(pinball.mean()), **by_level}
