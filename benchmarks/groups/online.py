"""How close the answers are, after visits have come one by one, to those of one exact solve of them all."""

import pickle
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import results
from benchmarks.options import Options
from benchmarks.tables import markdown
from gbmixed_core import GBMixedRegressor

_N_VISITS, _N_ARRIVALS, _N_ASKED = 4, 150, 2_000


class _Clinic(NamedTuple):
    family: str
    n_patients: int
    n_sites: int
    n_clinicians: int  # who see patients of any site


_CLINICS = {
    "nested-gaussian": _Clinic("gaussian", 3_000, 30, 0),
    "crossed-gaussian": _Clinic("gaussian", 3_000, 30, 300),
    "crossed-5000-levels": _Clinic("gaussian", 10_000, 30, 5_000),
    "nested-binary": _Clinic("binary", 3_000, 30, 0),
    "large-sites-binary": _Clinic("binary", 6_000, 8, 0),
    "crossed-binary": _Clinic("binary", 3_000, 30, 300),
}
TASKS = tuple(_CLINICS)


def run(options: Options) -> None:
    results.collect("online-groups", _measure, {"lmm": 1}, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    rows = [
        [row.task, *(f"{gap:.0e}" for gap in (row.mean_gap, row.largest_gap, row.sd_gap, row.largest_sd_gap))]
        for row in results.load("online-groups", ["lmm"], options.chosen_tasks(TASKS)).itertuples()
    ]
    header = ["Clinic", "Mean gap in `random_effect`", "Largest", "Mean gap in `random_effect_sd`", "Largest"]
    return (
        [markdown("Groups online: gaps to one exact solve, as shares of the SD", header, rows)]
        if rows
        else []
    )


def _simulate(clinic: _Clinic, rng: np.random.Generator) -> pd.DataFrame:
    """The last patients arrive after training. Half are at a new site, whose level is two SDs up."""
    n_patients = clinic.n_patients + _N_ARRIVALS
    site = rng.integers(clinic.n_sites, size=n_patients)
    site[clinic.n_patients :: 2] = clinic.n_sites
    patient = np.repeat(np.arange(n_patients), _N_VISITS)
    visits = pd.DataFrame({"id": patient, "site": site[patient], "x": rng.normal(size=len(patient))})
    predictor = visits["x"] / 2 - 1 + rng.normal(0, 0.8, n_patients)[patient]
    predictor += np.append(rng.normal(0, 0.6, clinic.n_sites), 1.2)[visits["site"]]
    if clinic.n_clinicians:
        visits["clinician"] = rng.integers(clinic.n_clinicians, size=len(visits))
        predictor += rng.normal(0, 0.5, clinic.n_clinicians)[visits["clinician"]]
    if clinic.family == "binary":
        return visits.assign(y=predictor + rng.logistic(size=len(visits)) > 0)
    return visits.assign(y=predictor + rng.normal(0, 0.6, len(visits)))


def _measure(method: str, name: str, seed: int) -> results.Record:
    warnings.simplefilter("ignore")
    clinic, rng = _CLINICS[name], np.random.default_rng(seed)
    visits = _simulate(clinic, rng)
    known, later = visits[visits["id"] < clinic.n_patients], visits[visits["id"] >= clinic.n_patients]
    groups = [column for column in ("site", "clinician") if column in visits]
    model = GBMixedRegressor(
        "id", groups=groups, features=["x"], family=clinic.family, variant="lmm", patience=None
    )
    model.fit(known, known["y"])
    for row in rng.permutation(len(later)):
        model.update(later.iloc[[row]], later["y"].iloc[[row]])

    asked = pd.concat([later, known.sample(_N_ASKED, random_state=seed)])
    asked = pd.concat([asked, asked.assign(id=-1)])  # and as new patients
    online = model.predict_interval(asked)
    # A copy computes every state again, all together. Here it inverts the levels whole, however many.
    with mock.patch("gbmixed_core.mixed.likelihood.groups.levels.MOST_EXACT_LEVELS", len(visits)):
        exact = pickle.loads(pickle.dumps(model)).predict_interval(asked)
    gaps, sd_gaps = (
        np.abs(online[column] - exact[column]) / exact["random_effect_sd"]
        for column in ("random_effect", "random_effect_sd")
    )
    return {
        "mean_gap": gaps.mean(),
        "largest_gap": gaps.max(),
        "sd_gap": sd_gaps.mean(),
        "largest_sd_gap": sd_gaps.max(),
    }
