"""A simulated cohort whose hazards are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ROLES = {
    "cluster": "id",
    "time": "year",
    "markers": ["albumin"],
    "event": {"time": "end", "status": "status", "censored": "alive"},
}
CAUSES = ("death", "transplant")
_STEP, _LONGEST = 0.02, 10.0
_TIMES = np.arange(_STEP / 2, 2 * _LONGEST, _STEP)


@dataclass
class Cohort:
    """Each marker is a patient's own straight line plus noise. The hazards follow those lines and the age.

    A drug slows the rise of the score, and acts on death through that alone.
    """

    n_patients: int = 400
    seed: int = 0
    drug_effect: float = 0.0  # on the score's slope
    latest_entry: float = 0.0
    bend: float = 0.0  # of the log hazard of death, where the score and the age are both high
    confounding: float = 0.0  # of the first score on the log-odds of getting the drug

    def __post_init__(self):
        rng, n = np.random.default_rng(self.seed), self.n_patients
        self.age, self.score_0, self.albumin_0, self.first_noise = rng.normal(size=(4, n))
        self.score_slope = 0.15 + 0.05 * self.score_0 + 0.15 * rng.normal(size=n)
        self.albumin_slope = -0.1 + 0.1 * rng.normal(size=n)
        self.drug = 1 * (rng.logistic(size=n) < self.confounding * (self.score_0 + 0.4 * self.first_noise))
        self.entry = np.round(rng.uniform(0, self.latest_entry, n), 2)
        self.end, self.status = np.round(self.entry + rng.uniform(3, _LONGEST, n), 3), np.zeros(n, int)
        for some in np.array_split(np.arange(n), 1 + n // 2_000):
            hazards, patients = self._hazards(some, self.drug), np.arange(len(some))
            step = (hazards.sum(axis=0).cumsum(axis=1) * _STEP < rng.exponential(size=(len(some), 1))).sum(
                axis=1
            )
            time = np.round(_STEP * (step + rng.random(len(some))), 3)
            death, transplant = hazards[:, patients, step.clip(max=len(_TIMES) - 1)]
            cause = 1 + (rng.random(len(some)) * (death + transplant) > death)
            self.status[some] = cause * (time < self.end[some])
            self.end[some] = np.minimum(time, self.end[some])
        self.table = self._visits(rng)

    def _score(self, patients, time, drug):
        return self.score_0[patients] + (self.score_slope + self.drug_effect * drug)[patients] * time

    def _albumin(self, patients, time):
        return self.albumin_0[patients] + self.albumin_slope[patients] * time

    def _hazards(self, patients, drug):
        """(causes, patients, times)."""
        each = patients[:, None]
        score, age = self._score(each, _TIMES, drug), self.age[each]
        death = -3.2 + 0.7 * score + 0.4 * age + self.bend * (score > 1) * (age > 0)
        return np.exp([death, -4.0 - 0.6 * self._albumin(each, _TIMES) - 0.3 * age])

    def _visits(self, rng):
        """About yearly. The first has both markers, and a fifth of the others lack one."""
        gaps = np.column_stack([self.entry, rng.uniform(0.6, 1.4, (self.n_patients, 14))])
        times = np.round(gaps.cumsum(axis=1), 2)
        patient, visit = np.nonzero(times < self.end[:, None])
        year, (noise, other_noise) = times[patient, visit], rng.normal(size=(2, len(visit)))
        noise, lacking = (
            np.where(visit == 0, self.first_noise[patient], noise),
            rng.random(len(visit)) + (visit == 0),
        )
        score = 10 + self._score(patient, year, self.drug) + 0.4 * noise
        albumin = 40 + 3 * (self._albumin(patient, year) + 0.5 * other_noise)
        return pd.DataFrame(
            {
                "id": [f"P{k}" for k in patient],
                "year": year,
                "age": np.round(60 + 10 * self.age[patient], 1),
                "drug": self.drug[patient],
                "score": np.where(lacking < 0.1, np.nan, score.round(2)),
                "albumin": np.where((lacking >= 0.1) & (lacking < 0.2), np.nan, albumin.round(1)),
                "end": self.end[patient],
                "status": np.array(["alive", *CAUSES])[self.status[patient]],
            }
        )

    @property
    def X(self):
        return self.table.drop(columns="score")

    @property
    def y(self):
        return self.table["score"]

    def at_risk(self, time):
        """The numbers of the patients who have been seen, and are still free of an event."""
        return np.flatnonzero((self.entry <= time) & (self.end > time))

    def rows(self, patients, time):
        return pd.DataFrame({"id": [f"P{k}" for k in patients], "year": time})

    def true_risks(self, patients, start, end, drug=None):
        """(causes, patients), given each one's own lines."""
        hazards = self._hazards(patients, self.drug if drug is None else drug)[
            ..., (start < _TIMES) & (end > _TIMES)
        ]
        total = hazards.sum(axis=0) * _STEP
        return (hazards * _STEP / total * np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total)).sum(
            axis=2
        )
