"""The log-likelihood of a model with a random intercept alone, by adaptive Gauss–Hermite quadrature."""

import numpy as np

from .design import MEAN, Values
from .marginal import MarginalLikelihood
from .observations import Observations

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_TINY = 1e-300


def random_intercept_log_likelihood(
    gaussian: MarginalLikelihood, observations: Observations, values: Values
) -> float:
    """Σ_i log ∫ Π_j p(y_ij | f_ij + u) N(u; 0, G_i) du.

    Each cluster's nodes are placed by the posterior that the sites in `gaussian` give its intercept.
    """
    design, covariance = gaussian.design, gaussian.within_clusters(values, None)
    _, effects = covariance.solve_with_effects(gaussian.residuals(values[MEAN]))
    prior_sd = np.abs(covariance.L[:, 0, 0])
    # The integral is over u divided by its prior SD, which stays defined where that SD is 0.
    centre = effects[:, 0] / np.maximum(prior_sd, _TINY)
    spread = 1 / np.sqrt(1 + prior_sd**2 * covariance.A[:, 0, 0])
    fixed_part = values[MEAN][0] if design.offset is None else values[MEAN][0] + design.offset

    log_terms = []
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        deviate = centre + spread * node
        by_row = observations.log_density(values, fixed_part + (prior_sd * deviate)[design.cluster])
        log_terms.append(design.cluster_sums(by_row) + np.log(weight * spread) + (node**2 - deviate**2) / 2)
    return float(np.logaddexp.reduce(log_terms).sum())
