"""What a fit may ask of a covariance term."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.likelihood.design import Design, Values

# For the search of an SD, relative to that of y. A smaller one would cost Σ⁻¹ its digits.
LOG_SD_BOUNDS = (-9.0, 5.0)

_MIN_START_VARIANCE = 1e-6
_LARGEST_LOG = 50.0


class Moments(NamedTuple):
    """Moment estimates of the variances, which the terms share out to start from."""

    within: float
    between: float

    @classmethod
    def of(cls, design: Design, residuals: np.ndarray) -> Self:
        means = design.cluster_means(residuals)
        degrees_of_freedom = max(design.n_rows - design.n_clusters, 1)
        within = np.sum((residuals - means[design.cluster]) ** 2) / degrees_of_freedom
        between = np.mean(means**2)
        return cls(max(within, _MIN_START_VARIANCE), max(between, _MIN_START_VARIANCE))


class Prior(NamedTuple):
    """The prior on a size s, such as an SD: s to a power, times a normal density about 0.

    The parameter is log s if `is_log`, and otherwise s itself.
    """

    power: float = 0.0  # only for a log
    sd: float = np.inf
    is_log: bool = True

    def log_density_and_slope(self, level: float) -> tuple[float, float]:
        if not self.is_log:
            return -((level / self.sd) ** 2) / 2, -level / self.sd**2
        squared = float(np.exp(2 * min(level, _LARGEST_LOG))) / self.sd**2
        return self.power * level - squared / 2, self.power - squared


class Reparameterisation(NamedTuple):
    """A term in the parameters that suit a search for its level."""

    term: "CovarianceTerm"
    start: np.ndarray  # its values in those parameters
    to_shift: Callable[[np.ndarray], np.ndarray]  # from a step in them to a shift of the original values


class CovarianceTerm(ABC):
    """One summand of Σ. It holds no estimate: its parameters are `values[name]`, shaped (parameters, units).

    The parameters are unconstrained, and in standardised units. A "level" is one number for each parameter,
    the same at every unit.
    """

    name: ClassVar[str]
    by_row: ClassVar[bool]  # whether a unit is a row; otherwise it is a cluster
    has_covariates: ClassVar[bool]  # whether a learner may make it vary between units
    shapes_observations: ClassVar[bool] = False  # whether it matters even given a row's linear predictor
    spans_clusters: ClassVar[bool] = False  # whether it ties clusters together, and so is no cluster's own

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

    @property
    def is_estimated(self) -> bool:
        """Whether a fit may change it. If not, it stays at its start."""
        return True

    @abstractmethod
    def start(self, moments: Moments) -> np.ndarray:
        """A level that is good enough to weight a first fit of the mean."""

    def search_starts(self, design: Design, moments: Moments) -> list[np.ndarray]:
        """A level near each peak that the likelihood may have, the preferred one first."""
        return [self.start(moments)]

    @abstractmethod
    def papers_start(self, design: Design, sd_of_y: float, sd_of_cluster_means: float) -> np.ndarray:
        """The level at which the paper's Algorithm 1 starts."""

    @abstractmethod
    def bounds(self, design: Design) -> list[tuple[float, float]]:
        """The lowest and highest level of each parameter."""

    @property
    def priors(self) -> list[Prior]:
        """One for each parameter's level. By default they are flat."""
        return [Prior()] * self.n_parameters

    def reparameterised(self, values: Values) -> Reparameterisation:
        """The term in the parameters in which to search for its level. By default they are its own."""
        return Reparameterisation(self, values[self.name], lambda step: step)

    def step_limits(self, values: Values) -> np.ndarray:
        """How far one Fisher step may move each parameter. By default they are logarithms, and move by 1."""
        return np.ones(self.n_parameters)

    def boosting_start(self, values: Values) -> np.ndarray | None:
        """For a constant term, a better level than its own to boost it from; None if its own will do."""
        return None
