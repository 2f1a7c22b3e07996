"""A number of successes in so many trials: binomial, with a logit link.

R is its overdispersion: the SD of normal noise that each row adds to the log odds of all its trials.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood import (
    RESIDUAL,
    CovarianceOptions,
    CovarianceStructure,
    Design,
    Likelihood,
    NoOverdispersion,
    Overdispersion,
    PropagatedLikelihood,
    Sites,
    Tilted,
    Values,
    sd_from_log,
    usable_precision,
)
from gbmixed_core.tables import Clusters

from .count_tails import TRIALS_DEVIATES
from .cumulative_logit import chance_between, mean_squared_chance
from .discrete import FLATTENING, LOGISTIC_SD, Discrete
from .negative_binomial import ROUGH_ZERO, tilted_counts
from .protocol import WEAK_PRIOR_SD, LinearPredictor
from .whole_numbers import WholeNumbers, log_chances_from_tails, parameter_rows

_FARTHEST, _WIDEST_SD = 200.0, 30.0  # of the log odds
_NEARLY_NORMAL = 40.0  # a binomial variance from which the Cornish–Fisher expansion gives its quantiles


@dataclass(frozen=True)
class Successes(Discrete):
    """The `Family` of successes out of trials."""

    def rough_predictor(self, y: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        assert trials is not None
        return np.log((y + ROUGH_ZERO) / (np.maximum(trials - y, 0) + ROUGH_ZERO))

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        return np.hypot(R, LOGISTIC_SD)

    def centre_and_scale(self, clusters: Clusters) -> tuple[float, float]:
        return float(logit(_share(clusters))), 1.0

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        """The plain likelihood is the binomial one, as in lme4."""
        residual = Overdispersion if options.priors else NoOverdispersion
        return replace(options, residual=residual, prior_sd=WEAK_PRIOR_SD)

    def likelihood(self, design: Design, structure: CovarianceStructure, clusters: Clusters) -> Likelihood:
        observations = SuccessObservations(clusters.y, clusters.x[clusters.schema.size_column])
        return PropagatedLikelihood(design, structure, observations)

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        return {}

    def residual_variance(self, clusters: Clusters, R: np.ndarray) -> np.ndarray:
        """That of a row's log odds, at the overall share of successes and the mean number of trials."""
        share, trials = _share(clusters), clusters.x[clusters.schema.size_column].mean()
        return R**2 + min(1 / (trials * share * (1 - share)), LOGISTIC_SD**2)

    def predictive(self, latent: LinearPredictor) -> WholeNumbers:
        assert latent.trials is not None
        trials, latent = latent.trials[None], _with_noise(latent)
        if latent.trials_sd is not None:
            trials = np.rint(trials * np.exp(np.outer(TRIALS_DEVIATES, latent.trials_sd))).clip(1)
        chance = chance_between(0.0, np.inf, latent.mean, latent.sd)
        mean, n_pairs = chance * trials.mean(axis=0), np.mean(trials * (trials - 1), axis=0)
        variance = np.maximum(mean + n_pairs * mean_squared_chance(latent.mean, latent.sd) - mean**2, 0.0)
        return WholeNumbers(self, latent, parameter_rows(latent, 0.0, 1), (mean, variance))

    def log_chances(self, latent: LinearPredictor, y: np.ndarray) -> np.ndarray:
        assert latent.trials is not None
        trials, latent = latent.trials, _with_noise(latent)
        if latent.trials_sd is not None:
            return log_chances_from_tails(y, parameter_rows(latent, 0.0, 1))
        return _tilted(y, trials, latent.mean, latent.sd**2)[0]

    def widened(self, latent: LinearPredictor, added_sd: np.ndarray) -> LinearPredictor:
        stretch = np.sqrt(1 + added_sd**2 / (1 / FLATTENING + latent.sd**2 + latent.residual_sd**2))
        return latent._replace(mean=stretch * latent.mean, sd=np.hypot(latent.sd, added_sd))

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        assert latent.trials is not None
        flattening = np.sqrt(1 + FLATTENING * latent.residual_sd**2)
        return latent.trials[:, None] * expit(predictor / flattening[:, None])

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        assert latent.trials is not None
        log_odds = predictor + np.outer(latent.residual_sd, deviates[1])
        return _binomial_quantiles(latent.trials, log_odds, deviates[0], ndtr(deviates[0]))


