"""A count: negative binomial with a log link. R is its overdispersion, and at R = 0 it is Poisson."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood import (
    CovarianceOptions,
    CovarianceStructure,
    Design,
    Likelihood,
    Overdispersion,
    PropagatedLikelihood,
)
from gbmixed_core.tables import Target

from .count_tails import LARGEST_COUNT, chances_above, quantiles, ranked_probability_scores
from .discrete import Discrete, nearest_residual
from .negative_binomial import ROUGH_ZERO, CountObservations, log_chance, size_of
from .protocol import WEAK_PRIOR_SD, LinearPredictor, RowScores

_LARGEST_LOG = float(np.log(LARGEST_COUNT))
_SMALLEST_LOG = -10 * _LARGEST_LOG  # of a mean, which is then as good as 0 but can still be divided by
_WIDEST_SD = 10.0  # of a log mean. Only a slope that is taken absurdly far can pass it
_FAR_TAIL = 1e-4  # below this, 1 − P(y > k) has few digits left
_SIZE_ROUNDING = 0.02  # of the log of a size, so that few tables of gamma quantiles are needed
_DEVIATES = np.linspace(-5, 5, 41)  # at which such a table is made
_NEARLY_NORMAL = 40.0  # a Poisson mean from which the Cornish–Fisher expansion gives its quantiles


@dataclass(frozen=True)
class Count(Discrete):
    """The `Family` of counts: negative binomial, with a log link."""

    def rough_predictor(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + ROUGH_ZERO)

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.sqrt(R**2 + 1 / (y + ROUGH_ZERO))

    def centre_and_scale(self, y: np.ndarray, log_exposure: np.ndarray | float) -> tuple[float, float]:
        """The log of the overall rate or, if a few huge counts dominate that, the mean log rate."""
        overall = np.log((y.sum() + ROUGH_ZERO) / np.sum(np.exp(log_exposure) * np.ones(len(y))))
        return float(min(overall, np.mean(self.rough_predictor(y) - log_exposure))), 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        return replace(options, residual=Overdispersion, prior_sd=WEAK_PRIOR_SD)

    def likelihood(self, design: Design, structure: CovarianceStructure, target: Target) -> Likelihood:
        return PropagatedLikelihood(design, structure, CountObservations(target.values))

    def cutpoints(self, constants: dict[str, np.ndarray]) -> None:
        return None

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        """The size or, where it varies with the covariates, its median over the rows."""
        return {"negative_binomial_size": float(np.median(R) ** -2)}

    def residual_variance(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        """The log-normal approximation of Nakagawa, Johnson and Schielzeth, at the mean count."""
        return np.log1p(1 / max(y.mean(), 1 / len(y)) + R**2)

    def predictive(self, latent: LinearPredictor) -> "CountDistribution":
        log_mean = latent.mean.clip(_SMALLEST_LOG, _LARGEST_LOG)
        return CountDistribution(log_mean, np.minimum(latent.sd, _WIDEST_SD), size_of(latent.residual_sd))

    def widened(self, latent: LinearPredictor, added_sd: np.ndarray) -> LinearPredictor:
        return latent._replace(mean=latent.mean - added_sd**2 / 2, sd=np.hypot(latent.sd, added_sd))

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        return np.exp(np.minimum(predictor, _LARGEST_LOG))

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        """Counts drawn as Poisson, with a mean that is multiplied by a gamma variable."""
        steps, places = np.unique(
            np.rint(np.log(size_of(latent.residual_sd)) / _SIZE_ROUNDING), return_inverse=True
        )
        sizes = np.exp(steps * _SIZE_ROUNDING)[:, None]
        tables = np.cbrt(gammaincinv(sizes, ndtr(_DEVIATES)) / sizes)  # cube roots are nearly normal
        factors = np.array([np.interp(deviates[1], _DEVIATES, table) for table in tables]) ** 3
        means = self.expected_response(predictor, latent) * factors[places]
        return _poisson_quantiles(means, deviates[0], ndtr(deviates[0]))


@dataclass(frozen=True)
class CountDistribution:
    """The `PredictiveDistribution` of a negative binomial count whose log mean is normal."""

    log_mean: np.ndarray
    log_sd: np.ndarray
    size: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return np.exp(np.minimum(self.log_mean + self.log_sd**2 / 2, _LARGEST_LOG))

    @property
    def sd(self) -> np.ndarray:
        excess = np.expm1(self.log_sd**2 + np.log1p(1 / self.size))
        return np.sqrt(self.mean + excess * self.mean**2)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        tail = (1 - level) / 2
        deviate = -float(ndtri(tail))
        return quantiles(1 - tail, -deviate, *self._parameters), quantiles(tail, deviate, *self._parameters)

    def probability_above(self, threshold: float) -> np.ndarray:
        count = np.floor(min(threshold, LARGEST_COUNT))
        return chances_above(np.full(len(self.size), count), *self._parameters)

    def scores(self, target: Target, level: float) -> RowScores:
        y = target.values
        log_own = log_chance(y, self.size, self.log_mean, self.log_sd)
        own, above = np.exp(log_own), chances_above(y, *self._parameters)
        # Far below the mode, no smaller count is likelier than this one.
        at_most = np.where(1 - above < _FAR_TAIL, (1 - above).clip(own, (y + 1) * own), 1 - above)
        residuals = nearest_residual(at_most, above + own)
        return RowScores(
            squared_error=(y - self.mean) ** 2,
            crps=ranked_probability_scores(y, *self._parameters),
            log_loss=-log_own,
            covered=np.abs(residuals) < ndtri((1 + level) / 2),
            quantile_residual=residuals,
        )

    @property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.log_mean, self.log_sd, self.size


@kernel
def _poisson_quantiles(means: np.ndarray, deviates: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(n, draws): the Poisson quantile at each of the `means`, for its draw's chance.

    Each draw has a normal deviate, and the chance of lying below that.
    """
    out = np.empty(means.shape)
    for j in range(means.shape[0]):
        for draw in range(means.shape[1]):
            mean, z = means[j, draw], deviates[draw]
            if mean >= _NEARLY_NORMAL:
                out[j, draw] = np.rint(mean + np.sqrt(mean) * z + (z * z - 1) / 6)
                continue
            count, own = 0, np.exp(-mean)
            at_most = own
            while at_most < chances[draw] and own > 0:
                count += 1
                own *= mean / count
                at_most += own
            out[j, draw] = count
    return out
