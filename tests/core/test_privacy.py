"""A fitted model holds no text and no exact value that only a few clusters have."""

import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.tables import rounded_points, rounded_range

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)
columns = st.lists(
    st.floats(-1e9, 1e9).map(lambda value: round(value, 6)), min_size=2, max_size=12, unique=True
)


def small_trial():
    """With so few patients, each of MARS's bins holds one patient's weight."""
    rng, patient = np.random.default_rng(0), np.arange(24).repeat(6)
    weight, week = rng.uniform(50, 110, 24)[patient], rng.uniform(0, 50, len(patient))
    X = pd.DataFrame({"id": patient, "week": week, "weight": weight, "arm": patient % 2})
    bends = np.abs(weight - 80) + 20 * X["arm"] * (weight > 70) + np.maximum(week - 25, 0)
    return X, 100 + bends + rng.normal(size=24)[patient] + rng.normal(size=len(X))


def numbers_in(path):
    with zipfile.ZipFile(path) as archive:
        document = json.dumps(json.loads(archive.read("gbmixed.json")))
        arrays = [
            np.load(io.BytesIO(archive.read(name))) for name in archive.namelist() if name.endswith("npy")
        ]
    written = list(map(float, re.findall(r"-?\d+\.\d+(?:e[-+]?\d+)?", document)))
    return np.concatenate([written, *(array.ravel() for array in arrays)])


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@pytest.mark.parametrize("learner", ["auto", "mars", "tree"])
def test_no_number_in_a_model_file_is_a_patients_own(tmp_path, learner):
    X, y = small_trial()
    model = GBMixedRegressor("id", time="week", treatment="arm", mean_learner=learner, n_jobs=1).fit(X, y)
    model.save(tmp_path / "model", histories=False)
    own = np.unique([*X["week"], *X["weight"], *y])
    assert not np.isclose(numbers_in(tmp_path / "model")[:, None], own, rtol=1e-11, atol=0).any()
    assert model.score(X, y) > 0.9


def test_rare_categories_count_as_missing_unless_their_column_is_listed():
    X, y = small_trial()
    X["ward"] = np.where(X["id"] < 4, "Isolation", np.where(X["id"] < 9, "east", "west"))
    X["bay"], X["diabetes"] = "bay " + (X["id"] // 4).astype(str), np.where(X["id"] < 2, "yes", "no")

    def fit(table, **roles):
        return GBMixedRegressor("id", variant="lmm", **roles).fit(table, y)

    with pytest.warns(GBMixedWarning, match="fewer than 5 clusters"):
        model = fit(X)
    blanked = fit(X.drop(columns="bay").replace({"ward": {"Isolation": None}}))
    assert model.log_likelihood_ == pytest.approx(blanked.log_likelihood_)
    assert {"ward=west", "diabetes=true"} < set(model.summary().coefficients.index)
    with pytest.warns(GBMixedWarning, match="rare or unseen"):
        assert model.predict(X) == pytest.approx(blanked.predict(X.replace({"ward": {"Isolation": None}})))
    assert "ward=Isolation" in fit(X, features=["ward"]).summary().coefficients.index


def test_a_question_quotes_a_cell_and_the_model_keeps_neither():
    X, y = small_trial()
    model, y = GBMixedRegressor("id", variant="lmm"), y.mask(y.index == 7, 14321.5)
    with pytest.raises(InputError, match=r"14321\.5 in row 8"):
        model.fit(X, y)
    model.set_params(confirmed=["stray_target"]).fit(X, y)
    assert "14321" not in " ".join(model.warnings_)


@seeded
@given(columns, st.integers(1, 6))
def test_a_range_grows_a_little_at_each_end_that_few_clusters_share(values, n_sharing):
    column = np.tile(values, n_sharing)
    low, high = rounded_range(min(values), max(values), column, np.arange(len(column)))
    most = max((max(values) - min(values)) / 20, 1.0) * (1 + 1e-6)
    for end, outwards in ((min(values), min(values) - low), (max(values), high - max(values))):
        assert outwards == 0 if n_sharing >= 5 or end == 0 else 0 < outwards <= most


def test_only_the_points_that_are_a_few_clusters_values_are_rounded():
    values = np.array([*[10.123] * 5, 31.777, 31.777, 52.349])
    points = rounded_points(np.array([10.123, 20.456, 31.777, 52.349]), values, np.arange(8))
    assert points.tolist() == [10.123, 20.456, 32.0, 52.0]
