"""A forecast's distribution: on each side of the median, half of a Student t of its own."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from gbmixed_core.mixed.families import clipped, within_bounds
from gbmixed_core.mixed.fitted import MixedModel

NORMAL_TAILS = np.inf  # degrees of freedom


class TwoPieceStudent(NamedTuple):
    """A two-piece Student t for each of n rows, with a scale and a tail on each side of the median.

    Its quantile function rises by construction, so quantiles cannot cross.
    """

    median: np.ndarray  # (n,)
    scales: np.ndarray  # (2, n): below the median, and above it
    degrees_of_freedom: np.ndarray  # (2, n), likewise
    low: float | np.ndarray = -np.inf  # a value that passes a bound is recorded there
    high: float | np.ndarray = np.inf

    @classmethod
    def normal(cls, mean: np.ndarray, sd: np.ndarray) -> Self:
        return cls(mean, np.array([sd, sd]), np.full((2, len(sd)), NORMAL_TAILS))

    def in_user_units(self, model: MixedModel) -> Self:
        """The distribution with the standardisation undone, and clipped to the target's bounds."""
        centre, scale = model.scaling.centre, model.scaling.scale
        low, high = model.schema.description.modelled_bounds
        return self._replace(
            median=centre + scale * self.median, scales=scale * self.scales, low=low, high=high
        )

    @property
    def estimate(self) -> np.ndarray:
        return clipped(self.median, self.low, self.high)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        below, above = self.scales * _tail_quantile(self.degrees_of_freedom, (1 - level) / 2)
        lower, upper = self.median - below, self.median + above
        return clipped(lower, self.low, self.high), clipped(upper, self.low, self.high)

    def probability_above(self, threshold: float) -> np.ndarray:
        is_above = threshold > self.median
        scale = np.where(is_above, self.scales[1], self.scales[0])
        degrees_of_freedom = np.where(is_above, self.degrees_of_freedom[1], self.degrees_of_freedom[0])
        return within_bounds(
            stdtr(degrees_of_freedom, (self.median - threshold) / scale), threshold, self.low, self.high
        )


def _tail_quantile(degrees_of_freedom: np.ndarray, tail: float) -> np.ndarray:
    """The value that Student's t passes with chance `tail`. It is slow, and rows share few distinct tails."""
    if degrees_of_freedom.size <= 2:
        return -stdtrit(degrees_of_freedom, tail)
    distinct, places = np.unique(degrees_of_freedom, return_inverse=True)
    return -stdtrit(distinct, tail)[places].reshape(degrees_of_freedom.shape)
