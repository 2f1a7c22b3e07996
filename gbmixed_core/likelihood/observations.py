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
    """Of Z = ∫ p(y | η) N(η; m, v) dη at each row, where η is the linear predictor and N is its cavity."""

    log_probability: np.ndarray  # (n,): log Z
    gradient: np.ndarray  # (n,): of log Z, for m
    precision: np.ndarray  # (n,): of the site that gives η the variance that p gives it
    own_gradients: np.ndarray  # (k, n): of log Z, for whatever else p depends on


def usable_precision(
    precision: np.ndarray, gradient: np.ndarray, unit: np.ndarray | float = 1.0
) -> np.ndarray:
    """For `Tilted`, where a row's noise has an SD of about one `unit`."""
    return np.maximum(
        precision, np.maximum(np.abs(gradient) / _FARTHEST_SITE, _LEAST_PRECISION / unit) / unit
    )


class Observations(Protocol):
    """Each row's response given its linear predictor. `values` hold R, or the cutpoints."""

    @property
    def n_own(self) -> int:
        """The number of `Tilted.own_gradients`."""

    def starting_sites(self, values: dict[str, np.ndarray], y: np.ndarray, previous: Sites | None) -> Sites:
        """`y` is the design's. `previous` sites were found at values near these."""

    def tilted(
        self, values: dict[str, np.ndarray], mean: np.ndarray, variance: np.ndarray, rows: np.ndarray
    ) -> Tilted:
        """For the rows at these positions, whose cavities have this mean and variance."""

    def log_density(self, values: dict[str, np.ndarray], predictor: np.ndarray) -> np.ndarray:
        """(n,): log p(y | η)."""

    def own_score(
        self, values: dict[str, np.ndarray], own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The gradient and curvature for each term that p depends on. `information` is (Σ⁻¹)_jj."""
