"""Gaussian responses of which some are known only to lie below or above a limit, as in a Tobit model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr

from gbmixed_core.mixed.likelihood import (
    RESIDUAL,
    Design,
    Sites,
    Tilted,
    Values,
    sd_from_log,
    usable_precision,
)
from gbmixed_core.tables import EXACT

_FAR = 1e3  # SDs on the wrong side of a limit, from which the row counts as if it were observed there


@dataclass(frozen=True)
class CensoredObservations:
    """The `Observations` of a censored normal response.

    The design's y holds the limit of a censored row. An exact row is its own site.
    """

    design: Design
    censoring: np.ndarray

    n_own = 1

    def starting_sites(self, values: Values, y: np.ndarray, previous: Sites | None) -> Sites:
        precision = self._residual_sd(values) ** -2
        if previous is None:
            return Sites(y, precision)
        is_exact = self.censoring == EXACT
        return Sites(np.where(is_exact, y, previous.y), np.where(is_exact, precision, previous.precision))

    def tilted(self, values: Values, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Tilted:
        R = self._residual_sd(values)[rows]
        sd = np.sqrt(variance + R**2)
        z = (self._recorded[rows] - mean) / sd
        # For an exact row: the log-density, its gradient for the mean in SDs, and its curvature likewise.
        log_probability = -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * sd)
        gradient, curvature, for_log_sd = z.copy(), np.ones(len(z)), z**2 - 1

        censored = np.flatnonzero(self.censoring[rows])
        side = self.censoring[rows[censored]]
        inside = -side * z[censored]  # how far the mean lies on the side of the limit that was seen
        mills_ratio = np.sqrt(2 / np.pi) / erfcx(-inside / np.sqrt(2))
        log_probability[censored] = log_ndtr(inside)
        gradient[censored] = side * mills_ratio
        curvature[censored] = np.where(inside < -_FAR, 1.0, mills_ratio * (mills_ratio + inside))
        for_log_sd[censored] = -mills_ratio * inside

        precision = curvature / (R**2 + variance * (1 - curvature))
        precision[censored] = usable_precision(
            precision[censored], gradient[censored] / sd[censored], unit=sd[censored]
        )
        return Tilted(log_probability, gradient / sd, precision, (for_log_sd * (R / sd) ** 2)[None])

    def log_density(self, values: Values, predictor: np.ndarray) -> np.ndarray:
        n = len(predictor)
        return self.tilted(values, predictor, np.zeros(n), np.arange(n)).log_probability

    def own_score(
        self, values: Values, own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {RESIDUAL: (own_gradients, 2 * information[None] * self._residual_sd(values) ** 2)}

    @cached_property
    def _recorded(self) -> np.ndarray:
        return self.design.y if self.design.offset is None else self.design.y + self.design.offset

    def _residual_sd(self, values: Values) -> np.ndarray:
        return self.design.weighted_sd(sd_from_log(values[RESIDUAL][0]))
