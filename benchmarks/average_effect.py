"""How often the interval of `average_effect` holds the true average, under four ways of giving treatment."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import results
from benchmarks.methods import Task
from benchmarks.methods.ours import fit_default
from benchmarks.options import Options
from benchmarks.tables import markdown, mean_and_error

TASKS = ("visit-randomised", "visit-confounded", "patient-randomised", "patient-confounded")
TRUE_AVERAGE = 1.0


def run(options: Options) -> None:
    seeds = dict.fromkeys(options.chosen_methods(["default"]), options.replicates)
    results.collect("average-effect", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("average-effect", ["default"], options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    rows = [
        [
            design,
            str(len(studies)),
            mean_and_error(100 * studies["covered"], 1),
            mean_and_error(studies["estimate"] - TRUE_AVERAGE, 3),
            f"{studies['estimate'].std():.3f}",
            f"{studies['sd'].mean():.3f}",
            f"{studies['raw_difference'].mean() - TRUE_AVERAGE:.3f}",
        ]
        for design, studies in saved.groupby("task", sort=False)
    ]
    header = ["Treatment", "Studies", "Coverage", "Bias", "SD of estimates", "Reported SD", "Unadjusted bias"]
    return [markdown("Average effect: 90% intervals, 200 patients with 4 visits, true value 1", header, rows)]


def simulate(design: str, seed: int, n_patients: int = 200, n_visits: int = 4) -> Task:
    """A study whose effect varies with severity and from patient to patient, and averages TRUE_AVERAGE."""
    rng = np.random.default_rng(seed)
    unit, assignment = design.split("-")
    patient = np.arange(n_patients).repeat(n_visits)
    severity, age, intercept, response = rng.standard_normal((4, n_patients))[:, patient]
    symptom = rng.standard_normal(len(patient))

    by_visit = unit == "visit"
    log_odds = 0.7 * severity + 0.5 * (symptom if by_visit else age)
    chance = expit(log_odds) if assignment == "confounded" else 0.5
    treated = (rng.random(len(patient)) if by_visit else rng.random(n_patients)[patient]) < chance

    effect = TRUE_AVERAGE + 0.5 * severity + 0.3 * response
    untreated = severity + 0.4 * severity**2 + np.tanh(age) + 0.7 * symptom + 0.7 * intercept
    y = untreated + effect * treated + rng.normal(0, 0.7, len(patient))
    features = {"severity": severity, "age": age, "symptom": symptom, "treated": treated.astype(int)}
    return Task(
        pd.DataFrame({"patient": patient, **features}), y, "patient", [*features], treatment="treated"
    )


def _measure(method: str, design: str, seed: int) -> results.Record:
    task = simulate(design, seed)
    average = fit_default(task, seed).model.average_effect()
    treated = task.X["treated"].to_numpy() == 1
    return {
        "estimate": average.estimate,
        "sd": average.sd,
        "covered": int(average.lower <= TRUE_AVERAGE <= average.upper),
        "raw_difference": task.y[treated].mean() - task.y[~treated].mean(),
    }
