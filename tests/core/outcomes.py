"""Simulated outcomes of every family, with their likelihoods written out from SciPy's distributions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

CUTPOINTS = np.array([-1.5, 0.0, 2.0])
SIZE = 4.0
CEILING = 1.0
TRIALS = 6

OPTIONS = {
    "binary": {"family": "binary"},
    "count": {"family": "count"},
    "ordinal": {"family": "ordinal"},
    "bounded": {"bounds": [None, CEILING]},
}


def draw(kind, predictor, rng):
    if kind == "binary":
        return (rng.random(predictor.shape) < expit(predictor)).astype(int)
    if kind == "count":
        return rng.poisson(np.exp(predictor) * rng.gamma(SIZE, 1 / SIZE, predictor.shape))
    if kind == "successes":
        return rng.binomial(TRIALS, expit(predictor))
    if kind == "ordinal":
        return np.digitize(predictor + rng.logistic(size=predictor.shape), CUTPOINTS)
    return np.minimum(predictor + rng.normal(size=predictor.shape), CEILING)


def expected(kind, predictor):
    if kind == "bounded":
        beyond = predictor - CEILING
        return predictor - beyond * stats.norm.cdf(beyond) - stats.norm.pdf(beyond)
    if kind == "ordinal":
        return expit(predictor[..., None] - CUTPOINTS).sum(axis=-1)
    return np.exp(predictor) if kind == "count" else expit(predictor)


def density(kind, y, predictor, R=1.0, cutpoints=CUTPOINTS):
    """Of one response, at each of the predictors."""
    if kind == "count":
        return stats.nbinom.pmf(y, R**-2, 1 / (1 + R**2 * np.exp(predictor)))
    if kind == "successes":
        deviates, weights = np.polynomial.hermite_e.hermegauss(40)
        return (
            stats.binom.pmf(y, TRIALS, expit(predictor[..., None] + R * deviates)) @ weights / weights.sum()
        )
    if kind == "bounded":
        return stats.norm.sf(y, predictor, R) if y == CEILING else stats.norm.pdf(y, predictor, R)
    edges = [-np.inf, *([0.0] if kind == "binary" else cutpoints), np.inf]
    return expit(edges[int(y) + 1] - predictor) - expit(edges[int(y)] - predictor)


class Trial(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    untreated: np.ndarray  # each row's true linear predictor under the control arm
    effect: float


def trial(kind, seed=0, n_patients=80, n_visits=5, sd=1.0, effect=-0.8):
    """A parallel trial with a random intercept. `sd` may be a function of the patient's `age`."""
    rng, patient = np.random.default_rng(seed), np.repeat(np.arange(n_patients), n_visits)
    X = pd.DataFrame(
        {
            "id": patient,
            "week": np.tile(np.arange(1.0, n_visits + 1), n_patients),
            "drug": rng.integers(0, 2, n_patients)[patient],
            "age": rng.normal(size=n_patients)[patient],
            "marker": rng.normal(size=len(patient)),
        }
    )
    own = rng.normal(size=n_patients)[patient] * (sd(X["age"]) if callable(sd) else sd)
    untreated = np.asarray(own + 0.8 * X["marker"].abs() + 0.4 * X["age"] - 0.3)
    return Trial(X, draw(kind, untreated + effect * X["drug"].to_numpy(), rng), untreated, effect)