def _share(clusters: Clusters) -> float:
    return (clusters.y.sum() + ROUGH_ZERO) / (clusters.x[clusters.schema.size_column].sum() + 2 * ROUGH_ZERO)


def _with_noise(latent: LinearPredictor) -> LinearPredictor:
    """With R moved into the linear predictor."""
    sd = np.minimum(np.hypot(latent.sd, latent.residual_sd), _WIDEST_SD)
    mean = latent.mean.clip(-_FARTHEST, _FARTHEST)
    return latent._replace(mean=mean, sd=sd, residual_sd=np.zeros(len(sd)))


@dataclass(frozen=True)
class SuccessObservations:
    """The `Observations` of y successes in so many trials."""

    y: np.ndarray
    trials: np.ndarray

    n_own = 1

    def starting_sites(self, values: Values, y: np.ndarray, previous: Sites | None) -> Sites:
        of_trials = 1 / (self.y + ROUGH_ZERO) + 1 / (self.trials - self.y + ROUGH_ZERO)
        return previous or Sites(y, 1 / (of_trials + sd_from_log(values[RESIDUAL][0]) ** 2))

    def tilted(self, values: Values, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Tilted:
        noise = sd_from_log(values[RESIDUAL][0, rows]) ** 2
        log_chance, gradient, precision = _tilted(self.y[rows], self.trials[rows], mean, variance + noise)
        for_log_R = noise * (gradient**2 - precision / (1 + precision * (variance + noise)))
        precision = usable_precision(precision / (1 + precision * noise), gradient)
        return Tilted(log_chance, gradient, precision, for_log_R[None])

    def log_density(self, values: Values, predictor: np.ndarray) -> np.ndarray:
        return _tilted(self.y, self.trials, predictor, sd_from_log(values[RESIDUAL][0]) ** 2)[0]

    def own_score(
        self, values: Values, own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {RESIDUAL: (own_gradients, 2 * information[None] * sd_from_log(values[RESIDUAL][0]) ** 2)}


def _tilted(
    y: np.ndarray, trials: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of `Tilted`, for a binomial count.

    Its chance is n/r times that of a negative binomial: so many of the rarer outcome before r of the other.
    """
    r, sign = np.maximum(y, trials - y), np.where(2 * y > trials, -1.0, 1.0)
    log_chance, gradient, precision, _ = tilted_counts(trials - r, r, sign * mean + np.log(r), variance)
    return log_chance + np.log(trials / r), sign * gradient, precision


@kernel
def _binomial_quantiles(
    trials: np.ndarray, log_odds: np.ndarray, deviates: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    """(n, draws): the binomial quantile at each of the `log_odds`, for its draw's deviate and chance."""
    out = np.empty(log_odds.shape)
    for j, n in enumerate(trials):
        for draw in range(log_odds.shape[1]):
            counts_failures = log_odds[j, draw] > 0  # the rarer outcome is counted
            odds = np.exp(-abs(log_odds[j, draw]))
            z = -deviates[draw] if counts_failures else deviates[draw]
            wanted, p = 1 - chances[draw] if counts_failures else chances[draw], odds / (1 + odds)
            if n * p * (1 - p) >= _NEARLY_NORMAL:
                count = np.rint(n * p + np.sqrt(n * p * (1 - p)) * z + (1 - 2 * p) * (z * z - 1) / 6)
            else:
                count, own = 0.0, np.exp(-n * np.log1p(odds))
                at_most = own
                while at_most < wanted and own > 0 and count < n:
                    own *= odds * (n - count) / (count + 1)
                    count, at_most = count + 1, at_most + own
            out[j, draw] = n - count if counts_failures else count
    return out
