"""Coverage at three levels, and the proper family's error beside that of a Gaussian fit."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import results
from benchmarks.calibration.answers import LEVELS, Ask, chances_above, covered, fitted, steps_of
from benchmarks.calibration.panels import PANELS
from benchmarks.options import Options
from benchmarks.real_panels import Panel
from benchmarks.tables import Target, markdown

TASKS = tuple(PANELS)
DISCRETE = tuple(name for name, panel in PANELS.items() if panel.family != "gaussian")
WITHIN = ("forecast", "predict", "withheld")
BEYOND = ("forecast_beyond", "predict_beyond")

_N_FOLDS = 3
_SHARE_FOLLOWED = 0.8  # of the visits, by their time
_MOST_OFF = {50: Target(3), 90: Target(2), 99: Target(1)}
_LEAST_BEYOND, _OVER_GAUSSIAN = Target(low=70), Target(1.03)


def run(options: Options) -> None:
    seeds, tasks = options.seeds_by_method(["default"], default=1), options.chosen_tasks(TASKS)
    results.collect("calibration", measure, seeds, tasks, options.jobs)
    seeds, tasks = options.seeds_by_method(["gaussian"], default=1), options.chosen_tasks(DISCRETE)
    results.collect("calibration", measure, seeds, tasks, options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("calibration", ["default", "gaussian"], options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    means = saved.groupby(["method", "task"], sort=False).mean()
    tables = [_coverage_table(means.loc["default"])]
    return [*tables, _family_table(means)] if "gaussian" in means.index else tables


def _coverage_table(ours: pd.DataFrame) -> str:
    def three_levels(figures: pd.Series, question: str) -> str:
        return " / ".join(f"{figures[f'{question}_{level}']:.1f}" for level in LEVELS).replace("nan", "-")

    questions = [*WITHIN, *BEYOND]
    rows = [[task, *(three_levels(figures, each) for each in questions)] for task, figures in ours.iterrows()]
    means = ours.mean()
    rows.append(["Mean", *(three_levels(means, each) for each in questions)])
    off = [
        " / ".join(_MOST_OFF[level].verdict(abs(means[f"{each}_{level}"] - level)) for level in LEVELS)
        for each in WITHIN
    ]
    rows.append(["Target", *off, *(_LEAST_BEYOND.verdict(ours[f"{each}_90"].min()) for each in BEYOND)])
    return markdown("Calibration: coverage at 50 / 90 / 99%", ["Data", *questions], rows)


def _family_table(means: pd.DataFrame) -> str:
    scores = ["forecast_score", "predict_score"]
    ratios = (means.loc["default", scores] / means.loc["gaussian", scores]).dropna()
    rows = [[task, *(f"{ratio:.3f}" for ratio in each)] for task, each in ratios.iterrows()]
    rows.append(["Target", *map(_OVER_GAUSSIAN.verdict, ratios.max())])
    return markdown("Calibration: the error of P(y > c) over a Gaussian fit's", ["Data", *WITHIN[:2]], rows)


def measure(method: str, name: str, seed: int) -> results.Record:
    panel, is_gaussian = PANELS[name], method == "gaussian"
    X, y = panel.load()
    is_discrete, steps, by_row = panel.family != "gaussian", steps_of(y), defaultdict(list)
    for question, ask, asked in _questions(panel, X, y, seed, is_gaussian):
        if not is_gaussian:
            for level, shares in zip(LEVELS, covered(ask, y[asked], is_discrete), strict=True):
                by_row[f"{question}_{level}"].append(100 * shares)
        if is_discrete:
            chances = chances_above(ask, steps + 0.5 * is_gaussian)
            by_row[f"{question}_score"].append(np.mean((chances - (y[asked, None] > steps)) ** 2, axis=1))
    return {figure: float(np.concatenate(parts).mean()) for figure, parts in by_row.items()}


def _questions(
    panel: Panel, X: pd.DataFrame, y: np.ndarray, seed: int, is_gaussian: bool
) -> Iterator[tuple[str, Ask, np.ndarray]]:
    """Each question's name, the call that answers it, and a mask of the rows that it asks about."""
    fold_of_row = pd.factorize(X[panel.cluster])[0] % _N_FOLDS
    visits = X.groupby(panel.cluster)[panel.time]
    is_early = (visits.cumcount() < np.ceil(visits.transform("size") / 2)).to_numpy()
    planned = [panel.cluster, panel.time, *filter(None, [panel.trials])]
    blank: dict[str, Any] = dict.fromkeys(panel.covariates)
    for fold in range(_N_FOLDS):
        held = fold_of_row == fold
        model, asked = fitted(panel, X[~held], y[~held], seed, is_gaussian), held & ~is_early
        if panel.covariates:  # first, so that the clusters are new
            yield "withheld", partial(model.predict_interval, X[held].assign(**blank)), held
        model.update(X[held & is_early], y[held & is_early], confirmed=["extreme_visit"])
        yield "forecast", partial(model.forecast, X.loc[asked, planned]), asked
        yield "predict", partial(model.predict_interval, X[asked]), asked

    end = np.quantile(X[panel.time], _SHARE_FOLLOWED, method="lower")
    followed = (X[panel.time] < end if end == X[panel.time].max() else X[panel.time] <= end).to_numpy()
    model = fitted(panel, X[followed], y[followed], seed, is_gaussian)
    asked = ~followed & X[panel.cluster].isin(X.loc[followed, panel.cluster]).to_numpy()
    yield "forecast_beyond", partial(model.forecast, X.loc[asked, planned]), asked
    yield "predict_beyond", partial(model.predict_interval, X[asked]), asked
