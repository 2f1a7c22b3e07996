"""The claims about errors and coverage."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from benchmarks import applications, simulations
from benchmarks.calibration import coverage as calibrated
from benchmarks.claims.claim import NOMINAL_COVERAGE, OURS, Claim, Panel, as_text, measured
from benchmarks.effects import average, individual, last_visit
from benchmarks.events import real, truth
from benchmarks.forecasts import beyond, within
from benchmarks.groups import coverage as site_trials
from benchmarks.outcomes import accuracy as other_outcomes

_MEAN = "Mean"  # geometric for ratios
_COVERAGE_TITLE = f"Share inside the {NOMINAL_COVERAGE}% interval, %"


def forecasts() -> Claim:
    peers = {"lightgbm": "LightGBM", "lmm-serial": "Linear mixed model", "gpboost": "GPBoost"}
    methods = {"default": OURS, **peers, "last-value": "Last value"}
    scores, coverage = _means("forecasts", methods, within.TASKS, "score", "coverage_90")
    return _against_peers("Data", "Interval score", scores, coverage)


def far_forecasts() -> Claim:
    methods = {"default": OURS, "predict": "predict_interval"}
    scores, coverage = _means("far-forecasts", methods, beyond.TASKS, "score", "coverage_90")
    return _against_peers("Data", "Interval score", scores, coverage)


def calibration() -> Claim:
    means = (
        measured("calibration", ["default"], calibrated.TASKS)
        .groupby("task", sort=False)
        .mean(numeric_only=True)
    )
    gaussian = (
        measured("calibration", ["gaussian"], calibrated.DISCRETE).groupby("task").mean(numeric_only=True)
    )
    means.loc[_MEAN] = means.mean()
    names = {
        "forecast": "Forecast",
        "predict": "Prediction",
        "withheld": "Covariates withheld",
        "forecast_beyond": "Forecast beyond",
        "predict_beyond": "Prediction beyond",
    }
    table = pd.DataFrame(index=means.index)
    for question, name in names.items():
        by_level = as_text(means[[f"{question}_{level}" for level in calibrated.LEVELS]], 0)
        table[name] = by_level.dropna().agg(" / ".join, axis=1)
    table["Over Gaussian"] = as_text(means["forecast_score"] / gaussian["forecast_score"], 2)
    at_90 = means[[f"{question}_90" for question in names]].set_axis(
        [OURS, *list(names.values())[1:]], axis=1
    )
    return Claim([Panel(_COVERAGE_TITLE, at_90, is_ratio=False)], table.rename_axis("Data"))


def effects() -> Claim:
    methods = {"default": OURS, "bcf": "BCF", "causal-forest": "Causal forest"}
    errors, coverage = _means("effects", methods, individual.TASKS, "rmse", "coverage")
    return _against_peers("Design", "RMSE", errors, coverage)


def effect_at_last_visit() -> Claim:
    figures = last_visit.figures(measured(last_visit.PART, last_visit.METHODS, last_visit.TASKS))
    ratios = (figures.xs("standard", level="method") / figures.xs("default", level="method")).dropna(
        subset="RMSE"
    )
    panel = Panel("mmrm's over GBMixed's: right of 1, we win", ratios[["RMSE", "Width"]], is_ratio=True)
    return Claim([panel], last_visit.as_table(figures).rename_axis("Design"))


def events() -> Claim:
    peers = {"two-step": "Two-step", "last-values": "Last values", "no-covariates": "No covariates"}
    claim = _against_peers(
        "Cohort", "Brier score", *_means(real.PART, {"default": OURS, **peers}, real.TASKS, "brier")
    )
    calibration = real.figures(measured(real.PART, ["default"], real.TASKS)).drop(columns="default")
    return claim._replace(table=claim.table.join(calibration))


def known_hazards() -> Claim:
    saved = measured(truth.PART, ["default"], truth.TASKS)
    names = {"Coverage, %": OURS, "Risk difference covered, %": "Its risk difference"}
    coverage = saved.groupby("task", sort=False)[list(names)].mean().rename(columns=names)
    return Claim(
        [Panel(_COVERAGE_TITLE, coverage, is_ratio=False)], truth.figures(saved).rename_axis("Design")
    )


def outcomes() -> Claim:
    methods = {"default": OURS, "glmm": "GLMM", "gpboost": "GPBoost", "gaussian": "No family"}
    (scores,) = _means("outcomes", methods, other_outcomes.TASKS, "score")
    return _against_peers("Data", "Error", scores)


def paper() -> Claim:
    methods = {"default": OURS, "gpboost": "GPBoost", "lmm": "Linear mixed model", "lightgbm": "LightGBM"}
    simulated = _means("simulations", methods, simulations.TASKS, "mse", "coverage")
    real = _means("applications", methods, applications.TASKS, "mse", "coverage")
    errors, coverage = (pd.concat(pair) for pair in zip(simulated, real, strict=True))
    for figures, column in ((errors, "mse"), (coverage, "coverage")):
        metrics = [each for each in (*simulations.METRICS, *applications.METRICS) if each.column == column]
        reported = {task: figure for each in metrics for task, figure in each.paper["GBMixed"].items()}
        figures.insert(1, "The paper, tuned", pd.Series(reported))
    return _against_peers("Task", "MSE", errors, coverage)


def average_effect() -> Claim:
    measured("average-effect", ["default"], average.SIMULATED)
    studies = average.load_contrasts(list(average.SIMULATED))
    studies["error"] = studies["estimate"] - studies["truth"]
    studies["covered"] = studies["truth"].between(studies["lower"], studies["upper"])
    at_sites = measured("site-trials", ["default"], site_trials.TASKS)
    at_sites["label"] = "sites: " + at_sites["task"]

    designs = pd.concat([studies, at_sites]).groupby("label", sort=False)
    shares = 100 * designs[["covered", "covered_without_groups", "detected"]].mean().astype(float)
    errors = designs.agg(bias=("error", "mean"), spread=("error", "std"), reported=("sd", "median"))
    table = pd.DataFrame(
        {
            "Coverage, %": as_text(shares["covered"], 0),
            "Bias": as_text(errors["bias"], 3),
            "SD of estimates": as_text(errors["spread"], 3),
            "Median reported SD": as_text(errors["reported"], 3),
            "Detected, %": as_text(shares["detected"], 0),
            "Coverage without `groups`, %": as_text(shares["covered_without_groups"], 0),
        }
    )
    coverage = shares.rename(columns={"covered": OURS, "covered_without_groups": "With the sites left out"})
    panel = Panel(_COVERAGE_TITLE, coverage.drop(columns="detected"), is_ratio=False)
    return Claim([panel], table.rename_axis("Design"))


def _means(part: str, methods: Mapping[str, str], tasks: Sequence[str], *columns: str) -> list[pd.DataFrame]:
    """For each column, its mean over the seeds, by task and by the method's name on the page."""
    saved = measured(part, list(methods), tasks)
    means = (saved.pivot_table(column, "task", "method", dropna=False) for column in columns)
    return [each.loc[list(tasks), list(methods)].rename(columns=methods) for each in means]


def _against_peers(
    rows: str, measure: str, errors: pd.DataFrame, coverage: pd.DataFrame | None = None
) -> Claim:
    """Our error, each peer's as a multiple of it, and everyone's coverage."""
    ratios = errors.drop(columns=OURS).div(errors[OURS], axis=0)
    ratios.loc[_MEAN] = np.exp(np.log(ratios).mean())
    panels = [Panel(f"{measure} over GBMixed's: right of 1, we win", ratios, is_ratio=True)]
    table = as_text(ratios, 2)
    table.insert(0, OURS, errors[OURS].map("{:#.3g}".format))
    if coverage is not None:
        coverage = pd.concat([coverage, coverage.mean().to_frame(_MEAN).T])
        panels.append(Panel(_COVERAGE_TITLE, coverage, is_ratio=False))
        in_brackets = coverage.map(" ({:.0f})".format, na_action="ignore").fillna("")
        table = (table.fillna("") + in_brackets[table.columns]).map(str.strip)
    return Claim(panels, table.rename_axis(rows))
