"""What expectation propagation asks of responses that are not exactly Gaussian."""

from typing import NamedTuple, Protocol

import numpy as np

# A row that its cavity makes certain, or impossible, has no curvature. These keep its site finite.
_LEAST_PRECISION, _FARTHEST_SITE = 1e-7, 1e4


class Sites(NamedTuple):
    """Gaussian stand-ins for the rows: pseudo-responses ỹ with precisions w. Each is (n,)."""

    y: np.ndarray
    precision: np.ndarray


class Tilted(NamedTuple):
    """The tilted integral Z = ∫ p(y | η) N(η; m, v) dη at each row, with its derivatives.

    η is the linear predictor, and N(m, v) is its cavity: its distribution given the other rows.
    """

    log_probability: np.ndarray  # (n,): log Z
    gradient: np.ndarray  # (n,): of log Z, for m
    precision: np.ndarray  # (n,): of the site that gives η the variance that p gives it
    own_gradients: np.ndarray  # (k, n): of log Z, for whatever else p depends on


def usable_precision(
    precision: np.ndarray, gradient: np.ndarray, unit: np.ndarray | float = 1.0
) -> np.ndarray:
    """A site's precision, raised if need be to keep the site finite.

    `unit` is about the SD of the row's noise.
    """
    floor = np.maximum(np.abs(gradient) / _FARTHEST_SITE, _LEAST_PRECISION / unit) / unit
    return np.maximum(precision, floor)


class Observations(Protocol):
    """The likelihood p(y | η) of each row given its linear predictor, which a family supplies.

    p may have parameters of its own among the `values`: R, or the cutpoints.
    """

    @property
    def n_own(self) -> int:
        """The number of `Tilted.own_gradients`."""

    def starting_sites(self, values: dict[str, np.ndarray], y: np.ndarray, previous: Sites | None) -> Sites:
        """The sites from which sweeps start. `y` is the design's, and `previous` are from nearby values."""

    def tilted(
        self, values: dict[str, np.ndarray], mean: np.ndarray, variance: np.ndarray, rows: np.ndarray
    ) -> Tilted:
        """The tilted integrals of the rows at these positions, whose cavities have this mean and variance."""

    def log_density(self, values: dict[str, np.ndarray], predictor: np.ndarray) -> np.ndarray:
        """(n,): log p(y | η)."""

    def own_score(
        self, values: dict[str, np.ndarray], own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The gradient and curvature for each term that p depends on. `information` is (Σ⁻¹)_jj."""
