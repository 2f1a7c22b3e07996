"""The sweeps of expectation propagation, which find each row's Gaussian site.

A sweep solves the mixed model of the sites, takes each row's cavity (what the other rows say of its linear
predictor), and moves the site until it gives that predictor the mean and the variance that the row's own
likelihood does. At the fixed point the sites' gradients are the right ones.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.compiled import kernel

from .design import Design, Values
from .marginal import MarginalLikelihood
from .observations import Observations, Sites, Tilted
from .structure import CovarianceStructure

_MAX_SWEEPS = 100
_UNSETTLED = 1.0  # the error from which a component's last sites are of no use
# Limits of the secant rule: a step's least share of the way, and a cap that keeps it from growing fast.
_SHORTEST_STEP, _MOST_SPEED_UP = 0.05, 0.15
_ROWS_PER_THREAD = 5_000
_TINY = 1e-300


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
