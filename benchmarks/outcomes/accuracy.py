"""Each cluster's last visit, scored by the mean squared error of the chance of exceeding each step."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import results
from benchmarks.options import Options
from benchmarks.outcomes import methods
from benchmarks.outcomes.studies import STUDIES
from benchmarks.tables import Target, markdown

METHODS = {
    "default": methods.default,
    "glmm": methods.glmm,
    "gpboost": methods.gpboost,
    "gaussian": methods.gaussian,
}
TASKS = tuple(STUDIES)

_OVERALL, _WORST = Target(0.98), Target(1.06)  # of the default's score over the best peer's


def run(options: Options) -> None:
    seeds = options.seeds_by_method(METHODS, default=3)
    results.collect("outcomes", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("outcomes", options.chosen_methods(METHODS), options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    scores = saved.pivot_table("score", "task", "method", dropna=False)
    scores = scores.loc[saved["task"].unique(), saved["method"].unique()]
    header = ["Data", *scores.columns]
    rows = [
        [task, *("" if pd.isna(score) else f"{score:.4f}" for score in scores.loc[task])]
        for task in scores.index
    ]
    if list(scores.columns) == list(METHODS):
        ratios = scores["default"] / scores.drop(columns="default").min(axis=1)
        header.append("Default over the best peer")
        rows = [[*row, f"{ratio:.3f}"] for row, ratio in zip(rows, ratios, strict=True)]
        for name, ratio, target in (
            ("Geometric mean", gmean(ratios), _OVERALL),
            ("Worst", ratios.max(), _WORST),
        ):
            rows.append([name, *[""] * len(METHODS), f"{ratio:.3f} ({target.verdict(ratio)})"])
    return [markdown("Other outcomes: the mean squared error of P(y > c)", header, rows)]


def _measure(method: str, name: str, seed: int) -> results.Record:
    question, y = STUDIES[name].last_visits()
    chances = METHODS[method](question, seed)
    return {"score": float(np.mean((chances - (y[:, None] > question.steps)) ** 2))}
