"""A forecast's distribution: on each side of the median, half of a Student t of its own."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from gbmixed_core.model import Scaling

NORMAL_TAILS = np.inf  # degrees of freedom


class TwoPieceStudent(NamedTuple):
    """One for each of n rows. Its quantile function rises by construction, so quantiles cannot cross."""

    median: np.ndarray  # (n,)
    scales: np.ndarray  # (2, n): below the median, and above it
    degrees_of_freedom: np.ndarray  # (2, n), likewise

    @classmethod
    def normal(cls, mean: np.ndarray, sd: np.ndarray) -> Self:
        return cls(mean, np.array([sd, sd]), np.full((2, len(sd)), NORMAL_TAILS))

    def in_user_units(self, scaling: Scaling) -> Self:
        return self._replace(
            median=scaling.centre + scaling.scale * self.median, scales=scaling.scale * self.scales
        )

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        below, above = self.scales * _tail_quantile(self.degrees_of_freedom, (1 - level) / 2)
        return self.median - below, self.median + above

    def probability_above(self, threshold: float | np.ndarray) -> np.ndarray:
        is_above = threshold > self.median
        scale = np.where(is_above, self.scales[1], self.scales[0])
        degrees_of_freedom = np.where(is_above, self.degrees_of_freedom[1], self.degrees_of_freedom[0])
        return stdtr(degrees_of_freedom, (self.median - threshold) / scale)


def _tail_quantile(degrees_of_freedom: np.ndarray, tail: float) -> np.ndarray:
    """The value that Student's t passes with chance `tail`. It is slow, and rows share few distinct tails."""
    if degrees_of_freedom.size <= 2:
        return -stdtrit(degrees_of_freedom, tail)
    distinct, places = np.unique(degrees_of_freedom, return_inverse=True)
    return -stdtrit(distinct, tail)[places].reshape(degrees_of_freedom.shape)
