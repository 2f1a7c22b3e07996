"""Tables as clinics keep them give the clean table's model, in training and in later calls."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.tables.cells.visit_names import time_unit, visit_time
from gbmixed_core.tables.ids import join_id, split_id
from tests.core import clinic
from tests.core.tables import ROLES, make_table, restart_ids, review, split, warnings, written_once

TABLE = make_table()
LAST = TABLE[TABLE["week"] == 16].assign(week=20)


def fit(table, **changes):
    return clinic.fit(*split(table), **ROLES | {"variant": "lmm"} | changes)


@pytest.fixture(scope="module")
def clean():
    return fit(TABLE)


def on_own_rows(table):
    facts = table.drop_duplicates("id")[["id", "age", "arm"]]
    return pd.concat([facts, table.drop(columns=["age", "arm"])]).sort_values("id", kind="stable")


@pytest.mark.parametrize(
    "table",
    [
        written_once(TABLE, "age", "arm"),
        written_once(TABLE, "age", "arm", at_week=16),
        written_once(TABLE, "age", "arm").sample(frac=1, random_state=0),
        on_own_rows(TABLE),
        written_once(TABLE, "age", "arm").fillna({"arm": '"'}),
    ],
    ids=["first row", "last row", "shuffled", "own row", "ditto marks"],
)
def test_facts_that_are_written_once_hold_for_the_patient(table, clean, tmp_path):
    with pytest.warns(GBMixedWarning, match="'arm' is blank in"):
        fit(table).save(tmp_path / "model")
    model = GBMixedRegressor.load(tmp_path / "model")
    blank = LAST.assign(age=None, arm=None)
    for method in ("predict_interval", "ite", "variance_components"):
        assert_frame_equal(getattr(model, method)(blank), getattr(clean, method)(LAST))
    assert model.explain(blank)["contributions"].tolist() == clean.explain(LAST)["contributions"].tolist()
    assert model.average_effect().estimate == pytest.approx(clean.average_effect().estimate)


def test_a_new_patients_facts_come_from_any_of_their_rows_in_any_order():
    table, new = written_once(TABLE, "age", "arm"), TABLE.head(5).assign(id="new")
    sparse, later = written_once(new, "age", "arm"), new.tail(1).assign(week=20)
    expected = fit(TABLE).update(*split(new)).predict(later)
    assert_allclose(fit(table).predict(sparse), fit(TABLE).predict(new))

    one_by_one = fit(table)
    for row in reversed(range(5)):
        one_by_one.update(*split(sparse.iloc[[row]]))
    for model in (one_by_one, fit(table).update(*split(on_own_rows(new)))):
        assert_allclose(model.predict(later.assign(age=None, arm=None)), expected)


def test_a_stated_value_overrides_the_fact(clean):
    model = fit(written_once(TABLE, "age"))
    assert_allclose(model.predict(LAST.assign(age=50)), clean.predict(LAST.assign(age=50)))


def test_a_tick_a_rare_test_an_outcome_and_a_changing_value_are_not_facts():
    rng = np.random.default_rng(0)
    table = TABLE.assign(
        headache=np.where(rng.random(len(TABLE)) < 0.3, "yes", None),
        baseline_flag=np.where(TABLE["week"] == 0, "Y", None),
        final=(TABLE["sbp"] + rng.normal(0, 3, len(TABLE))).where(TABLE["week"] == 16),
        biopsy=np.where(TABLE.index % 37 == 3, rng.normal(size=len(TABLE)), np.nan),
        weight=np.where(TABLE["week"].isin([0, 16]), rng.normal(80, 9, len(TABLE)), np.nan),
    )
    training = review(table, treatment=None, control=None, treated=None, treatment_start=None)
    assert (training.schema.facts, warnings(training)) == ((), [])


def test_one_patients_correction_does_not_cancel_a_fact():
    table = written_once(TABLE, "age")
    table.loc[2, "age"] = 99
    training = review(table)
    ages = training.rows.x[training.schema.positions["age"]]
    assert ages[:6].tolist() == [*TABLE["age"][:2], 99, 99, 99, TABLE["age"][5]]


def test_an_arm_that_cannot_be_filled_does_not_sway_the_effect():
    unknown = TABLE["id"] <= 10
    table = TABLE.assign(arm=TABLE["arm"].mask(unknown), sbp=TABLE["sbp"] + 25 * unknown)
    with pytest.warns(GBMixedWarning, match=r"no arm in 50 rows \(first: row 1\)"):
        model = fit(table, variant="grboost")
    without = fit(TABLE[~unknown], variant="grboost")
    assert_allclose(model.ite(LAST)["estimate"], without.ite(LAST)["estimate"])
    assert model.cluster_state(1).n_observations == 5


def test_a_visit_that_precedes_treatment_needs_no_arm():
    crossover = TABLE.assign(arm=np.where((TABLE["week"] > 8) == (TABLE["id"] % 2 == 0), "drug", "placebo"))
    model = fit(crossover.assign(arm=crossover["arm"].where(TABLE["week"] > 0)))
    assert model.warnings_ == []
    assert_allclose(model.predict(LAST), fit(crossover).predict(LAST))


def test_several_columns_identify_a_patient(clean):
    table = restart_ids(TABLE)
    model = fit(table, cluster=["site", "id"])
    assert list(model.feature_names_in_) == ["week", "age", "arm"]
    assert model.log_likelihood_ == pytest.approx(clean.log_likelihood_, abs=0.01)
    assert model.predict_interval(table.tail(1))["cluster"].tolist() == ["south|30"]
    for name in ("south|30", ("south", 30.0)):
        assert model.cluster_state(name).effects == pytest.approx(clean.cluster_state(60).effects, abs=0.01)
    with pytest.raises(InputError, match="'site' is absent, but identifies a cluster together with 'id'"):
        model.predict(table.drop(columns="site"))

    with_site = fit(table, cluster=["site", "id"], features=["week", "site"])
    assert with_site.predict_interval(table.drop(columns="id"))["cluster_status"].eq("new").all()


@settings(max_examples=200, derandomize=True, database=None)
@given(st.lists(st.text("a|\\\n", min_size=1, max_size=4), min_size=1, max_size=3))
def test_no_two_patients_share_a_joined_id(parts):
    assert split_id(join_id(parts), len(parts)) == parts


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["Baseline", "Week 4", "WEEK 12"], [0, 4, 12]),
        (["baseline_arm_1", "month_6_arm_1", "1_year_arm_2", "M18"], [0, 6, 12, 18]),
        (["Day -7", "Wk2", "4 weeks"], [-1, 2, 4]),
        (["BL", "V1", "Visit-2"], [0, 1, 2]),
        (["Day 1", "Day-7"], [1, None]),
        (["Visit 1", "Week 4", "Screening"], [None, 4, None]),
    ],
)
def test_the_names_of_visits_give_their_times(labels, times):
    assert [visit_time(label, time_unit(labels)) for label in labels] == times


def test_visits_may_be_named_in_training_and_later(clean):
    named = TABLE.assign(week=("Week " + TABLE["week"].astype(str)).replace("Week 0", "Baseline"))
    with pytest.warns(GBMixedWarning, match="read as weeks: 'Baseline' is 0 and 'Week 16' is 16"):
        model = fit(named.astype({"week": "category"}))
    for week in (20, "week 20", "Day 140"):
        assert_allclose(model.predict(LAST.assign(week=week)), clean.predict(LAST))
    with pytest.raises(InputError, match="time is not known: 'Screening'"):
        fit(named.replace("Baseline", "Screening"))


def test_numbers_with_one_unit_are_numbers(clean):
    with pytest.warns(GBMixedWarning, match="'age' has the unit 'years'"):
        model = fit(TABLE.assign(age=TABLE["age"].astype(str) + " years"))
    for ages in (LAST["age"], LAST["age"].astype(str) + " Years"):
        assert_allclose(model.predict(LAST.assign(age=ages)), clean.predict(LAST))
    with pytest.raises(InputError, match="not plain numbers: '6 months'"):
        model.predict(LAST.assign(age="6 months"))
    doses = TABLE.assign(arm=TABLE["arm"].map({"placebo": "0 mg", "drug": "10 mg"}))
    assert review(doses, control="0 mg", treated="10 mg").schema.arms == ("0 mg", "10 mg")


def test_a_stray_stop_makes_no_new_category():
    region = np.resize(["South", "North", "South", "South.", "north east", "north-east"], len(TABLE))
    training = review(TABLE.assign(region=region), features=["region"])
    assert training.schema.column("region").levels == ("North", "north east", "north-east", "South")
    merged, kept_apart = (finding.detail for finding in training.findings)
    assert "'South.' was read as the category 'South'" in merged
    assert "'north east' and 'north-east'" in kept_apart
    assert (
        warnings(
            review(TABLE.assign(blood=np.resize(["A+", "A-", "1.5", "15"], len(TABLE))), features=["blood"])
        )
        == []
    )


def test_a_column_that_was_empty_takes_anything_later(clean):
    model = fit(TABLE.assign(note=None))
    for note in ("smoker", 3.5, None):
        assert_allclose(model.predict(LAST.assign(note=note)), clean.predict(LAST))


def test_a_polars_frame_gives_the_model_that_pandas_does():
    table = TABLE.assign(
        id=TABLE["id"] + 2**60,
        week=pd.Timestamp("2024-01-01", tz="Europe/Berlin") + pd.to_timedelta(7 * TABLE["week"], "D"),
        ward=pd.Categorical(np.resize(["1", "2", "3"], len(TABLE))),
        smoker=pd.array(np.resize([True, False, None, True], len(TABLE)), "boolean"),
        pulse=pd.array(np.resize([60, 71, None, 83, 66, 90, 75], len(TABLE)), "Int64"),
    )
    frame = pl.from_pandas(table)
    roles = ROLES | {"treatment_start": table["week"].min(), "variant": "lmm"}
    expected = clinic.fit(*split(table), **roles).predict_interval(table)
    for X, y in [(frame.drop("sbp"), frame["sbp"]), (frame.drop("sbp").lazy(), frame.select("sbp"))]:
        assert_frame_equal(clinic.fit(X, y, **roles).predict_interval(frame), expected)


def test_labels_name_the_axes_and_are_saved(tmp_path):
    fit(TABLE, labels={"age": "Age (years)"}).save(tmp_path / "model")
    model = GBMixedRegressor.load(tmp_path / "model")
    assert model.plot_partial_dependence("age").layout.xaxis.title.text == "Age (years)"
    assert "Age (years)" in model.plot_importance().data[0].y
