"""The likelihood of responses that are not Gaussian, by expectation propagation on the Gaussian solver.

Each row is replaced by a Gaussian site. Given those, the model is the Gaussian one.

A sweep solves the mixed model of the sites, takes each row's cavity (what the other rows say of its linear
predictor), and moves the site until it gives that predictor the mean and the variance that the row's own
likelihood does. At the fixed point the sites' gradients are the right ones.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.compiled import kernel

from .design import MEAN, Design, Values
from .groups.messages import Messages
from .marginal import ClusterFit, LeftOut, MarginalLikelihood
from .observations import Observations, Sites, Tilted
from .quadrature import random_intercept_log_likelihood
from .score import Score
from .structure import CovarianceStructure

_MAX_SWEEPS = 100
_UNSETTLED = 1.0  # the error from which a component's last sites are of no use
# Limits of the secant rule: a step's least share of the way, and a cap that keeps it from growing fast.
_SHORTEST_STEP, _MOST_SPEED_UP = 0.05, 0.15
_ROWS_PER_THREAD = 5_000
_TINY = 1e-300

_ANSWER_TOLERANCE, _SEARCH_TOLERANCE, _BOOSTING_TOLERANCE = 1e-6, 3e-3, 0.1  # of the sweeps
# Boosting keeps its sites until some component has moved this far: at any unit, or as a root mean square.
_LARGEST_DRIFT, _USUAL_DRIFT = 0.4, 0.1
_UNSETTLED_LOG_LIKELIHOOD = -1e6  # of a cluster, so that no search is drawn to such values


class FixedPoint(NamedTuple):
    """The sites at which the sweeps stopped, with what the likelihood and its score need beside them."""

    sites: Sites
    corrections: np.ndarray  # (c,): what turns the sites' log-likelihood into that of the rows themselves
    own_gradients: np.ndarray  # as in `Tilted`
    is_settled: np.ndarray  # (c,): false only at values that are absurd for the cluster's rows


class Sweeps(NamedTuple):
    """Runs expectation propagation on one design, to a given tolerance."""

    design: Design
    structure: CovarianceStructure
    observations: Observations
    tolerance: float  # how far the sites' gradients and curvatures may be from the rows' own, as a share
    threads: int

    def fixed_point(self, values: Values, mask: np.ndarray | None, previous: Sites | None) -> FixedPoint:
        """Sweep until the sites settle, starting from the `previous` ones if there are any.

        Here a component is a set of clusters that groups link or, without groups, one cluster. Each stops as
        soon as it has settled, so its sites do not depend on the other components.
        """
        design, present = self.design, self.design.present(mask)
        start = self.observations.starting_sites(values, design.y, previous)
        sites = Sites(start.y.copy(), start.precision.copy())
        gaussian = MarginalLikelihood(design, self.structure, sites)
        offset = np.zeros(design.n_rows) if design.offset is None else design.offset
        corrections, mismatches = np.zeros((2, design.n_rows))
        own_gradients = np.zeros((self.observations.n_own, design.n_rows))
        component, n_components = design.components[design.cluster], design.components.max() + 1
        steps, is_finite = np.ones(n_components), np.ones(n_components, bool)

        rows = np.arange(design.n_rows) if present is None else np.flatnonzero(present)
        for _ in range(_MAX_SWEEPS):
            checkpoint()
            alpha, information = gaussian.mean_score(values, mask)
            mean, variance = _cavities(*sites, alpha, information, rows)
            tilted = self._tilted(values, mean + offset[rows], variance, rows)
            own_gradients[:, rows] = tilted.own_gradients
            derivatives = tilted.gradient, tilted.precision
            errors = _errors(component, rows, alpha, information, variance, *derivatives, mismatches, steps)
            is_finite &= ~np.isnan(errors)
            steps[errors <= self.tolerance] = 1.0
            log_Z = tilted.log_probability
            _move_sites(component, rows, mean, variance, log_Z, *derivatives, steps, *sites, corrections)
            rows = rows[(errors > self.tolerance)[component[rows]]]  # NaN stops too
            if not len(rows):
                break
        is_settled = (is_finite & (errors < _UNSETTLED))[design.components]
        return FixedPoint(sites, design.cluster_sums(corrections), own_gradients, is_settled)

    def _tilted(self, values: Values, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Tilted:
        n_parts = min(self.threads, len(rows) // _ROWS_PER_THREAD)
        if n_parts <= 1:
            return self.observations.tilted(values, mean, variance, rows)
        parts = (np.array_split(each, n_parts) for each in (mean, variance, rows))
        with ThreadPoolExecutor(n_parts) as pool:
            by_part = list(pool.map(self.observations.tilted, [values] * n_parts, *parts))
        return Tilted(*(np.concatenate(field, axis=-1) for field in zip(*by_part, strict=True)))


@kernel
def _cavities(
    y: np.ndarray, precision: np.ndarray, alpha: np.ndarray, information: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the linear predictor at these rows, given the other rows' sites.

    Given those, ỹ_j has mean ỹ_j − α_j / (Σ⁻¹)_jj and variance 1 / (Σ⁻¹)_jj, which includes its own noise.
    """
    mean, variance = np.empty(len(rows)), np.empty(len(rows))
    for k, j in enumerate(rows):
        of_site = 1 / max(information[j], _TINY)
        mean[k] = y[j] - alpha[j] * of_site
        variance[k] = max(of_site - 1 / precision[j], 0.0)
    return mean, variance


