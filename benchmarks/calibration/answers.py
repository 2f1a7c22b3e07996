"""One model's answers on a panel, and how well they hold."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.methods.ours import GBMixed
from benchmarks.real_panels import Panel
from gbmixed_core import GBMixedWarning

LEVELS = (50, 90, 99)
Ask = Callable[..., pd.DataFrame]  # `forecast` or `predict_interval`, given its rows

_MOST_STEPS = 20


def fitted(panel: Panel, X: pd.DataFrame, y: np.ndarray, seed: int, is_gaussian: bool) -> Any:
    """The default fit, with the panel's own family or else with none."""
    warnings.simplefilter("ignore", GBMixedWarning)
    options = {"family": "gaussian"} if is_gaussian else {"family": panel.family}
    if panel.trials and not is_gaussian:
        options = {"trials": panel.trials}
    task = panel.task(X, y)
    if panel.trials and is_gaussian:
        task.features.append(panel.trials)
    return GBMixed(task, seed, time=panel.time, **options).model


def covered(ask: Ask, y: np.ndarray, is_discrete: bool) -> np.ndarray:
    """(levels, n): whether each value is in its interval or, for a discrete one, what share of it is.

    An interval of whole numbers covers more than its level. So a value stands for the jump that it makes in
    the distribution function, as in the mean PIT of Czado, Gneiting and Held (2009).
    """
    if not is_discrete:
        answers = [ask(level=level / 100) for level in LEVELS]
        return np.array([(each["lower"] <= y) & (y <= each["upper"]) for each in answers], float)
    steps = np.unique([y, np.maximum(y - 1, 0)])
    at_most = np.column_stack([np.zeros(len(y)), 1 - chances_above(ask, steps)])
    top, bottom = (at_most[np.arange(len(y)), np.searchsorted(steps, k, "right")] for k in (y, y - 1))
    tails = (1 - np.array(LEVELS)[:, None] / 100) / 2
    jump = np.maximum(top - bottom, 1e-12)
    return ((1 - tails - bottom) / jump).clip(0, 1) - ((tails - bottom) / jump).clip(0, 1)


def steps_of(y: np.ndarray) -> np.ndarray:
    steps = np.unique(y)[:-1]
    if len(steps) <= _MOST_STEPS:
        return steps
    return np.unique(np.quantile(y, np.linspace(0.03, 0.97, _MOST_STEPS), method="lower"))


def chances_above(ask: Ask, thresholds: np.ndarray) -> np.ndarray:
    """(n, thresholds)."""
    return ask(thresholds=thresholds.tolist()).filter(like="probability_above").to_numpy()
