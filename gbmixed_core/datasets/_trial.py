"""A simulated crossover trial of a drug for high blood pressure."""

import numpy as np
import pandas as pd

from gbmixed_core.errors import InputError

_MIN_VISITS, _MAX_VISITS = 6, 12
_WEEKS_BETWEEN_VISITS = 4
_MISSING_EGFR = 0.02  # the share of visits
_DRIFT_SD, _DRIFT_RANGE = 4, 20  # mmHg, weeks


def make_trial(seed: int = 0, n_patients: int = 300, *, with_truth: bool = False) -> pd.DataFrame:
    """Simulate a trial in which the drug helps some patients far more than others. No row is a real person.

    A patient is seen about every four weeks, 6 to 12 times. Each pair of visits has one on the drug and
    one on placebo, in random order, so a patient's own response can be learned. The drug does more in
    older patients and on a salty diet, less with weak kidneys, and varies further from one patient to the
    next by a random slope with a standard deviation of 4 mmHg. Patients with diabetes differ more from
    each other, readings are noisier in the old, and each patient's pressure drifts over the weeks.

    Parameters
    ----------
    seed : int, default=0
        The same seed gives the same rows.
    n_patients : int, default=300
        The number of patients.
    with_truth : bool, default=False
        Whether to add the column ``true_effect``.

    Returns
    -------
    DataFrame
        A row for each visit.

        - ``patient``, ``week``: the cluster and the time.
        - ``treatment``: "placebo" or "drug".
        - ``age``, ``sex``, ``diabetes``, ``smoker``: constant for a patient.
        - ``bmi``, ``egfr``, ``salt_g_per_day``: body-mass index (kg/m²), kidney filtration rate
          (mL/min/1.73 m²) and salt intake, measured at each visit. A few values of ``egfr`` are missing.
        - ``systolic_bp``: the response, in mmHg.
        - ``true_effect``: the expected change in the response from taking the drug at this visit, the
          patient's random slope included.
    """
    if n_patients < 1:
        raise InputError(f"n_patients must be at least 1, not {n_patients}.", "n_patients")
    rng = np.random.default_rng(seed)
    per_patient, per_visit = (n_patients, 1), (n_patients, _MAX_VISITS)

    week = _WEEKS_BETWEEN_VISITS * np.arange(_MAX_VISITS) + rng.integers(-1, 2, per_visit)
    week[:, 0] = 0
    drug_first = rng.random((n_patients, _MAX_VISITS // 2)) < 0.5
    on_drug = np.stack([drug_first, ~drug_first], axis=2).reshape(per_visit)
    # Some draws fall beyond the last visit, so that four patients in ten complete the trial.
    visits_before_dropout = rng.integers(_MIN_VISITS, _MAX_VISITS + 4, per_patient)
    attended = np.arange(_MAX_VISITS) < visits_before_dropout

    age = rng.triangular(32, 62, 86, per_patient).astype(int)
    male = rng.random(per_patient) < 0.52
    smoker = rng.random(per_patient) < 0.2
    usual_bmi = 28 * rng.lognormal(0, 0.14, per_patient)
    chance_of_diabetes = 1 / (1 + np.exp(-(usual_bmi - 34) / 5))
    diabetes = rng.random(per_patient) < chance_of_diabetes
    bmi = (usual_bmi + rng.normal(0, 0.3, per_visit)).round(1)
    usual_egfr = np.clip(rng.normal(125 - 0.75 * age - 9 * diabetes, 13), 25, 120)
    egfr = (usual_egfr * rng.lognormal(0, 0.04, per_visit)).round()
    usual_salt = 8.5 * rng.lognormal(0, 0.22, per_patient)
    salt = (usual_salt * rng.lognormal(0, 0.12, per_visit)).round(1)

    untreated = 146 + 0.3 * (age - 60) + 0.9 * np.maximum(bmi - 27, 0) + 7 * np.tanh((salt - 8.5) / 4)
    untreated += 2 * male + 3 * smoker + 4 * diabetes + 0.2 * np.maximum(65 - egfr, 0) - 0.03 * week
    effect = -9 - 0.18 * (age - 60) - 1.1 * (salt - 8.5) + 0.25 * np.maximum(70 - egfr, 0)
    effect += rng.normal(0, 4, per_patient)
    intercept = rng.normal(0, np.where(diabetes, 11, 6))
    noise = rng.normal(0, np.where(age >= 68, 5.5, 3.5), per_visit)
    pressure = untreated + effect * on_drug + intercept + _drift(week, rng) + noise

    width = max(3, len(str(n_patients)))
    columns = {
        "patient": np.array([[f"P{number:0{width}d}"] for number in range(1, n_patients + 1)]),
        "week": week,
        "treatment": np.where(on_drug, "drug", "placebo"),
        "age": age,
        "sex": np.where(male, "male", "female"),
        "diabetes": np.where(diabetes, "yes", "no"),
        "smoker": np.where(smoker, "yes", "no"),
        "bmi": bmi,
        "egfr": np.where(rng.random(per_visit) < _MISSING_EGFR, np.nan, egfr),
        "salt_g_per_day": salt,
        "systolic_bp": pressure.round().astype(int),
    }
    if with_truth:
        columns["true_effect"] = effect
    return pd.DataFrame(
        {name: np.broadcast_to(cells, per_visit)[attended] for name, cells in columns.items()}
    )


def _drift(week: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One Ornstein–Uhlenbeck path per patient."""
    path = rng.normal(0, _DRIFT_SD, week.shape)
    for visit in range(1, week.shape[1]):
        correlation = np.exp(-(week[:, visit] - week[:, visit - 1]) / _DRIFT_RANGE)
        path[:, visit] = correlation * path[:, visit - 1] + np.sqrt(1 - correlation**2) * path[:, visit]
    return path
