"""sd² · exp(−|Δt| / range): an Ornstein–Uhlenbeck process in each cluster. `kalman.py` solves with it."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.mixed.likelihood.design import SERIAL, Design

from .term import LOG_SD_BOUNDS, CovarianceTerm, Moments, Prior

# With a shorter range the process is noise, and with a longer one a random intercept.
_MIN_RANGE_IN_GAPS = 0.5
_MAX_RANGE_IN_FOLLOW_UPS = 100
_UNCORRELATED_GAP = 50.0  # in ranges


@dataclass(frozen=True)
class SerialCorrelation(CovarianceTerm):
    """The serial term. Its parameters are the logs of its SD and of its range, in the units of the time."""

    prior_sd: float = np.inf  # of a half-normal prior on the SD
    min_range_in_gaps: float = _MIN_RANGE_IN_GAPS

    name = SERIAL
    by_row = False
    has_covariates = False

    @property
    def n_parameters(self) -> int:
        return 2

    def sd_and_range(self, parameters: np.ndarray) -> tuple[float, float]:
        return float(np.exp(parameters[0, 0])), float(np.exp(parameters[1, 0]))

    def innovation_variance(self, parameters: np.ndarray, gap: float) -> float:
        """The variance of the process, given its value this long before."""
        sd, serial_range = self.sd_and_range(parameters)
        return sd**2 * -np.expm1(-2 * gap / serial_range)

    def mean_correlation(self, parameters: np.ndarray, times: np.ndarray, starts: np.ndarray) -> float:
        """The mean, over rows, of the correlation between a row and the other rows of its cluster."""
        gaps = np.diff(times, prepend=times[0]) / self.sd_and_range(parameters)[1]
        gaps[starts[:-1]] = _UNCORRELATED_GAP
        clock = np.cumsum(np.minimum(gaps, _UNCORRELATED_GAP))
        with_earlier_rows = np.exp(np.logaddexp.accumulate(clock) - clock) - 1  # Σ exp(−Δt / range)

        sizes = np.diff(starts)
        n_others = np.repeat(sizes - 1, sizes)
        has_others = n_others > 0
        return (
            float(np.mean(2 * with_earlier_rows[has_others] / n_others[has_others]))
            if has_others.any()
            else 0.0
        )

    def start(self, moments: Moments) -> np.ndarray:
        return self._start_at(moments, serial_range=1.0)

    def search_starts(self, design: Design, moments: Moments) -> list[np.ndarray]:
        """The likelihood often has one peak at a short range and another at a long one."""
        ranges = dict.fromkeys([design.short_gap, design.mean_follow_up])
        return [self._start_at(moments, serial_range) for serial_range in ranges]

    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        """The paper has no such term, so it starts small."""
        return np.array([np.log(sd_of_y) - 1, np.log(design.mean_follow_up)])

    def bounds(self, design: Design) -> list[tuple[float, float]]:
        shortest = self.min_range_in_gaps * design.short_gap
        longest = _MAX_RANGE_IN_FOLLOW_UPS * design.mean_follow_up
        return [LOG_SD_BOUNDS, (np.log(shortest), np.log(longest))]

    @property
    def priors(self) -> list[Prior]:
        return [Prior(sd=self.prior_sd), Prior()]

    def _start_at(self, moments: Moments, serial_range: float) -> np.ndarray:
        return np.array([np.log(moments.within) / 2, np.log(serial_range)])
