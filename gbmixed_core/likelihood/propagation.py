"""Expectation propagation: the likelihood of responses that are not Gaussian, on the Gaussian solver.

Each row is replaced by a Gaussian site. A sweep solves the mixed model of the sites, takes each row's cavity
(what the other rows say of its linear predictor), and moves the site until the row's own likelihood and the
site give that predictor the same mean and variance. At the fixed point the sites' gradients are the right
ones.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

from .design import Design, Values
from .marginal import ClusterFit, LeftOut, MarginalLikelihood
from .observations import Observations, Sites
from .quadrature import random_intercept_log_likelihood
from .score import Score
from .structure import CovarianceStructure

# Tolerances: how far the sites' gradients and curvatures may be from the rows' own, as a share.
FOR_ANSWERS, FOR_SEARCH, FOR_BOOSTING = 1e-6, 3e-4, 0.1
_MAX_SWEEPS = 100
_SHORTEST_STEP = 0.05
_TINY = 1e-300


class _FixedPoint(NamedTuple):
    gaussian: MarginalLikelihood  # of the sites
    log_likelihood: np.ndarray  # (c,): the propagation's estimate of it
    information: np.ndarray  # (n,): the diagonal of Σ⁻¹
    own_gradients: np.ndarray  # as in `Tilted`


@dataclass
class _Memory:
    sites: Sites | None = None


@dataclass(frozen=True)
class PropagatedLikelihood:
    """It answers as a `MarginalLikelihood` does. Each call starts from the sites that the last one left."""

    design: Design
    structure: CovarianceStructure
    observations: Observations
    tolerance: float = FOR_ANSWERS
    memory: _Memory = field(default_factory=_Memory)

    is_exact = False

    def for_search(self) -> Self:
        return replace(self, tolerance=FOR_SEARCH)

    def for_boosting(self) -> Self:
        """A round changes little, so one sweep will usually do."""
        return replace(self, tolerance=FOR_BOOSTING)

    def copy(self) -> Self:
        """With a memory of its own, for another thread or for other values."""
        return replace(self, memory=replace(self.memory))

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Rough ones, on the scale of the linear predictor."""
        return self.design.y - means

    def gaussian_at(self, values: Values, mask: np.ndarray | None = None) -> MarginalLikelihood:
        """The sites' likelihood, which is close to this one for values near these."""
        return self._fixed_point(values, mask).gaussian

    def by_cluster(self, values: Values, mask: np.ndarray | None = None) -> np.ndarray:
        return self._fixed_point(values, mask).log_likelihood

    def total(self, values: Values, mask: np.ndarray | None = None) -> float:
        return float(self.by_cluster(values, mask).sum())

    def reported_total(self, values: Values) -> float:
        """Propagation can miss by a few units in all, so a single integral is worked out by quadrature."""
        point = self._fixed_point(values, None)
        if not self.structure.is_random_intercept:
            return float(point.log_likelihood.sum())
        return random_intercept_log_likelihood(point.gaussian, self.observations, values)

    def score(self, values: Values, mask: np.ndarray | None = None) -> Score:
        return self.score_and_gaussian(values, mask)[0]

    def score_and_gaussian(self, values: Values, mask: np.ndarray | None) -> tuple[Score, MarginalLikelihood]:
        point = self._fixed_point(values, mask)
        _, gradient, curvature = point.gaussian.score(values, mask)
        own = self.observations.own_score(values, point.own_gradients, point.information)
        for name, (by_row, curvature_by_row) in own.items():
            gradient[name], curvature[name] = by_row, curvature_by_row
        return Score(point.log_likelihood, gradient, curvature), point.gaussian

    def cluster_fit(self, values: Values) -> ClusterFit:
        return self.gaussian_at(values).cluster_fit(values)

    def leave_one_out(self, values: Values) -> LeftOut:
        """These are the cavities."""
        return self.gaussian_at(values).leave_one_out(values)

    def _fixed_point(self, values: Values, mask: np.ndarray | None) -> _FixedPoint:
        """A cluster stops as soon as it has settled, so its sites do not depend on the other clusters."""
        design, present = self.design, self.design.present(mask)
        sites = self.observations.starting_sites(values, design.y, self.memory.sites)
        proposed = Sites(sites.y.copy(), sites.precision.copy())
        offset = np.zeros(design.n_rows) if design.offset is None else design.offset
        corrections, mismatches = np.zeros((2, design.n_rows))
        steps, own_gradients = np.ones(design.n_clusters), np.zeros((self.observations.n_own, design.n_rows))
        rows = np.arange(design.n_rows) if present is None else np.flatnonzero(present)
        for _ in range(_MAX_SWEEPS):
            gaussian = MarginalLikelihood(design, self.structure, sites)
            log_likelihood, alpha, information = gaussian.mean_score(values, mask)
            mean, variance = _cavities(*sites, alpha, information, offset, rows)
            tilted = self.observations.tilted(values, mean, variance, rows)
            own_gradients[:, rows] = tilted.own_gradients
            errors = _propose(
                *(design.cluster, rows, alpha, information, mean - offset[rows], variance, *tilted[:3]),
                *(*proposed, corrections, mismatches, steps),
            )
            rows = rows[errors[design.cluster[rows]] > self.tolerance]  # NaN stops too
            if not len(rows):
                break
            sites = _moved(sites, proposed, rows, steps[design.cluster[rows]])

        log_likelihood = log_likelihood + design.cluster_sums(corrections)
        if np.isfinite(log_likelihood).all():
            self.memory.sites = proposed
        return _FixedPoint(gaussian, log_likelihood, information, own_gradients)


