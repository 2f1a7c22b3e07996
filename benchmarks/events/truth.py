"""Risks of held-out patients in simulated cohorts whose two competing hazards are known."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import results
from benchmarks.options import Options
from benchmarks.tables import markdown
from gbmixed_core import GBMixedRegressor, GBMixedWarning
from tests.core.survival import ROLES, Cohort

_DESIGNS: dict[str, dict[str, Any]] = {
    "100-patients": {"n_patients": 100},
    "500-patients": {"n_patients": 500},
    "late-entry": {"n_patients": 500, "latest_entry": 4},
    "confounded-drug": {"n_patients": 500, "confounding": 1.5},
    "5000-patients": {"n_patients": 5_000},
    "interaction": {"n_patients": 5_000, "bend": 1.5},
}
TASKS, PART = tuple(_DESIGNS), "known-hazards"
_LANDMARKS, _HORIZONS, _DRUG_EFFECT = (1.0, 3.0, 5.0), (1.0, 4.0), -0.15


def run(options: Options) -> None:
    for task in options.chosen_tasks(TASKS):
        seeds = options.seeds or (12 if _DESIGNS[task]["n_patients"] > 1_000 else 30)
        results.collect(PART, _measure, {"default": seeds}, [task], options.jobs)


def _measure(method: str, task: str, seed: int) -> results.Record:
    warnings.simplefilter("ignore", GBMixedWarning)
    design = _DESIGNS[task] | {"drug_effect": _DRUG_EFFECT}
    training, test = Cohort(**design, seed=seed), Cohort(**design | {"n_patients": 1_000}, seed=10_000 + seed)
    model = GBMixedRegressor(**ROLES, treatment="drug", treatment_start=0, n_jobs=1)
    model.fit(training.X.assign(id="T" + training.X["id"]), training.y).update(test.X, test.y)
    answers = []
    for landmark in _LANDMARKS:
        patients = test.at_risk(landmark)
        for horizon in _HORIZONS:
            death, transplant = test.true_risks(patients, landmark, landmark + horizon)
            risks = model.risk(test.rows(patients, landmark + horizon), as_of=landmark)
            answers.append(risks.assign(truth=death + transplant, of_death=death))
    risks = pd.concat(answers)
    assert model.validation_ is not None
    record = {
        "Predicted over true": risks["estimate"].sum() / risks["truth"].sum(),
        "For death alone": risks["causes"].str["death"].sum() / risks["of_death"].sum(),
        "RMSE": np.sqrt(np.mean((risks["estimate"] - risks["truth"]) ** 2)),
        "Coverage, %": 100 * risks["truth"].between(risks["lower"], risks["upper"]).mean(),
        "Width": (risks["upper"] - risks["lower"]).mean(),
        "With trees, %": 100 * model.validation_["event"]["has_trees"],
    }
    if "latest_entry" in design:
        return record
    everyone, covers = np.arange(training.n_patients), []
    differences = model.average_effect().risk_differences
    assert differences is not None
    for each in differences:
        control, treated = (
            training.true_risks(everyone, 0, each.horizon, np.full(len(everyone), arm)) for arm in (0, 1)
        )
        covers.append(each.lower <= (treated - control).sum(axis=0).mean() <= each.upper)
    return record | {"Risk difference covered, %": 100 * np.mean(covers)}


def figures(saved: pd.DataFrame) -> pd.DataFrame:
    by_design = saved.drop(columns=["method", "seed"]).groupby("task", sort=False)
    table = by_design.size().astype(str).to_frame("Cohorts")
    for name, values in by_design.mean().items():
        table[name] = values.map(
            ("{:.0f}" if "%" in str(name) else "{:.3f}" if name == "RMSE" else "{:.2f}").format, "ignore"
        )
    return table.fillna("")


def report(options: Options) -> list[str]:
    if (saved := results.load(PART, ["default"], options.chosen_tasks(TASKS))).empty:
        return []
    table = figures(saved)
    return [markdown("Risks beside the true ones, at 90%", ["Design", *table.columns], table.itertuples())]
