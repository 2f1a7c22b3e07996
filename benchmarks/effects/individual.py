"""How close each row's estimated effect is to the true one, and how good its interval is."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import results
from benchmarks.effects import ours, peers
from benchmarks.effects.designs import DESIGNS, LARGE_DESIGN, MAIN_DESIGNS
from benchmarks.effects.study import LEVEL, Effects, Study
from benchmarks.options import Options
from benchmarks.tables import Metric, Target, markdown, mean_and_error, metric_tables

TASKS = tuple(DESIGNS)
METHODS: dict[str, Callable[[Study, int], Effects]] = {
    "default": ours.default,
    "bcf": peers.bcf,
    "causal-forest": peers.causal_forest,
}

# Recorded from other draws of the same designs, over 10 seeds. That release had no interval for τ.
_RELEASE_1_0_RMSE = pd.Series([0.095, 0.143, 0.249, 0.306, 0.222, 0.186], index=list(MAIN_DESIGNS))
_RMSE_TARGET, _SCORE_TARGET, _COVERAGE_TARGET = Target(0.97), Target(0.90), Target(low=80)
_SECONDS = Metric("seconds", "CPU seconds to fit and to estimate every row's effect, on one thread", digits=1)


def run(options: Options) -> None:
    for design in options.chosen_tasks(TASKS):
        slow = ["bcf"] if design == LARGE_DESIGN else []
        seeds = options.seeds_by_method(METHODS, default=10, slow=slow)
        results.collect("effects", _measure, seeds, [design], options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("effects", list(METHODS), options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    is_main = saved["task"].isin(list(MAIN_DESIGNS))
    main, further = saved[is_main], saved[~is_main]
    tables = []
    if len(main):
        tables += [_main_rmse_table(main), _main_score_table(main)]
    if len(further):
        tables += [
            _table("RMSE in further designs", _cells(further, _rmse_cell)),
            _table("90% interval score (coverage) in further designs", _cells(further, _score_cell)),
        ]
    return tables + metric_tables("Effects", [_SECONDS], saved)


def score(effects: Effects, truth: np.ndarray) -> dict[str, float]:
    """The RMSE, Gneiting and Raftery's interval score, and the per cent coverage."""
    miss = np.maximum(effects.lower - truth, 0) + np.maximum(truth - effects.upper, 0)
    return {
        "rmse": float(np.sqrt(np.mean((effects.estimate - truth) ** 2))),
        "score": float(np.mean(effects.upper - effects.lower + 2 / (1 - LEVEL) * miss)),
        "coverage": float(100 * np.mean(miss == 0)),
    }


def _measure(method: str, design: str, seed: int) -> results.Record:
    study, truth = DESIGNS[design](seed)
    started = time.process_time()
    effects = METHODS[method](study, seed)
    seconds = time.process_time() - started
    scored = study.after_start
    return {"seconds": seconds, **score(Effects(*(part[:, scored] for part in effects)), truth[:, scored])}


def _main_rmse_table(saved: pd.DataFrame) -> str:
    cells, rmse = _cells(saved, _rmse_cell), _means(saved, "rmse")
    cells.loc["1.0, as recorded"] = _RELEASE_1_0_RMSE.map("{:.3f}".format)
    rmse.loc["1.0, as recorded"] = _RELEASE_1_0_RMSE
    better = np.minimum(rmse.loc["bcf"], _RELEASE_1_0_RMSE)
    cells["Over the better of BCF and 1.0"] = _ratios(rmse, better, _RMSE_TARGET)
    return _table("RMSE against the true effect on the training rows", cells)


def _main_score_table(saved: pd.DataFrame) -> str:
    cells, scores = _cells(saved, _score_cell), _means(saved, "score")
    cells["Over BCF"] = _ratios(scores, scores.loc["bcf"], _SCORE_TARGET)
    if "default" in cells.index:
        coverage = _means(saved, "coverage").loc["default"].dropna()
        cells.loc["target for coverage"] = coverage.map(_COVERAGE_TARGET.verdict)
    return _table("90% interval score (per cent coverage)", cells)


def _means(saved: pd.DataFrame, column: str) -> pd.DataFrame:
    """By method and main design; NaN where nothing was measured."""
    means = saved.pivot_table(column, index="method", columns="task")
    return means.reindex(index=list(METHODS), columns=list(MAIN_DESIGNS))


def _ratios(figures: pd.DataFrame, reference: pd.Series, target: Target) -> pd.Series:
    """Each method's geometric mean ratio, if it and the reference have a figure for every design."""
    ratios = (figures / reference).dropna()
    means = {method: gmean(by_design) for method, by_design in ratios.iterrows()}
    texts = {method: f"{mean:.3f}" for method, mean in means.items()}
    if "default" in means:
        texts["default"] += f" ({target.verdict(means['default'])})"
    return pd.Series(texts, dtype=object)


def _rmse_cell(studies: pd.DataFrame) -> str:
    return mean_and_error(studies["rmse"], 3)


def _score_cell(studies: pd.DataFrame) -> str:
    return f"{studies['score'].mean():.2f} ({studies['coverage'].mean():.0f})"


def _cells(saved: pd.DataFrame, cell: Callable[[pd.DataFrame], str]) -> pd.DataFrame:
    """A row for each method, with its numbers of seeds and its text for each design."""
    rows = {}
    for method, measured in saved.groupby("method", sort=False):
        seeds = "/".join(map(str, sorted(set(measured["task"].value_counts()))))
        rows[method] = {"Seeds": seeds} | {
            design: cell(studies) for design, studies in measured.groupby("task", sort=False)
        }
    columns = ["Seeds", *(design for design in TASKS if design in set(saved["task"]))]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=object)


def _table(title: str, cells: pd.DataFrame) -> str:
    rows = [[method, *row.dropna().reindex(cells.columns, fill_value="")] for method, row in cells.iterrows()]
    return markdown(f"Effects: {title}", ["Method", *cells.columns], rows)