def _moved(sites: Sites, proposed: Sites, rows: np.ndarray, steps: np.ndarray) -> Sites:
    """These shares of the way, in the sites' natural parameters."""
    kept, added = (1 - steps) * sites.precision[rows], steps * proposed.precision[rows]
    y, precision = sites.y.copy(), sites.precision.copy()
    precision[rows] = kept + added
    y[rows] = (kept * y[rows] + added * proposed.y[rows]) / (kept + added)
    return Sites(y, precision)


@kernel
def _cavities(
    y: np.ndarray,
    precision: np.ndarray,
    alpha: np.ndarray,
    information: np.ndarray,
    offset: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Given the other rows, ỹ_j has mean ỹ_j − α_j / (Σ⁻¹)_jj and variance 1 / (Σ⁻¹)_jj."""
    mean, variance = np.empty(len(rows)), np.empty(len(rows))
    for k, j in enumerate(rows):
        of_site = 1 / max(information[j], _TINY)
        mean[k] = offset[j] + y[j] - alpha[j] * of_site
        variance[k] = max(of_site - 1 / precision[j], 0.0)
    return mean, variance


@kernel
def _propose(
    cluster: np.ndarray,
    rows: np.ndarray,
    alpha: np.ndarray,
    information: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    log_probability: np.ndarray,
    gradient: np.ndarray,
    precision: np.ndarray,
    site_y: np.ndarray,
    site_precision: np.ndarray,
    corrections: np.ndarray,
    mismatches: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """(c,): how far each cluster is from its fixed point. The last five arguments are updated in place.

    A row's correction turns its site's log-likelihood into its own, and its mismatch is the gap between their
    gradients. Sites move all at once and can overshoot together, so a cluster's step follows the secant rule.
    """
    squares, totals = np.zeros(len(steps)), np.full(len(steps), _TINY)
    products, earlier_squares = np.zeros(len(steps)), np.zeros(len(steps))
    for k, j in enumerate(rows):
        i, of_site = cluster[j], max(information[j], _TINY)
        site_precision[j] = precision[k]
        total_variance = variance[k] + 1 / site_precision[j]
        site_y[j] = mean[k] + gradient[k] * total_variance
        corrections[j] = log_probability[k] + (np.log(2 * np.pi / of_site) + alpha[j] ** 2 / of_site) / 2

        mismatch, curvature = gradient[k] - alpha[j], 1 / total_variance
        squares[i] += mismatch**2 + (curvature - of_site) ** 2 / (curvature + of_site)
        totals[i] += of_site
        products[i] += mismatch * mismatches[j]
        earlier_squares[i] += mismatches[j] ** 2
        mismatches[j] = mismatch
    for i in range(len(steps)):
        if earlier_squares[i] > 0:
            share_left = min(products[i] / earlier_squares[i], 0.5)
            steps[i] = min(max(steps[i] / (1 - share_left), _SHORTEST_STEP), 1.0)
    return np.sqrt(squares / totals)
