"""Simulated trials at several sites, in most of which whole sites are given the treatment."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECT = 0.5  # on the linear predictor
_SITE_SD, _PATIENT_SD, _NOISE_SD, _PERIOD_SD = 0.5, 0.7, 0.6, 0.2
_N_WEEKS = 4


class SiteTrial(NamedTuple):
    assignment: str  # "parallel", "wedge", or "patient" with a chance that goes with the site's level
    n_sites: int
    family: str = "gaussian"
    has_period_effects: bool = False  # each site has an effect of its own in each week, which no term models
    n_site_features: int = 1


DESIGNS = {
    "parallel-8": SiteTrial("parallel", 8),
    "parallel-16": SiteTrial("parallel", 16),
    "parallel-40": SiteTrial("parallel", 40),
    "parallel-described": SiteTrial("parallel", 16, n_site_features=6),
    "parallel-binary": SiteTrial("parallel", 20, family="binary"),
    "wedge": SiteTrial("wedge", 12),
    "wedge-periods": SiteTrial("wedge", 12, has_period_effects=True),
    "by-patient": SiteTrial("patient", 12),
}


class SimulatedTrial(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    description: dict[str, Any]
    average_effect: float  # over the rows, in the response's units


def simulate(design: SiteTrial, seed: int) -> SimulatedTrial:
    """Sites have from 5 to 30 patients, each seen in every week. The response also bends with time."""
    rng, n_sites = np.random.default_rng(seed), design.n_sites
    site_of_patient = np.repeat(np.arange(n_sites), rng.integers(5, 31, n_sites))
    patient, week = np.divmod(np.arange(len(site_of_patient) * _N_WEEKS), _N_WEEKS)
    site, site_level = site_of_patient[patient], rng.normal(0, _SITE_SD, n_sites)
    arms = {
        "parallel": (rng.permutation(n_sites) % 2)[site],
        "wedge": week > (rng.permutation(n_sites) % (_N_WEEKS - 1))[site],
        "patient": (rng.logistic(size=len(site_of_patient)) < 2 * site_level[site_of_patient])[patient],
    }
    X = pd.DataFrame({"id": patient, "site": site, "week": week, "arm": arms[design.assignment].astype(int)})
    X["age"] = rng.normal(size=len(site_of_patient))[patient]
    for k in range(design.n_site_features):
        X[f"site_feature_{k}"] = rng.normal(size=n_sites)[site]

    untreated = 0.5 * X["age"].to_numpy() + 0.2 * X["site_feature_0"].to_numpy() + 0.4 * np.sqrt(week) - 0.5
    untreated += site_level[site] + rng.normal(0, _PATIENT_SD, len(site_of_patient))[patient]
    if design.has_period_effects:
        untreated += rng.normal(0, _PERIOD_SD, (n_sites, _N_WEEKS))[site, week]
    predictor = untreated + EFFECT * X["arm"].to_numpy()
    description = {
        "cluster": "id",
        "groups": ["site"],
        "time": "week",
        "treatment": "arm",
        "family": design.family,
    }
    if design.family == "gaussian":
        return SimulatedTrial(X, predictor + rng.normal(0, _NOISE_SD, len(X)), description, EFFECT)
    risk_difference = np.mean(expit(untreated + EFFECT) - expit(untreated))
    return SimulatedTrial(
        X, (rng.random(len(X)) < expit(predictor)).astype(int), description, risk_difference
    )
