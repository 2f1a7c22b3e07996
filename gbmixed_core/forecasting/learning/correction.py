"""A correction's fit: the location and the scales in turn, twice, since each needs the other.

The location is the median's shift: a robust ridge regression of the errors, averaged over its penalties.

The scales and tails on either side of the median are at their posterior mode. An error u has the density
t_ν(u / σ) / σ, where log σ = (a ± s)ᵀz and ν both depend on its side. The priors centre on the mixed model:
no change of scale, no skew, and tails that are only a little heavy.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, softmax

from gbmixed_core.mixed.fitted import Correction
from gbmixed_core.mixed.inference.calibration import MAX_LOG_FACTOR
from gbmixed_core.mixed.inference.predictors import Predictors

from ..distribution import TwoPieceStudent

# The location's priors on a coefficient, in SDs of the error for each root mean square of its predictor. The
# first learns nothing.
_PRIOR_SDS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0])
_STARTING_PRIOR_SD = 0.1
_SMOOTHING = 0.7  # δ, in SDs
_N_REWEIGHTINGS = 2
_PRIOR_WEIGHT_OF_NO_OFFSET = 150.0  # in observations: a prior SD of a tenth of the errors' own
_TEMPERATURE = 3.0  # of the weights on the penalties. Above 1, it allows for the noise of cross-validation

# The scales' prior SDs, of the constant and of each standardised predictor's coefficient.
_SCALE_PRIOR, _SKEW_PRIOR = (0.3, 0.12), (0.15, 0.03)
_PRIOR_BREADTHS = np.array([0.1, 0.6, 1.0, 1.5])  # factors on those of the coefficients
_HEAVINESS_MEAN, _HEAVINESS_SD = 0.12, 0.1  # the prior of 1/ν
_HEAVINESS_BOUNDS = 0.005, 0.5
_UNSEEN_HEAVINESS = 0.02  # errors in use are a little wilder than those from which the fit also chose
_TOLERANCE = 1e-6
_CONSTANT = 1e-9  # the SD below which a predictor is one
_OVERFLOW = 100.0  # a log scale that only a wild step of the optimiser can reach


class OutOfFold(NamedTuple):
    """The mixed model's forecasts of held-out rows, sorted by group. Each is (n,), in standardised units."""

    mean: np.ndarray
    sd: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    group: np.ndarray  # of whole clusters, for cross-validation
    n_clusters: int


def slices_of(group: np.ndarray) -> list[slice]:
    """The run of rows that each group has."""
    edges = [*np.flatnonzero(np.diff(group, prepend=-1)).tolist(), len(group)]
    return [slice(first, end) for first, end in pairwise(edges)]


class CorrectionFit(NamedTuple):
    correction: Correction
    cross_validated: TwoPieceStudent  # each forecast, as corrected without its group


def fit_correction(forecasts: OutOfFold, predictors: Predictors, residual_sd: float) -> CorrectionFit:
    """Learn the shift of the median, and the scales and tails, from out-of-fold forecasts.

    The scales are fitted to the location's cross-validated errors, and so allow for the error of that fit
    too.
    """
    errors, weights, groups = forecasts.y - forecasts.mean, forecasts.weights, slices_of(forecasts.group)

    def take_turn(log_spread: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, LocationFit, ScaleFit]:
        terms = predictors.with_spread(log_spread @ predictors.scale)
        products = ((predictors.onset * predictors.modifiers)[:, None] * terms).reshape(-1, len(errors))
        location = fit_location(products, errors, sd, weights, groups)
        place_of_spread = len(terms) - 1  # the last term, under the first modifier, which is 1
        location = centred_on_median(location, products, place_of_spread, errors, weights)
        remaining = (errors - location.cross_validated) / forecasts.sd
        return terms, location, fit_scale(predictors.scale, remaining, weights, groups)

    _, _, first = take_turn(np.zeros(len(predictors.scale)), forecasts.sd)
    log_spread = first.log_scales.mean(axis=0)
    terms, location, scale = take_turn(log_spread, forecasts.sd * np.exp(first.cross_validated.mean(axis=0)))
    scale = _allowing_for_its_error(scale, forecasts.n_clusters)

    correction = Correction(
        residual_sd=residual_sd,
        location=location.coefficients.reshape(len(predictors.modifiers), -1),
        location_limits=_ranges(terms),
        modifier_limits=_ranges(predictors.modifiers),
        log_spread=log_spread,
        log_scales=scale.log_scales,
        scale_limits=rounded_outwards(_ranges(predictors.scale)),
        degrees_of_freedom=scale.degrees_of_freedom,
    )
    cross_validated = TwoPieceStudent(
        median=forecasts.mean + location.cross_validated,
        scales=forecasts.sd * np.exp(scale.cross_validated),
        degrees_of_freedom=np.repeat(scale.degrees_of_freedom[:, None], len(errors), axis=1),
    )
    return CorrectionFit(correction, cross_validated)


