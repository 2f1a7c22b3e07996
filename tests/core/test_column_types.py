"""pandas' types and a careless frame give the plain frame's model, a warning, or an error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from tests.core.clinic import fit, make_clinic

X, y = make_clinic()
LINEAR = {"variant": "lmm", "time": "month", "serial": "none", "random_slopes": []}


@pytest.fixture(scope="module")
def model():
    return fit(X, y, **LINEAR)


@pytest.mark.parametrize("kind", ["timedelta64[ns]", "timedelta64[ms]", object])
def test_a_duration_counts_in_days(model, kind):
    durations = X.assign(month=pd.to_timedelta(X["month"], unit="D").astype(kind))
    assert_allclose(fit(durations, y, **LINEAR).predict(X), model.predict(X), atol=1e-6)
    with pytest.raises(InputError, match="'month', row 1: the value is missing"):
        model.predict(durations.assign(month=durations["month"].mask(X.index == 0)))


def test_a_pandas_categorical_of_numbers_is_a_category(model):
    numbered = X.assign(ward=X["ward"].map({"east": 1, "west": 2, "north": 3}).astype("category"))
    assert_allclose(fit(numbered, y, **LINEAR).predict(numbered), model.predict(X), atol=1e-6)


def test_numbers_as_text_are_numbers(model):
    assert_array_equal(fit(X.astype({"age": str, "marker": str}), y, **LINEAR).predict(X), model.predict(X))


def test_a_name_is_found_in_any_letter_case(model):
    assert_array_equal(model.predict(X.rename(columns=str.upper)), model.predict(X))


@pytest.mark.parametrize(("values", "unit"), [(X.index, "row"), (X["id"], "cluster")])
def test_text_that_is_unique_is_left_out_unless_it_is_asked_for(model, values, unit):
    named = X.assign(name=[f"name {value}" for value in values])
    with pytest.warns(GBMixedWarning, match=f"'name' is text that is unique to each {unit}"):
        assert_array_equal(fit(named, y, **LINEAR).predict(X), model.predict(X))
    with pytest.warns(GBMixedWarning) as caught:
        fit(named, y, features=["age", "name"], **LINEAR)
    assert "kept in the model file" in str(caught[0].message)


def test_names_are_left_out_of_a_table_of_a_few_dozen_rows_too():
    with pytest.warns(GBMixedWarning, match="'name' is text that is unique to each cluster"):
        small = fit(X[:50].assign(name="name " + X["id"].astype(str)), y[:50], **LINEAR)
    assert "name" not in small.feature_names_in_


def test_a_measurement_that_is_mostly_a_placeholder_is_no_category():
    with pytest.raises(InputError, match=r"'marker'.*'ND' in row 1"):
        fit(X.assign(marker=X["marker"].astype(object).where(X.index % 4 == 3, "ND")), y)


def test_ids_that_a_float32_has_rounded_are_refused():
    with pytest.raises(InputError, match="last digits"):
        fit(X.assign(id=(X["id"] + 20_000_000).astype(np.float32)), y)


@pytest.mark.parametrize(
    ("rows", "hint"), [(X.set_index("id"), "in the index"), (X.rename(columns={"id": "ids"}), "mean 'ids'")]
)
def test_ids_in_the_wrong_place_get_a_warning(model, rows, hint):
    with pytest.warns(GBMixedWarning, match=f"every row is a new cluster.*{hint}"):
        assert_array_equal(model.predict(rows), model.predict(X.drop(columns="id")))


def test_a_row_of_bare_values_is_refused_with_the_remedy(model):
    with pytest.raises(InputError, match="list of values"):
        model.predict(X.iloc[0].to_dict())


def test_features_given_as_an_index_can_be_saved(model, tmp_path):
    fit(X, y, features=X.columns[1:], **LINEAR).save(tmp_path / "model")
    assert_array_equal(GBMixedRegressor.load(tmp_path / "model").predict(X), model.predict(X))
