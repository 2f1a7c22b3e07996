"""Poisson regression of the stacked landmarks' pieces, with normal priors whose variances the data choose."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gbmixed_core.tables import CENSORED

from ..hazard import LARGEST_LOG, Hazard, time_in_pieces
from .landmarks import Landmarks

_MOST_STEPS, _STEPS_PER_HESSIAN, _MOST_HALVINGS = 40, 3, 20
_NEAR_MODE, _SMALL_GAIN = 3.0, 0.01  # in the log density
_ROUNDS_OF_PRIORS = 4
_PRIOR_WEIGHT = 5.0  # the first guess of a prior's variance counts as so many coefficients


class Terms(NamedTuple):
    """p parameters, each of which adds its pattern to the hazard's coefficients.

    The variance of one's prior is its `sds`² times a factor for its kind, and one for its source. The data
    choose those factors, so a marker that tells nothing is shrunk as a whole, and so is a kind that no marker
    needs.
    """

    patterns: np.ndarray  # (causes, pieces, k, p)
    sds: np.ndarray  # (p,)
    kinds: np.ndarray  # (p,): numbered from 1; 0 for a prior that stays as it is
    sources: np.ndarray  # likewise


class Pieces(NamedTuple):
    """What followed n landmarks. Weighted, the events add up to the number of different ones."""

    z: np.ndarray  # (k, n)
    exposures: np.ndarray  # (pieces, n): the time at risk, times its weight
    events: np.ndarray  # (causes, pieces, n): likewise

    @classmethod
    def of(cls, landmarks: Landmarks, z: np.ndarray, cuts: np.ndarray, n_causes: int) -> Self:
        ended = np.flatnonzero(landmarks.status > CENSORED)
        piece = np.searchsorted(cuts[1:-1], landmarks.followed_for[ended])
        events = np.zeros((n_causes, len(cuts) - 1, z.shape[1]))
        events[landmarks.status[ended].astype(np.intp) - 1, piece, ended] = 1.0
        weights = (
            landmarks.weights * len(np.unique(landmarks.cluster[ended])) / landmarks.weights[ended].sum()
        )
        return cls(z, time_in_pieces(cuts, landmarks.followed_for) * weights, events * weights)

    def without(self, is_held: np.ndarray) -> Self:
        return type(self)(self.z, self.exposures * ~is_held, self.events * ~is_held)

    def expected(self, log_rates: np.ndarray) -> np.ndarray:
        return self.exposures * np.exp(np.minimum(log_rates, LARGEST_LOG))

    def log_likelihood(self, log_rates: np.ndarray) -> float:
        return float(np.vdot(self.events, log_rates) - self.expected(log_rates).sum())


class Posterior(NamedTuple):
    """Laplace's approximation, for the parameters of some `Terms`."""

    mean: np.ndarray
    covariance: np.ndarray
    prior_variances: np.ndarray
    information: np.ndarray  # of the likelihood alone

    def hazard(self, terms: Terms, cuts: np.ndarray) -> Hazard:
        coefficients = terms.patterns @ self.mean
        # The cumulative hazard where every predictor is 0.
        usual = np.exp(coefficients[..., 0]) * np.diff(cuts)
        means = np.einsum("cj,cjkp->jkp", usual, terms.patterns).cumsum(axis=0)
        means /= usual.sum(axis=0).cumsum()[:, None, None]
        return Hazard(cuts, coefficients, means @ self.covariance @ means.transpose(0, 2, 1))


