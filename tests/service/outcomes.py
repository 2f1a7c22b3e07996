"""A small simulated study with an outcome of each family, and the descriptions that go with them."""

import numpy as np
import pandas as pd

from gbmixed_core import GBMixedRegressor
from tests.service.trial import LINEAR, records

GRADES = ["None", "mild", "moderate, or worse"]
DESCRIPTIONS = {
    "binary": {"family": "binary", "levels": ["no", "yes"]},
    "count": {"family": "count", "exposure": "days"},
    "ordinal": {"family": "ordinal", "levels": GRADES},
    "censored": {"bounds": [None, 12], "weight": "days", "transform": "log"},
    "successes": {"family": "binary", "trials": "days"},
}
_SHARED = {
    "cluster": "id",
    "time": "week",
    "treatment": "arm",
    "random_slopes": [],
    "features": ["week", "x"],
}
_PATIENTS, _VISITS = 30, 5


def _simulate():
    rng, n = np.random.default_rng(0), _PATIENTS * _VISITS
    patient = np.arange(_PATIENTS).repeat(_VISITS)
    inputs = pd.DataFrame(
        {
            "id": [f"P{number}" for number in patient],
            "week": np.tile(np.arange(_VISITS), _PATIENTS),
            "arm": patient % 2,
            "x": rng.normal(size=n).round(2),
            "days": rng.integers(5, 10, n),
        }
    )
    latent = (rng.normal(size=_PATIENTS)[patient] + inputs["x"] / 2 + inputs["arm"] / 2).to_numpy()
    noisy = latent + rng.logistic(size=n)
    measured = np.exp(1 + latent + rng.normal(size=n) / 2).round(2).clip(max=12)
    targets = {
        "binary": np.where(noisy > 0, "yes", "no"),
        "count": rng.poisson(inputs["days"] * np.exp(latent) / 4),
        "ordinal": np.array(GRADES)[np.searchsorted([-1, 1], noisy)],
        "censored": ["<0.75" if value < 0.75 else value for value in measured.tolist()],
        "successes": rng.binomial(inputs["days"], 1 / (1 + np.exp(-latent))),
    }
    return {kind: records(inputs.assign(y=target)) for kind, target in targets.items()}


ROWS = _simulate()


def spec(kind, **changes):
    """The changes that turn a request for the simulated trial's model into one for this outcome."""
    return {"target": "y", "control": None, "treated": None, **_SHARED, **DESCRIPTIONS[kind], **changes}


def visit(y, id="P1", week=5, **changes):
    return {"id": id, "week": week, "arm": 1, "x": 0.5, "days": 7, "y": y, **changes}


def split(rows):
    frame = pd.DataFrame(rows)
    return frame.drop(columns="y"), frame["y"]


def library_fit(kind, rows):
    return GBMixedRegressor(**_SHARED, **DESCRIPTIONS[kind], **LINEAR).fit(*split(rows))
