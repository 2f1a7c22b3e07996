"""GBMixed as a forecaster."""

import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.forecasts.quantiles import LEVELS, Question, normal_quantiles
from benchmarks.methods import Task
from benchmarks.methods.ours import GBMixed, fit_default
from gbmixed_core import GBMixedWarning


def forecast(question: Question, seed: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
        model = _with_history(fit_default, question, seed).model
        answers = [model.forecast(question.asked, level) for level in LEVELS]
    lower, upper = ([answer[side] for answer in answers] for side in ("lower", "upper"))
    return np.array([*lower[::-1], answers[0]["estimate"], *upper])


def predict_at_latest_covariates(
    fit: Callable[[Task, int], GBMixed], question: Question, seed: int
) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
        normal = _with_history(fit, question, seed).predict(question.with_latest_covariates())
    assert normal.sd is not None
    return normal_quantiles(normal.mean, normal.sd)


def _with_history(fit: Callable[[Task, int], GBMixed], question: Question, seed: int) -> GBMixed:
    fitted = fit(question.training, seed)
    if question.history is not None:
        fitted.model.update(question.history.X, question.history.y)
    return fitted
