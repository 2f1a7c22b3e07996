"""The scales and tails of the errors on either side of the median, at their posterior mode.

An error u has the density t_ν(u / σ) / σ, where log σ = (a ± s)ᵀz and ν both depend on its side. The priors
centre on the mixed model: no change of scale, no skew, and tails that are only a little heavy.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from ..correction import MAX_LOG_FACTOR

# Prior SDs, of the constant and of each standardised predictor's coefficient.
_SCALE_PRIOR, _SKEW_PRIOR = (0.3, 0.12), (0.15, 0.03)
_HEAVINESS_MEAN, _HEAVINESS_SD = 0.12, 0.1  # the prior of 1/ν
_HEAVINESS_BOUNDS = 0.005, 0.5
_TOLERANCE = 1e-6
_CONSTANT = 1e-9  # the SD below which a predictor is one
_OVERFLOW = 100.0  # a log scale that only a wild step of the optimiser can reach


class ScaleFit(NamedTuple):
    log_scales: np.ndarray  # (2, predictors): below the median, and above it
    degrees_of_freedom: np.ndarray  # (2,)
    cross_validated: np.ndarray  # (2, n): each error's log scales, as fitted without its group


def fit_scale(
    predictors: np.ndarray, errors: np.ndarray, weights: np.ndarray, groups: list[slice]
) -> ScaleFit:
    """`errors` are in the mixed model's SDs. The first predictor is a constant 1."""
    means = np.append(0.0, predictors[1:] @ weights / weights.sum())
    sds = np.sqrt((predictors - means[:, None]) ** 2 @ weights / weights.sum())
    sds[sds < _CONSTANT] = np.inf
    Z = (predictors - means[:, None]) / sds[:, None]

    posterior = ScalePosterior.of(Z, errors, weights)
    mode = posterior.mode()
    cross_validated = np.empty((2, len(errors)))
    for rows, coefficients in zip(groups, posterior.without_each(groups, mode), strict=True):
        cross_validated[:, rows] = _by_side(coefficients) @ Z[:, rows]

    log_scales = _by_side(mode[:-2]) / sds
    log_scales[:, 0] -= log_scales @ means
    return ScaleFit(log_scales, 1 / mode[-2:], cross_validated.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))


def _by_side(coefficients: np.ndarray) -> np.ndarray:
    scale, skew = coefficients.reshape(2, -1)
    return np.array([scale - skew, scale + skew])


@dataclass(frozen=True)
class ScalePosterior:
    """Its parameters are a, s, and 1/ν for the lower and the upper side."""

    design: np.ndarray  # (2 × predictors, n): z, and z with the sign of the error
    squared_errors: np.ndarray
    side: np.ndarray  # 0 below the median, and 1 above
    weights: np.ndarray
    prior_means: np.ndarray
    prior_sds: np.ndarray

    @classmethod
    def of(cls, Z: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> "ScalePosterior":
        side, counts = (errors > 0).astype(np.intp), [1, len(Z) - 1]
        prior_means = np.append(np.zeros(2 * len(Z)), [_HEAVINESS_MEAN] * 2)
        prior_sds = [
            np.repeat(_SCALE_PRIOR, counts),
            np.repeat(_SKEW_PRIOR, counts),
            np.full(2, _HEAVINESS_SD),
        ]
        design = np.concatenate([Z, Z * (2 * side - 1)])
        return cls(design, errors**2, side, weights, prior_means, np.concatenate(prior_sds))

    def mode(self) -> np.ndarray:
        units = 1 / np.sqrt(self.prior_sds**-2 + self.weights.sum())  # roughly the posterior's SDs

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient = self.loss_and_gradient(scaled * units)
            return loss, gradient * units

        bounds = np.array([(-MAX_LOG_FACTOR, MAX_LOG_FACTOR)] * len(self.design) + [_HEAVINESS_BOUNDS] * 2)
        start, options = self.prior_means / units, {"ftol": _TOLERANCE}
        result = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds / units[:, None], options=options
        )
        return result.x * units

    def loss_and_gradient(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the negative log posterior, but for a constant."""
        log_scale, tails = parameters[:-2] @ self.design, 1 / parameters[-2:]
        nu, weight_by_side = tails[self.side], np.bincount(self.side, self.weights, 2)
        log_kernel, influence = self._kernel_terms(log_scale, nu)
        log_constant = gammaln((tails + 1) / 2) - gammaln(tails / 2) - np.log(tails) / 2
        loss = self.weights @ (log_scale + (nu + 1) / 2 * log_kernel) - weight_by_side @ log_constant

        of_constant = digamma((tails + 1) / 2) - digamma(tails / 2) - 1 / tails
        of_kernel = np.bincount(self.side, self.weights * (log_kernel - influence / nu), 2)
        for_heaviness = -(tails**2) * (of_kernel - weight_by_side * of_constant) / 2
        gradient = np.append(self.design @ (self.weights * (1 - influence)), for_heaviness)
        from_prior = (parameters - self.prior_means) / self.prior_sds
        return float(loss + from_prior @ from_prior / 2), gradient + from_prior / self.prior_sds

    def without_each(self, groups: list[slice], mode: np.ndarray) -> list[np.ndarray]:
        """a and s without each group of errors: one step of Fisher scoring from the mode, at its tails."""
        nu = 1 / mode[-2:][self.side]
        _, influence = self._kernel_terms(mode[:-2] @ self.design, nu)
        weighted = self.design * np.sqrt(self.weights * 2 * nu / (nu + 3))
        informations = [weighted[:, rows] @ weighted[:, rows].T for rows in groups]
        total = sum(informations) + np.diag(self.prior_sds[:-2] ** -2)
        gradients = [self.design[:, rows] @ (self.weights * (1 - influence))[rows] for rows in groups]
        return [
            mode[:-2] + np.linalg.solve(total - information, gradient)
            for information, gradient in zip(informations, gradients, strict=True)
        ]

    def _kernel_terms(self, log_scale: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(1 + q), and (ν + 1) q / (1 + q), for q = u² / νσ²."""
        q = self.squared_errors * np.exp(-2 * log_scale.clip(-_OVERFLOW, _OVERFLOW)) / nu
        return np.log1p(q), (nu + 1) * q / (1 + q)
