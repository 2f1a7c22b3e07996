"""Each method gives a (rows, steps) array of the chances that a row exceeds a step."""

import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit

from benchmarks.methods.gpboost import GPBoost
from benchmarks.methods.ours import GBMixed
from benchmarks.outcomes.studies import Question

GPBOOST_LIKELIHOODS = {"binary": "bernoulli_logit", "count": "negative_binomial"}

_DEVIATES = stats.norm.ppf((np.arange(200) + 0.5) / 200)


def default(question: Question, seed: int) -> np.ndarray:
    return _ours(question, seed, question.steps, family=question.family, time=question.training.time)


def glmm(question: Question, seed: int) -> np.ndarray:
    """A linear mean and a random intercept."""
    return _ours(question, seed, question.steps, family=question.family, variant="lmm")


def gaussian(question: Question, seed: int) -> np.ndarray:
    """The default Gaussian fit, rounded to the nearest whole number."""
    warnings.filterwarnings("ignore", ".* Consider family=")
    return _ours(
        question, seed, np.floor(question.steps) + 0.5, family="gaussian", time=question.training.time
    )


def gpboost(question: Question, seed: int) -> np.ndarray:
    """It has no ordinal likelihood."""
    if question.family not in GPBOOST_LIKELIHOODS:
        return np.full((len(question.rows), len(question.steps)), np.nan)
    fit = GPBoost(question.training, seed, GPBOOST_LIKELIHOODS[question.family])
    latent = fit.linear_predictor(question.rows)
    assert latent.sd is not None
    predictors = latent.mean[:, None] + latent.sd[:, None] * _DEVIATES
    if question.family == "binary":
        return expit(predictors).mean(axis=1, keepdims=True)
    size = float(np.ravel(fit.random_effects.get_aux_pars())[0])
    counts = stats.nbinom(size, size / (size + np.exp(predictors)))
    return np.column_stack([counts.sf(step).mean(axis=1) for step in question.steps])


def _ours(question: Question, seed: int, thresholds: np.ndarray, **parameters: Any) -> np.ndarray:
    model = GBMixed(question.training, seed, **parameters).model
    answer = model.predict_interval(question.rows, thresholds=thresholds.tolist())
    return answer.filter(like="probability_above").to_numpy()