def fit_posterior(terms: Terms, pieces: Pieces) -> Posterior:
    """By Newton's method. Near the mode, the quadratic approximation chooses the priors too."""
    mean, variances = _at_overall_rates(terms, pieces), terms.sds**2
    for _ in range(_MOST_STEPS):
        information = _information(terms, pieces, mean)
        mean, gain = _towards_mode(terms, pieces, mean, variances, information, _STEPS_PER_HESSIAN)
        if gain < _NEAR_MODE:
            break
    score = _gradient(terms, pieces, mean) + information @ mean  # the approximation's gradient at 0
    of_kinds, of_sources = (np.ones(numbers.max() + 1) for numbers in (terms.kinds, terms.sources))
    for numbers, factors in [(terms.kinds, of_kinds), (terms.sources, of_sources)] * _ROUNDS_OF_PRIORS:
        covariance = _inverse(information + np.diag(1 / variances))
        factors[1:] = _chosen_factors(numbers, factors, covariance @ score, covariance, variances)[1:]
        variances = terms.sds**2 * of_kinds[terms.kinds] * of_sources[terms.sources]
    mean, _ = _towards_mode(terms, pieces, mean, variances, information, _MOST_STEPS)
    return Posterior(mean, _inverse(information + np.diag(1 / variances)), variances, information)


def refitted_mean(terms: Terms, pieces: Pieces, whole: Posterior) -> np.ndarray:
    """The mode for most of the landmarks that the `whole` was fitted to, under its priors."""
    return _towards_mode(terms, pieces, whole.mean, whole.prior_variances, whole.information, _MOST_STEPS)[0]


def _towards_mode(
    terms: Terms,
    pieces: Pieces,
    mean: np.ndarray,
    variances: np.ndarray,
    information: np.ndarray,
    most_steps: int,
) -> tuple[np.ndarray, float]:
    """The mean after steps that share one costly Hessian, and what they gained in log density."""

    def density(at: np.ndarray) -> float:
        return pieces.log_likelihood(terms.patterns @ at @ pieces.z) - float(at**2 @ (1 / variances)) / 2

    precision = cho_factor(information + np.diag(1 / variances), check_finite=False)
    first = best = density(mean)
    for _ in range(most_steps):
        step, before = cho_solve(precision, _gradient(terms, pieces, mean) - mean / variances), best
        for halvings in range(_MOST_HALVINGS):
            if (reached := density(mean + step / 2**halvings)) >= best:
                mean, best = mean + step / 2**halvings, reached
                break
        if best - before < _SMALL_GAIN:
            break
    return mean, best - first


def _at_overall_rates(terms: Terms, pieces: Pieces) -> np.ndarray:
    """The first parameters are the causes' log rates."""
    rates = (pieces.events.sum(axis=(1, 2)) + 0.5) / pieces.exposures.sum()
    return np.append(np.log(rates), np.zeros(len(terms.sds) - len(rates)))


def _gradient(terms: Terms, pieces: Pieces, mean: np.ndarray) -> np.ndarray:
    residuals = pieces.events - pieces.expected(terms.patterns @ mean @ pieces.z)
    return np.tensordot(residuals @ pieces.z.T, terms.patterns, 3)


def _information(terms: Terms, pieces: Pieces, mean: np.ndarray) -> np.ndarray:
    """The negative Hessian of the log-likelihood."""
    used, order = (
        terms.patterns.any(axis=(0, 1, 3)),
        np.argsort(-np.count_nonzero(pieces.exposures, axis=0), kind="stable"),
    )
    roots = np.sqrt(pieces.expected(terms.patterns @ mean @ pieces.z))[..., order]
    z, information = pieces.z[used].T[order], np.zeros((len(mean), len(mean)))
    for piece, n_at_risk in enumerate(np.count_nonzero(pieces.exposures, axis=1)):
        for pattern, root in zip(terms.patterns[:, piece, used], roots[:, piece], strict=True):
            weighted = z[:n_at_risk] * root[:n_at_risk, None]
            information += pattern.T @ (weighted.T @ weighted) @ pattern
    return information


def _inverse(precision: np.ndarray) -> np.ndarray:
    return cho_solve(cho_factor(precision, check_finite=False), np.eye(len(precision)), check_finite=False)


def _chosen_factors(
    numbers: np.ndarray, factors: np.ndarray, mean: np.ndarray, covariance: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """MacKay's update: each group's squared coefficients, over the number of them that the data determine."""
    squares = factors * np.bincount(numbers, mean**2 / variances)
    n_determined = np.bincount(numbers, 1 - np.diag(covariance) / variances)
    return (squares + _PRIOR_WEIGHT) / (n_determined + _PRIOR_WEIGHT)
