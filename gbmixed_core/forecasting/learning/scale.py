"""The scales and tails of the errors on either side of the median, at their posterior mode.

An error u has the density t_ν(u / σ) / σ, where log σ = (a ± s)ᵀz and ν both depend on its side. The priors
centre on the mixed model: no change of scale, no skew, and tails that are only a little heavy.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, softmax

from ..correction import MAX_LOG_FACTOR

# Prior SDs, of the constant and of each standardised predictor's coefficient.
_SCALE_PRIOR, _SKEW_PRIOR = (0.3, 0.12), (0.15, 0.03)
_PRIOR_BREADTHS = np.array([0.1, 0.6, 1.0, 1.5])  # factors on those of the coefficients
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
    """Regress the log scale on each side of the median on the (predictors, n), and fit the two tails.

    `errors` are in the mixed model's SDs. The first predictor is a constant 1.
    """
    means = np.append(0.0, predictors[1:] @ weights / weights.sum())
    sds = np.sqrt((predictors - means[:, None]) ** 2 @ weights / weights.sum())
    sds[sds < _CONSTANT] = np.inf
    Z = (predictors - means[:, None]) / sds[:, None]

    posterior = ScalePosterior.of(Z, errors, weights)
    mode = posterior.mode()
    coefficients, without_each = posterior.averaged_over_priors(mode, groups)
    cross_validated = np.empty((2, len(errors)))
    for rows, without_group in zip(groups, without_each, strict=True):
        cross_validated[:, rows] = _by_side(without_group) @ Z[:, rows]

    log_scales = _by_side(coefficients) / sds
    log_scales[:, 0] -= log_scales @ means
    return ScaleFit(log_scales, 1 / mode[-2:], cross_validated.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))


def _by_side(coefficients: np.ndarray) -> np.ndarray:
    scale, skew = coefficients.reshape(2, -1)
    return np.array([scale - skew, scale + skew])


@dataclass(frozen=True)
class ScalePosterior:
    """The posterior of the two-piece Student t. Its parameters are a, s, and 1/ν below and above."""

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
        """The negative log posterior, but for a constant, and its gradient."""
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

    def averaged_over_priors(
        self, mode: np.ndarray, groups: list[slice]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """a and s from all the errors, and from all but each group. The tails stay those of the mode.

        About the mode the log-likelihood is taken as bᵀβ − ½ βᵀIβ, with I the Fisher information.
        """
        nu, at = 1 / mode[-2:][self.side], mode[:-2]
        _, influence = self._kernel_terms(at @ self.design, nu)
        # One error's Fisher information on its log scale is 2ν / (ν + 3).
        weighted = self.design * np.sqrt(self.weights * 2 * nu / (nu + 3))
        scores = self.weights * (influence - 1)
        informations = np.array([weighted[:, rows] @ weighted[:, rows].T for rows in groups])
        linear_terms = informations @ at + np.array([self.design[:, rows] @ scores[rows] for rows in groups])
        information, linear_term = informations.sum(axis=0), linear_terms.sum(axis=0)
        without_each = map(self._posterior_mean, information - informations, linear_term - linear_terms)
        return self._posterior_mean(information, linear_term), list(without_each)

    def _posterior_mean(self, information: np.ndarray, linear_term: np.ndarray) -> np.ndarray:
        """The posterior mean of a and s, averaged over the slopes' prior breadths by their evidence."""
        is_constant = np.arange(len(linear_term)) % (len(linear_term) // 2) == 0
        sds = self.prior_sds[:-2] * np.where(is_constant, 1.0, _PRIOR_BREADTHS[:, None])
        precisions = information + np.eye(len(linear_term)) / sds[:, None] ** 2
        means = np.linalg.solve(precisions, linear_term[:, None])[..., 0]
        log_evidence = (means @ linear_term - np.linalg.slogdet(precisions)[1]) / 2 - np.log(sds).sum(axis=1)
        return softmax(log_evidence) @ means

    def _kernel_terms(self, log_scale: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(1 + q), and (ν + 1) q / (1 + q), for q = u² / νσ²."""
        q = self.squared_errors * np.exp(-2 * log_scale.clip(-_OVERFLOW, _OVERFLOW)) / nu
        return np.log1p(q), (nu + 1) * q / (1 + q)
