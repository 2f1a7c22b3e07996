"""Fit and ask each kind of model once, so that numba's cache spares a new container the compiling."""

import warnings
from typing import Any

import pandas as pd

from gbmixed_core import GBMixedRegressor, GBMixedWarning
from gbmixed_core.datasets import make_trial
from gbmixed_core.mixed.inference import warm_up

warnings.simplefilter("ignore", GBMixedWarning)  # of these made-up studies
warm_up()
visits = make_trial(n_patients=60)
pressure = visits.pop("systolic_bp")
visits["site"] = [f"S{number % 6}" for number in pd.factorize(visits["patient"])[0]]
grade = pd.qcut(pressure, 4, labels=False)

ROLES: dict[str, Any] = {
    "cluster": "patient",
    "time": "week",
    "treatment": "treatment",
    "control": "placebo",
    "treated": "drug",
}
STUDIES: list[tuple[pd.Series, dict[str, Any]]] = [
    (pressure, {}),
    (pressure, {"time": None}),
    (pressure, {"groups": ["site"]}),
    (pressure.clip(upper=160), {"bounds": (None, 160)}),
    (grade // 2, {"family": "binary"}),
    (grade, {"family": "count"}),
    (grade, {"family": "ordinal"}),
]
for target, description in STUDIES:
    model = GBMixedRegressor(**ROLES | description).fit(visits, target)
    for ask in (model.ite, model.forecast, model.explain):
        ask(visits)
    model.average_effect()
