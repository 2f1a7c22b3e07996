"""A fit gives the answers that it gives with the pinned versions, those of `make test`.

Run as a module, this prints the answers of the Python that runs it. So no stored number can go stale.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedRegressor
from gbmixed_core.datasets import make_trial
from tests.service import trial

CHECKOUT = Path(__file__).parents[2]
FITS = {"default": {"n_jobs": 1}, "linear": trial.LINEAR, "trees": trial.BOOSTED}

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.errors.GBMixedWarning")


def answers(params):
    """Of a model that has been fitted, updated, saved and loaded."""
    visits = make_trial(seed=1, n_patients=60)
    model = trial.library_fit(params, trial.records(visits))
    latest = visits.tail(1).assign(week=45)
    model.update(latest.drop(columns=trial.TARGET), [150.0])
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.gbmixed"))
        model = GBMixedRegressor.load(Path(folder, "model.gbmixed"))

    rows = visits.drop(columns=trial.TARGET).groupby("patient").tail(1).assign(week=45)
    return {
        "predictions": trial.records(model.predict_interval(rows)),
        "new patients": trial.records(model.predict_interval(rows.assign(patient="new"))),
        "forecasts": trial.records(model.forecast(rows[["patient", "week"]])),
        "effects": trial.records(model.ite(rows)),
    }


@pytest.fixture(scope="module")
def pinned():
    our_caches = ("NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX")
    variables = {name: value for name, value in os.environ.items() if name not in our_caches}
    command = [CHECKOUT / ".venv" / "bin" / "python", "-m", "tests.release.check_answers"]
    return json.loads(subprocess.check_output(command, cwd=CHECKOUT, env=variables))


@pytest.mark.parametrize("fit", ["linear", "trees"])
def test_a_fit_gives_the_answers_of_the_pinned_versions(pinned, fit):
    for kind, records in answers(FITS[fit]).items():
        trial.assert_same(records, pinned[fit][kind], rtol=1e-6)


def test_the_default_fit_gives_them_to_a_hundredth_of_an_interval(pinned):
    """Its many choices can magnify rounding, in which the optimisers of two SciPy versions differ."""
    for kind, records in answers(FITS["default"]).items():
        ours, theirs = (
            pd.DataFrame(each)[["estimate", "lower", "upper"]] for each in (records, pinned["default"][kind])
        )
        in_widths = (ours - theirs).div(theirs["upper"] - theirs["lower"], axis="index")
        assert np.abs(in_widths.to_numpy()).max() < 0.01, kind


if __name__ == "__main__":
    print(json.dumps({fit: answers(params) for fit, params in FITS.items()}))
