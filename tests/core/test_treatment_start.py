"""When treatment began: how it is given, and which rows precede it."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.tables import RequestReader, grid_of
from tests.core.clinic import fit
from tests.core.tables import ROLES, make_table, review, split, warnings, written_once

TABLE = make_table()
WEEK, PATIENT, IS_DRUG = TABLE["week"], TABLE["id"], TABLE["arm"] == "drug"
DURATION = pd.to_timedelta(7 * WEEK, "D")
DATED = TABLE.assign(week=pd.Timestamp("2024-01-01") + DURATION)
START = 4 * (PATIENT % 3)
STAGGERED = TABLE.assign(start=START)
ENTRY = pd.Timestamp("2024-01-01") + pd.to_timedelta(3 * PATIENT, "D")
QUICK = ROLES | {"variant": "lmm"}


def as_labels(weeks):
    return np.where(weeks == 0, "Baseline", "Week " + weeks.astype(str))


LABELLED = TABLE.assign(week=as_labels(WEEK))


def before(training):
    return training.schema.before_treatment(training.rows.x)


@pytest.mark.parametrize(
    ("table", "start", "last_week"),
    [
        (TABLE, 0, 0),
        (TABLE, "0", 0),
        (TABLE, np.int64(4), 4),
        (TABLE, np.float32(5.5), 4),
        (LABELLED, "Baseline", 0),
        (LABELLED, "Month 1", 4),
        (LABELLED, 8, 8),
        (DATED, "2024-01-29", 4),
        (DATED, date(2024, 1, 29), 4),
        (DATED, pd.Timestamp("2024-01-29 00:30", tz="Europe/Paris"), 0),
        (DATED, np.datetime64("2024-01-29", "ns"), 4),
        (TABLE.assign(week=DURATION), pd.Timedelta(weeks=4), 4),
        (TABLE.assign(week=DURATION), np.timedelta64(0, "D"), 0),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'week' holds the names of visits")
def test_a_value_of_the_time_in_any_form_is_kept_by_files_and_pickles(table, start, last_week, tmp_path):
    model = fit(*split(table), **QUICK | {"treatment_start": start})
    model.save(tmp_path / "model", histories=False)
    loaded, unpickled = GBMixedRegressor.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    assert unpickled.treatment_start == start
    for schema in (
        model._cohort.outcome.schema,
        loaded._cohort.outcome.schema,
        unpickled._cohort.outcome.schema,
    ):
        assert schema.start_column is None
        assert_array_equal(
            schema.before_treatment(RequestReader([schema]).rows(grid_of(table)).x), last_week >= WEEK
        )
    assert_array_equal(before(review(table, treatment_start=loaded.treatment_start)), last_week >= WEEK)


def test_without_a_start_no_row_precedes_treatment():
    assert not before(review(TABLE, treatment_start=None)).any()


@pytest.mark.parametrize(
    "table",
    [
        STAGGERED,
        written_once(STAGGERED, "start"),
        written_once(STAGGERED, "start", at_week=16),
        DATED.assign(start=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * START, "D")),
        LABELLED.assign(start=START.map({0: "Baseline", 4: "Day 28", 8: "Day 56"})),
    ],
)
def test_a_column_of_starts_is_a_fact_and_no_feature(table):
    training = review(table, treatment_start="start")
    schema = training.schema
    assert_array_equal(before(training), WEEK <= START)
    assert schema.start_column == schema.positions["start"]
    assert "start" in schema.facts
    assert "start" not in [*schema.description.features, *schema.description.cluster_features]
    assert not [finding for finding in training.findings if finding.column != "week"]


@pytest.mark.parametrize("start", [0, np.where(IS_DRUG, 0, np.nan), np.where(IS_DRUG, 0, 4), PATIENT])
def test_the_review_leaves_a_column_of_starts_in_peace(start):
    training = review(TABLE.assign(start=start), treatment_start="start")
    assert warnings(training) == []
    assert_array_equal(before(training), start >= WEEK)


def test_a_column_wins_over_a_visit_of_the_same_name():
    assert_array_equal(
        before(review(LABELLED.assign(Baseline=START), treatment_start="Baseline")), WEEK <= START
    )


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (TABLE, {"time": None}, "name the time column"),
        (TABLE, {"treatment": None, "control": None, "treated": None}, "name the treatment column"),
        *(
            (TABLE, {"treatment_start": bad}, "must be a value")
            for bad in (False, np.nan, np.inf, pd.NaT, "", [0])
        ),
        (STAGGERED, {"treatment_start": "strat"}, "neither a column nor .* Did you mean 'start'"),
        (TABLE, {"treatment_start": "1e999"}, "must be a value"),
        (TABLE, {"treatment_start": "2024-01-01"}, "which holds numbers"),
        (DATED, {"treatment_start": 0}, "which holds dates"),
        (LABELLED, {"treatment_start": "Screening"}, "names of visits"),
        (TABLE, {"treatment_start": "week"}, "is the time"),
        (TABLE, {"treatment_start": "arm"}, "is the treatment"),
        (TABLE, {"treatment_start": "id"}, "is the cluster id"),
        (TABLE, {"treatment_start": "sbp"}, "is the target"),
        (TABLE, {"treatment_start": 16}, "no row comes after the start, 16,"),
        (TABLE, {"treatment_start": "age"}, "no row comes after .* column 'age'"),
        (TABLE.assign(start=ENTRY), {"treatment_start": "start"}, "read as the time .* holds numbers"),
        (TABLE.assign(start=IS_DRUG), {"treatment_start": "start"}, "read as the time .* 'true' in row"),
        (DATED.assign(start=0), {"treatment_start": "start"}, "read as the time .* holds dates"),
        (
            TABLE.assign(start=START.mask(TABLE.index == 7, 1)),
            {"treatment_start": "start"},
            "second start in row 8",
        ),
        *(
            (STAGGERED, {"treatment_start": "start", field: ["start"]}, f"Take it out of {field}")
            for field in ("features", "cluster_features", "random_slopes", "categorical")
        ),
    ],
)
def test_a_start_that_cannot_be_meant_is_refused(table, changes, message):
    with pytest.raises(InputError, match=message) as raised:
        review(table, **changes)
    assert raised.value.faults[0].field == "treatment_start"


def test_a_start_before_every_row_says_that_the_first_visit_was_treated():
    average = fit(*split(TABLE), **QUICK | {"treatment_start": -1}).average_effect()
    assert (average.n_rows, average.findings) == (len(TABLE), [])


def test_treated_clusters_without_a_start_are_asked_about():
    some = PATIENT[IS_DRUG].unique()[:3]
    table = TABLE.assign(start=START.where(IS_DRUG & ~PATIENT.isin(some)))
    (question,) = review(table, treatment_start="start").findings
    assert (question.code, question.kind, question.context["n"]) == ("treated_without_start", "question", "3")


def test_later_rows_may_leave_the_start_to_the_history():
    X, y = split(STAGGERED)
    model = fit(X, y, **QUICK | {"treatment_start": "start"})
    rows = X.head(15)
    for without in (rows.assign(start=None), rows.drop(columns="start")):
        pd.testing.assert_frame_equal(model.ite(without), model.ite(rows))
    model.update(rows.head(1).drop(columns="start").assign(week=20), [130])
    pd.testing.assert_frame_equal(model.ite(rows.drop(columns="start")), model.ite(rows))

    model.predict(rows.assign(id="new", start=500))  # a late start is no extrapolation
    with pytest.warns(GBMixedWarning, match="Without a start, no visit precedes treatment"):
        model.predict(rows.drop(columns="start").assign(id="new"))
