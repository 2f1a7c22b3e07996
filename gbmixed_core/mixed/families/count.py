"""A count: negative binomial with a log link. R is its overdispersion, and at R = 0 it is Poisson.

A count that varies less than Poisson's is taken to register every m-th event, as in the gamma count model of
Winkelmann (1995). Its variance is then about μ/m + R²μ², and it is fitted by that quasi-likelihood.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood import (
    CovarianceOptions,
    CovarianceStructure,
    Design,
    Likelihood,
    Overdispersion,
    PropagatedLikelihood,
)
from gbmixed_core.tables import Clusters

from .count_tails import LARGEST_COUNT
from .discrete import Discrete
from .negative_binomial import ROUGH_ZERO, CountObservations, log_chance, size_of
from .protocol import WEAK_PRIOR_SD, LinearPredictor
from .whole_numbers import WholeNumbers, log_chances_from_tails, parameter_rows

_LARGEST_LOG = float(np.log(LARGEST_COUNT))
_SMALLEST_LOG = -10 * _LARGEST_LOG  # of a mean, which is then as good as 0 but can still be divided by
_WIDEST_SD = 10.0  # of a log mean. Only a slope that is taken absurdly far can pass it
_ROUNDING_VARIANCE = 1 / 6  # of rounding up or down at random
_SIZE_ROUNDING = 0.02  # of the log of a size, so that few tables of gamma quantiles are needed
_DEVIATES = np.linspace(-5, 5, 41)  # at which such a table is made
_NEARLY_NORMAL = 40.0  # a Poisson mean from which the Cornish–Fisher expansion gives its quantiles


@dataclass(frozen=True)
class Count(Discrete):
    """The `Family` of counts: negative binomial, with a log link."""

    events_per_count: int = 1  # m

    def rough_predictor(self, y: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        return np.log(y + ROUGH_ZERO / self.events_per_count)

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.sqrt(R**2 + 1 / (y + ROUGH_ZERO))

    def centre_and_scale(self, clusters: Clusters) -> tuple[float, float]:
        """The log of the overall rate or, if a few huge counts dominate that, the mean log rate."""
        y, log_exposure = clusters.y, clusters.schema.log_exposures(clusters.x)
        overall = np.log((y.sum() + ROUGH_ZERO) / np.sum(np.exp(log_exposure) * np.ones(len(y))))
        return float(min(overall, np.mean(self.rough_predictor(y, None) - log_exposure))), 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        return replace(options, residual=Overdispersion, prior_sd=WEAK_PRIOR_SD)

    def likelihood(self, design: Design, structure: CovarianceStructure, clusters: Clusters) -> Likelihood:
        m = self.events_per_count
        return PropagatedLikelihood(design, structure, CountObservations(m * clusters.y, float(np.log(m))))

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        """The size or, where it varies with the covariates, its median over the rows."""
        return {"negative_binomial_size": float(np.median(R) ** -2), "dispersion": 1 / self.events_per_count}

    def residual_variance(self, clusters: Clusters, R: np.ndarray) -> np.ndarray:
        """The log-normal approximation of Nakagawa, Johnson and Schielzeth, at the mean count."""
        return np.log1p(1 / max(self.events_per_count * clusters.y.mean(), 1 / len(clusters.y)) + R**2)

    def predictive(self, latent: LinearPredictor) -> WholeNumbers:
        latent, size, m = _within_limits(latent), size_of(latent.residual_sd), self.events_per_count
        mean = np.exp(np.minimum(latent.mean + latent.sd**2 / 2, _LARGEST_LOG))
        variance = mean / m + np.expm1(latent.sd**2 + np.log1p(1 / size)) * mean**2
        if m > 1:
            variance += (1 - 1 / m) * np.minimum(mean, _ROUNDING_VARIANCE)
        return WholeNumbers(self, latent, parameter_rows(latent, size, m), (mean, variance))

    def log_chances(self, latent: LinearPredictor, y: np.ndarray) -> np.ndarray:
        latent, size = _within_limits(latent), size_of(latent.residual_sd)
        if self.events_per_count == 1:
            return log_chance(y, size, latent.mean, latent.sd)
        return log_chances_from_tails(y, parameter_rows(latent, size, self.events_per_count))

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
        m = self.events_per_count
        means = m * self.expected_response(predictor, latent) * factors[places]
        return np.rint(_poisson_quantiles(means, deviates[0], ndtr(deviates[0])) / m)


def _within_limits(latent: LinearPredictor) -> LinearPredictor:
    return latent._replace(
        mean=latent.mean.clip(_SMALLEST_LOG, _LARGEST_LOG), sd=np.minimum(latent.sd, _WIDEST_SD)
    )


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
