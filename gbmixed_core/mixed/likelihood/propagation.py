"""The likelihood of responses that are not Gaussian, by expectation propagation on the Gaussian solver.

Each row is replaced by a Gaussian site, which `sweeps.py` finds. Given those, the model is the Gaussian one.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .design import MEAN, Design, Values
from .groups.messages import Messages
from .marginal import ClusterFit, LeftOut, MarginalLikelihood
from .observations import Observations
from .quadrature import random_intercept_log_likelihood
from .score import Score
from .structure import CovarianceStructure
from .sweeps import FixedPoint, Sweeps

_ANSWER_TOLERANCE, _SEARCH_TOLERANCE, _BOOSTING_TOLERANCE = 1e-6, 3e-3, 0.1  # of the sweeps
# Boosting keeps its sites until some component has moved this far: at any unit, or as a root mean square.
_LARGEST_DRIFT, _USUAL_DRIFT = 0.4, 0.1
_UNSETTLED_LOG_LIKELIHOOD = -1e6  # of a cluster, so that no search is drawn to such values


@dataclass
class _Memory:
    point: FixedPoint | None = None
    values: Values = field(default_factory=dict)  # at which it was found


@dataclass(frozen=True)
class PropagatedLikelihood:
    """The approximate marginal likelihood by expectation propagation, with `MarginalLikelihood`'s methods.

    Each call starts its sweeps from the sites that the last call left in `memory`.
    """

    design: Design
    structure: CovarianceStructure
    observations: Observations
    inexact_rows: np.ndarray | None = None  # a mask, unless every row's site depends on its cavity
    tolerance: float = _ANSWER_TOLERANCE
    threads: int = 1
    keeps_sites: bool = False  # while the values stay close to those at which they were found
    memory: _Memory = field(default_factory=_Memory)

    is_exact = False

    def for_search(self, threads: int) -> Self:
        """This likelihood at the looser tolerance that is enough for a search of the variances."""
        return replace(self, tolerance=_SEARCH_TOLERANCE, threads=threads)

    def for_boosting(self) -> Self:
        """This likelihood for successive rounds of boosting, which must all use the same mask.

        A round changes little, so it needs one sweep at most, and often none.
        """
        return replace(self, tolerance=_BOOSTING_TOLERANCE, keeps_sites=True)

    def copy(self) -> Self:
        """A copy with a memory of its own, for another thread or for other values."""
        return replace(self, memory=replace(self.memory))

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """Rough residuals on the scale of the linear predictor, for first guesses of the variances.

        The means are clipped to the range of the design's y, since no response can show a mean beyond it.
        """
        y = self.design.y
        return y - means.clip(y.min(), y.max())

    def gaussian_at(self, values: Values, mask: np.ndarray | None = None) -> MarginalLikelihood:
        """The sites' likelihood, which is close to this one for values near these."""
        return self._gaussian(self._fixed_point(values, mask))

    def by_cluster(self, values: Values, mask: np.ndarray | None = None) -> np.ndarray:
        point = self._fixed_point(values, mask)
        return _corrected(self._gaussian(point).by_cluster(values, mask), point)

    def total(self, values: Values, mask: np.ndarray | None = None) -> float:
        return float(self.by_cluster(values, mask).sum())

    def reported_total(self, values: Values) -> float:
        """The log-likelihood that the user is shown: by quadrature, if there is only a random intercept.

        Propagation can miss the total by a few units.
        """
        if not self.structure.is_random_intercept:
            return self.total(values)
        near_enough = replace(self.copy(), tolerance=_BOOSTING_TOLERANCE)  # it only places the nodes
        return random_intercept_log_likelihood(near_enough.gaussian_at(values), self.observations, values)

    def score(self, values: Values, mask: np.ndarray | None = None) -> Score:
        return self.score_and_gaussian(values, mask)[0]

    def score_and_gaussian(self, values: Values, mask: np.ndarray | None) -> tuple[Score, MarginalLikelihood]:
        point = self._fixed_point(values, mask)
        gaussian = self._gaussian(point)
        log_likelihood, gradient, curvature = gaussian.score(values, mask)
        own = self.observations.own_score(values, point.own_gradients, curvature[MEAN][0])
        for name, derivatives in own.items():
            gradient[name], curvature[name] = derivatives
        return Score(_corrected(log_likelihood, point), gradient, curvature), gaussian

    def cluster_fit(self, values: Values) -> ClusterFit:
        return self.gaussian_at(values).cluster_fit(values, self._is_approximate)

    def messages(self, values: Values) -> Messages:
        return self.gaussian_at(values).messages(values, self._is_approximate)

    @property
    def _is_approximate(self) -> np.ndarray:
        if self.inexact_rows is None:
            return np.ones(self.design.n_clusters, bool)
        return self.design.cluster_sums(self.inexact_rows) > 0

    def leave_one_out(self, values: Values) -> LeftOut:
        """Each row's linear predictor given the other rows, which is its cavity."""
        return self.gaussian_at(values).leave_one_out(values)

    def _gaussian(self, point: FixedPoint) -> MarginalLikelihood:
        return MarginalLikelihood(self.design, self.structure, point.sites)

    def _fixed_point(self, values: Values, mask: np.ndarray | None) -> FixedPoint:
        latest = self.memory.point
        if latest is not None and self.keeps_sites and self._is_near_memory(values):
            return latest
        sweeps = Sweeps(self.design, self.structure, self.observations, self.tolerance, self.threads)
        point = sweeps.fixed_point(values, mask, None if latest is None else latest.sites)
        if point.is_settled.all():
            self.memory.point, self.memory.values = point, values
        return point

    def _is_near_memory(self, values: Values) -> bool:
        """Whether the sites in memory are still good enough at these values.

        They never are once a term that the observations themselves depend on has changed.
        """
        for name, earlier in self.memory.values.items():
            if values[name] is earlier:
                continue
            drift = np.abs(values[name] - earlier)
            is_small = drift.max() < _LARGEST_DRIFT and np.vdot(drift, drift) < _USUAL_DRIFT**2 * drift.size
            if not is_small or (name != MEAN and self.structure.terms[name].shapes_observations):
                return False
        return True


def _corrected(of_sites: np.ndarray, point: FixedPoint) -> np.ndarray:
    """(c,): each cluster's log-likelihood from that of its sites, or a very low one if it did not settle."""
    log_likelihood = of_sites + point.corrections
    return np.where(point.is_settled, log_likelihood, np.fmin(log_likelihood, _UNSETTLED_LOG_LIKELIHOOD))