def _ranges(predictors: np.ndarray) -> np.ndarray:
    return np.array([predictors.min(axis=1), predictors.max(axis=1)])


def rounded_outwards(ranges: np.ndarray) -> np.ndarray:
    """To two decimals. An exact end of one predictor would give a cluster's latest response away."""
    return np.array([np.floor(100 * ranges[0]), np.ceil(100 * ranges[1])]) / 100


class LocationFit(NamedTuple):
    coefficients: np.ndarray  # (predictors,)
    cross_validated: np.ndarray  # (n,): each error as predicted without its group


def fit_location(
    predictors: np.ndarray, errors: np.ndarray, sd: np.ndarray, weights: np.ndarray, groups: list[slice]
) -> LocationFit:
    """Minimise the pseudo-Huber loss √(δ² + r²) of the errors in SDs, which is near a median's |r|."""
    X, y = predictors / sd, errors / sd
    sizes = np.sqrt(np.einsum("pn,pn,n->p", X, X, weights) / weights.sum())
    is_used = sizes > 0  # without a time, many are always 0
    X = X[is_used] / sizes[is_used, None]
    identity = np.eye(len(X))

    residuals = y
    for _ in range(_N_REWEIGHTINGS):
        gram, moments = _normal_equations(X, y, weights / np.hypot(_SMOOTHING, residuals))
        residuals = y - np.linalg.solve(gram + identity / _STARTING_PRIOR_SD**2, moments) @ X
    robust_weights = weights / np.hypot(_SMOOTHING, residuals)

    by_group = [_normal_equations(X[:, rows], y[rows], robust_weights[rows]) for rows in groups]
    gram, moments = (np.sum(parts, axis=0) for parts in zip(*by_group, strict=True))
    predicted = np.empty((len(_PRIOR_SDS), len(y)))
    for rows, (own_gram, own_moments) in zip(groups, by_group, strict=True):
        predicted[:, rows] = _ridge_path(gram - own_gram, moments - own_moments) @ X[:, rows]

    shares = softmax(-np.hypot(_SMOOTHING, y - predicted) @ weights / _TEMPERATURE)
    coefficients = np.zeros(len(predictors))
    coefficients[is_used] = shares @ _ridge_path(gram, moments) / sizes[is_used]
    return LocationFit(coefficients, shares @ predicted * sd)


def _normal_equations(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weighted = X * np.sqrt(weights)
    return weighted @ weighted.T, X @ (weights * y)


def _ridge_path(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """(priors, predictors): the coefficients under each prior."""
    penalties = np.eye(len(gram)) / _PRIOR_SDS[:, None, None] ** 2
    return np.linalg.solve(gram + penalties, moments[:, None])[..., 0]


def centred_on_median(
    fit: LocationFit, predictors: np.ndarray, place: int, errors: np.ndarray, weights: np.ndarray
) -> LocationFit:
    """The fit with predictor `place` adjusted so that the median of the remaining errors is nearly 0.

    With skewed errors, the smooth loss stops short of the median.
    """
    spread = predictors[place]
    remaining = (errors - fit.cross_validated) / spread
    median = np.quantile(remaining, 0.5, weights=weights, method="inverted_cdf")
    offset = median * weights.sum() / (weights.sum() + _PRIOR_WEIGHT_OF_NO_OFFSET)
    coefficients = fit.coefficients.copy()
    coefficients[place] += offset
    return LocationFit(coefficients, fit.cross_validated + offset * spread)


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


def _allowing_for_its_error(fit: ScaleFit, n_clusters: int) -> ScaleFit:
    """A scale that is known from n clusters gives heavier tails, much as it turns a normal into a t."""
    widening = np.log1p(0.5 / n_clusters)
    heaviness = 1 / fit.degrees_of_freedom + _UNSEEN_HEAVINESS + 1 / n_clusters
    log_scales = fit.log_scales + widening * (np.arange(fit.log_scales.shape[1]) == 0)
    return ScaleFit(
        log_scales, 1 / np.minimum(heaviness, _HEAVINESS_BOUNDS[1]), fit.cross_validated + widening
    )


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