@kernel
def _errors(
    component: np.ndarray,
    rows: np.ndarray,
    alpha: np.ndarray,
    information: np.ndarray,
    variance: np.ndarray,
    gradient: np.ndarray,
    precision: np.ndarray,
    mismatches: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """How far each component is from its fixed point. The last two arguments are updated in place.

    A row's mismatch is the gap between its own gradient and its site's. Sites move all at once and can
    overshoot together, so the length of a component's step follows the secant rule.
    """
    squares, totals = np.zeros(len(steps)), np.full(len(steps), _TINY)
    products, earlier_squares = np.zeros(len(steps)), np.zeros(len(steps))
    for k, j in enumerate(rows):
        i, mismatch = component[j], gradient[k] - alpha[j]
        curvature = precision[k] / (1 + precision[k] * variance[k])
        squares[i] += mismatch**2 + (curvature - information[j]) ** 2 / (curvature + information[j])
        totals[i] += information[j]
        products[i] += mismatch * mismatches[j]
        earlier_squares[i] += mismatches[j] ** 2
        mismatches[j] = mismatch
    for i in range(len(steps)):
        if earlier_squares[i] > 0:
            share_left = min(products[i] / earlier_squares[i], _MOST_SPEED_UP)
            steps[i] = min(max(steps[i] / (1 - share_left), _SHORTEST_STEP), 1.0)
    return np.sqrt(squares / totals)


@kernel
def _move_sites(
    component: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    log_probability: np.ndarray,
    gradient: np.ndarray,
    precision: np.ndarray,
    steps: np.ndarray,
    site_y: np.ndarray,
    site_precision: np.ndarray,
    corrections: np.ndarray,
) -> None:
    """Move each site towards the one that matches its tilted moments, updating the last three arguments.

    A step is a share of the way, in the sites' natural parameters.
    """
    for k, j in enumerate(rows):
        matching_y = mean[k] + gradient[k] * (variance[k] + 1 / precision[k])
        if not np.isfinite(matching_y + precision[k]):
            continue
        kept, added = (1 - steps[component[j]]) * site_precision[j], steps[component[j]] * precision[k]
        site_precision[j] = kept + added
        site_y[j] = matching_y + kept / site_precision[j] * (site_y[j] - matching_y)
        total_variance = variance[k] + 1 / site_precision[j]
        deviance = np.log(total_variance * site_precision[j]) + (site_y[j] - mean[k]) ** 2 / total_variance
        corrections[j] = log_probability[k] + deviance / 2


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
