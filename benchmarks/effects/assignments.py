"""Four ways of giving treatment, in studies of one true average. `average` measures on them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.methods import Task

TASKS = ("visit-randomised", "visit-confounded", "patient-randomised", "patient-confounded")
TRUE_AVERAGE = 1.0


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
