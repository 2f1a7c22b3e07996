"""Clusters that training did not see: from the first half of their visits, forecast the rest."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import results
from benchmarks.forecasts import ours, peers
from benchmarks.forecasts.quantiles import Question, score
from benchmarks.methods.ours import fit_default, fit_serial_lmm
from benchmarks.options import Options
from benchmarks.real_panels import HELD_OUT
from benchmarks.tables import markdown

METHODS: dict[str, Callable[[Question, int], np.ndarray]] = {
    "default": ours.forecast,
    "predict": partial(ours.predict_at_latest_covariates, fit_default),
    "lmm-serial": partial(ours.predict_at_latest_covariates, fit_serial_lmm),
    "gpboost": peers.gpboost,
    "lightgbm": peers.lightgbm_quantiles,
    "last-value": peers.last_value,
}
TASKS = tuple(HELD_OUT)

_N_FOLDS = 3
_SHOWN_LEVELS = (50, 90, 99)
# The score of release 1.0's `predict_interval` at the latest covariates.
_RELEASE_1_0 = {
    "pbc-bili": 0.2093,
    "pbc-ast": 0.1212,
    "ChickWeight": 12.74,
    "Soybean": 0.7796,
    "Sitka": 0.07021,
    "autism": 9.942,
    "wages": 0.125,
    "gapminder": 1.332,
    "EmplUK": 0.08726,
    "LaborSupply": 0.0788,
}


def run(options: Options) -> None:
    seeds = options.seeds_by_method(METHODS, default=1)
    results.collect("forecasts", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("forecasts", options.chosen_methods(METHODS), options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    scores, *coverages = (
        saved.pivot_table(figure, "task", "method").loc[saved["task"].unique(), saved["method"].unique()]
        for figure in ("score", *(f"coverage_{level}" for level in _SHOWN_LEVELS))
    )
    ratios = scores.div(pd.Series(_RELEASE_1_0)[scores.index], axis=0)
    first = scores.columns[0]
    rows = [
        [
            task,
            *(f"{ratio:.3f}" for ratio in ratios.loc[task]),
            " / ".join(f"{coverage.loc[task, first]:.0f}" for coverage in coverages),
        ]
        for task in scores.index
    ]
    rows.append(["Geometric mean", *(f"{ratio:.3f}" for ratio in gmean(ratios)), ""])
    for level, coverage in zip(_SHOWN_LEVELS, coverages, strict=True):
        errors = (coverage - level).abs().mean()
        rows.append([f"Mean error of coverage at {level}%", *(f"{error:.1f}" for error in errors), ""])
    header = ["Data", *scores.columns, f"Coverage of {first} at {' / '.join(map(str, _SHOWN_LEVELS))}"]
    return [markdown("Forecasts: the weighted interval score over that of release 1.0", header, rows)]


def _measure(method: str, name: str, seed: int) -> results.Record:
    panel = HELD_OUT[name]
    X, y = panel.load()
    fold_of_row = pd.factorize(X[panel.cluster])[0] % _N_FOLDS
    visits = X.groupby(panel.cluster)[panel.time]
    is_early = (visits.cumcount() < np.ceil(visits.transform("size") / 2)).to_numpy()
    quantiles, outcomes = [], []
    for fold in range(_N_FOLDS):
        held = fold_of_row == fold
        known, asked = held & is_early, held & ~is_early
        training, history = (panel.task(X[rows], y[rows]) for rows in (~held, known))
        question = Question(training, history, X.loc[asked, [panel.cluster, panel.time]])
        quantiles.append(METHODS[method](question, seed))
        outcomes.append(y[asked])
    return score(np.concatenate(quantiles, axis=1), np.concatenate(outcomes))
