"""Simulated parallel trials whose effect changes from visit to visit.

Patients have a baseline at t = 0, visits at 1, 2, 4 and 6, and four standard normal covariates:

    y = 20 − t + p(x)·√(t/3) + τ(t)·A + e,    SD(e) = 4 + t/2,    corr = 0.35 + 0.65 · 0.7^|Δt|

After each later visit, a patient leaves with log-odds −2.4 + 0.8z, where z is its standardised value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

VISITS = np.array([0.0, 1, 2, 4, 6])
COVARIATES = ["x1", "x2", "x3", "x4"]
_GROWING, _LATE, _WANING = VISITS / 6, np.array([0, 0, 0, 0.3, 1]), np.array([0, 1, 1, 0.6, 0.2])
_WINDOW = 0.4  # of its time, by which an irregular visit may be early or late
_SITE_SD = 2.0
_LINK_UNIT = 2.5  # of y, for 1 on the logit scale. The log of a count moves a third as far
_PATIENT_SD = 1.2  # on the logit scale
_CUTPOINTS = np.array([-2.5, -1, 0.5, 2])


def _linear(x: np.ndarray) -> np.ndarray:
    return x[0]


def _kinked(x: np.ndarray) -> np.ndarray:
    return 5 * np.abs(x[0]) + 5 * (x[1] > 0) * (x[2] > 0)


def _wavy(x: np.ndarray) -> np.ndarray:
    return 4 * np.sin(2 * x[0]) + 3 * x[1] * x[2] + 2 * np.cos(x[2] + x[3])


class Trial(NamedTuple):
    visits: pd.DataFrame  # with the outcome `y`, each row's true `effect`, and the `visit` that was planned
    description: dict[str, Any]  # what GBMixed is told


@dataclass(frozen=True)
class TrialDesign:
    course: np.ndarray  # the effect at each of VISITS, as a share of `size`
    size: float = -2.8
    n_patients: int = 170
    prognosis: Callable[[np.ndarray], np.ndarray] = _linear
    baseline: str = "row"  # or a "column", which for a "change" is also subtracted from the outcome
    n_arms: int = 2  # a third has half the effect
    n_sites: int = 0
    leaving: tuple[float, float] = (-2.4, 0.8)  # the log-odds' intercept and slope
    screened: bool = False  # only patients whose baseline is in the top 30% enter
    irregular: bool = False
    family: str = "gaussian"

    def simulate(self, seed: int) -> Trial:
        rng, n = np.random.default_rng(seed), self.n_patients
        x, arm = rng.standard_normal((len(COVARIATES), n)), rng.permutation(n) % self.n_arms
        site = rng.integers(max(self.n_sites, 1), size=n)
        time = VISITS * (1 + self.irregular * rng.uniform(-_WINDOW, _WINDOW, (n, len(VISITS))))
        time.sort(axis=1)
        untreated = 20 - time + self.prognosis(x)[:, None] * np.sqrt(time / 3)
        untreated += bool(self.n_sites) * _SITE_SD * rng.standard_normal(site.max() + 1)[site, None]
        effect, dose = self.size * np.interp(time, VISITS, self.course), np.array([0, 1, 0.5])[arm, None]
        if self.family == "gaussian":
            y = untreated + dose * effect + self._errors(rng, time)
        else:
            y, effect = self._discrete(rng, (untreated - 17) / _LINK_UNIT, effect / _LINK_UNIT, dose)

        by_patient = {"patient": np.arange(n), "arm": arm, "site": site, "baseline": y[:, 0]}
        columns = {
            name: each[:, None] for name, each in (by_patient | dict(zip(COVARIATES, x, strict=True))).items()
        }
        columns |= {"t": time, "visit": VISITS, "y": y, "effect": effect}
        stays = self._stays(rng, y)
        return self._laid_out(
            pd.DataFrame({name: np.broadcast_to(each, y.shape)[stays] for name, each in columns.items()})
        )

    def _errors(self, rng: np.random.Generator, time: np.ndarray) -> np.ndarray:
        correlation = 0.35 + 0.65 * 0.7 ** np.abs(time[:, :, None] - time[:, None])
        innovations = rng.standard_normal(time.shape)
        if self.screened:
            innovations[:, 0] = rng.choice(np.sort(rng.standard_normal(10_000))[7_000:], len(time))
        return (4 + time / 2) * np.einsum("ijk,ik->ij", np.linalg.cholesky(correlation), innovations)

    def _discrete(
        self, rng: np.random.Generator, untreated: np.ndarray, effect: np.ndarray, dose: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Outcomes from a GLMM with a random intercept, and the effect on each row's mean."""
        untreated = untreated + _PATIENT_SD * rng.standard_normal((len(untreated), 1))
        if self.family == "count":
            control, treated = np.exp(1.3 + untreated / 3), np.exp(1.3 + (untreated + effect) / 3)
            return rng.poisson(np.where(dose > 0, treated, control)), treated - control
        cutpoints = (_CUTPOINTS if self.family == "ordinal" else np.array([-1.0]))[:, None, None]
        y = np.sum(untreated + dose * effect + rng.logistic(size=effect.shape) > cutpoints, axis=0)
        return y, np.sum(expit(untreated + effect - cutpoints) - expit(untreated - cutpoints), axis=0)

    def _stays(self, rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
        intercept, slope = self.leaving
        leaves = rng.random(y.shape) < expit(intercept + slope * (y - y.mean(axis=0)) / y.std(axis=0))
        leaves[:, 0] = False
        return np.cumsum(leaves, axis=1) - leaves == 0

    def _laid_out(self, visits: pd.DataFrame) -> Trial:
        features = [*COVARIATES, "t", "arm"]
        description: dict[str, Any] = {"cluster": "patient", "time": "t", "treatment": "arm", "control": 0}
        description |= {"family": self.family, "groups": ["site"] if self.n_sites else None}
        if self.baseline == "row":
            return Trial(visits, description | {"features": features, "treatment_start": 0})
        visits = visits[visits["t"] > 0].reset_index(drop=True)
        if self.baseline == "change":
            visits["y"] -= visits["baseline"]
        return Trial(visits, description | {"features": [*features, "baseline"]})


_GROWS = TrialDesign(_GROWING)
TRIALS = {
    "no-effect": TrialDesign(0 * VISITS),
    "grows": _GROWS,
    "starts-late": TrialDesign(_LATE),
    "wears-off": TrialDesign(_WANING),
    "nonlinear": replace(_GROWS, n_patients=600, prognosis=_kinked),
    "nonlinear-waves": replace(_GROWS, n_patients=600, prognosis=_wavy),
    "baseline-column": replace(_GROWS, baseline="column"),
    "change-from-baseline": replace(_GROWS, baseline="change"),
    "screened": replace(_GROWS, screened=True),
    "heavy-drop-out": TrialDesign(_LATE, leaving=(-1.8, 1.5)),
    "three-doses": replace(_GROWS, n_patients=255, n_arms=3),
    "12-sites": replace(_GROWS, n_sites=12),
    "30-patients": replace(_GROWS, n_patients=30, size=-7.0),
    "3000-patients": TrialDesign(_LATE, n_patients=3000, size=-0.7),
    "irregular": replace(_GROWS, irregular=True),
    "irregular-wears-off": TrialDesign(_WANING, n_patients=600, irregular=True),
    "binary": replace(_GROWS, family="binary"),
    "count": replace(_GROWS, family="count", size=-2.2),
    "ordinal": replace(_GROWS, family="ordinal", size=-2.2),
}
