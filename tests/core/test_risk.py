"""What a request for a risk may use, what it answers, and the tables that are refused."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.tables import grid_of, prepare
from tests.core.survival import ROLES, Cohort

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

COHORT = Cohort(250)
TABLE = COHORT.table
DEAD, ALIVE = (f"P{np.flatnonzero((COHORT.status == code) & (COHORT.end > 4))[0]}" for code in (1, 0))
ENDS = TABLE.groupby("id")["end"].first()
WALK_IN = {"id": "walk-in", "age": 60.0, "drug": 0}


def fit(table=TABLE, **changes):
    return GBMixedRegressor(**ROLES | {"variant": "lmm"} | changes).fit(
        table.drop(columns="score"), table["score"]
    )


def prepared(table, **changes):
    return prepare({"target": "score", **ROLES, **changes}, grid_of(table))


@pytest.fixture(scope="module")
def model():
    return fit(treatment="drug", treatment_start=0)


def one(cells):
    return pd.DataFrame([cells])


@pytest.mark.parametrize("groups", [None, ["site"]])
def test_changing_the_future_changes_no_answer_as_of_the_past(groups, tmp_path):
    table = TABLE.assign(site=TABLE["id"].str[-1]) if groups else TABLE
    fit(table, treatment="drug", groups=groups).save(tmp_path / "model", histories=False)
    is_later, lives = table["year"] > 2.5, table["end"] > 2.5
    other = table.assign(
        score=table["score"] + is_later,
        albumin=table["albumin"] - 3 * is_later,
        age=table["age"] + 5 * is_later,
    )
    other.loc[lives, ["end", "status"]] = 11.0, "transplant"
    past = table[~is_later].assign(end=table["end"].mask(lives), status=table["status"].mask(lives))
    rows = COHORT.rows(range(40), 5.0)

    def answers(history):
        model = GBMixedRegressor.load(tmp_path / "model").update(
            history, history["score"], confirmed=["extreme_visit"]
        )
        return [
            model.risk(rows, as_of=2.5),
            model.risk(rows, as_of=2.5, marker="albumin", below=35),
            model.forecast(rows, as_of=2.5),
            model.ite(rows, carry_forward=True, as_of=2.5, marker="albumin"),
            model.explain(rows, as_of=2.5),
        ]

    for as_it_was, changed, cut in zip(*map(answers, (table, other, past)), strict=True):
        assert_frame_equal(changed, as_it_was)
        assert_frame_equal(cut, as_it_was)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(0, 249),
    st.floats(0, 15),
    st.sampled_from([{}, {"above": 11}, {"marker": "albumin", "below": 36}]),
)
def test_a_risk_and_its_interval_never_fall_as_the_horizon_grows(model, patient, as_of, limit):
    times = as_of + np.array([0, 1e-6, *np.linspace(0.3, 12, 30), 50, 1e4])
    risks = model.risk(COHORT.rows([patient] * len(times), times), as_of=as_of, **limit)
    lower, estimate, upper = values = risks[["lower", "estimate", "upper"]].to_numpy().T
    assert (np.diff(values) >= -1e-12).all()
    assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (upper <= 1)).all()
    assert estimate[0] == (not limit and risks["event"].notna()[0])
    if not limit:
        assert_allclose([sum(causes.values()) for causes in risks["causes"]], estimate, atol=1e-12)


def test_the_interval_widens_beyond_the_follow_up(model):
    with pytest.warns(GBMixedWarning, match="followed for more than"):
        risks = model.risk({"id": [ALIVE] * 3, "year": [9, 15, 25]}, as_of=3)
    hazards = np.log(-np.log1p(-risks[["lower", "upper"]].clip(upper=1 - 1e-15)))
    widths = hazards["upper"] - hazards["lower"]
    assert widths[2] > 1.1 * widths[1] > 1.2 * widths[0]


def test_each_visit_moves_the_risk_and_an_event_ends_it(model):
    model, row = copy.deepcopy(model), {"id": ["walk-in"], "year": [5.0]}
    first = model.update(one(WALK_IN | {"year": 0, "albumin": 40})).risk(row).iloc[0]
    worse = model.update(one(WALK_IN | {"year": 1}), [12.5]).risk(row).iloc[0]
    contacted = model.update(one({"id": "walk-in", "end": 3, "status": "alive"})).risk(row).iloc[0]
    assert [each["as_of"] for each in (first, worse, contacted)] == [0, 1, 3]
    assert worse["estimate"] > max(1.5 * first["estimate"], contacted["estimate"])
    assert model.forecast(row)["event_free"][0] == pytest.approx(1 - contacted["estimate"])

    model.update(one({"id": "walk-in", "end": 3.5, "status": "Death"}))
    with pytest.warns(GBMixedWarning, match="already had the event"):
        ended = model.risk(row).iloc[0]
    assert ended[["lower", "event", "event_time", "causes"]].tolist() == [
        1,
        "death",
        3.5,
        {"death": 1, "transplant": 0},
    ]
    assert model.forecast(row).iloc[0][["event_free", "event"]].tolist() == [0, "death"]
    assert model.risk(row, as_of=3).iloc[0]["estimate"] == contacted["estimate"]


def test_a_risk_does_not_depend_on_the_order_of_rows_or_on_the_others_in_its_request(model):
    shuffled = fit(TABLE.sample(frac=1, random_state=0), treatment="drug", treatment_start=0)
    rows = pd.concat([COHORT.rows(range(5), 12.0), one(WALK_IN | {"year": 3})], ignore_index=True)
    alone = pd.concat([shuffled.risk(rows.iloc[[k]]) for k in range(len(rows))])
    assert_allclose(alone[["estimate", "upper"]], model.risk(rows)[["estimate", "upper"]], rtol=1e-6)


def test_the_drivers_and_the_explanation_of_a_risk(model):
    assert model.importance("event")["feature"][0] == "score"
    assert model.partial_dependence("score", "event", 3)["estimate"].is_monotonic_increasing

    patients = COHORT.at_risk(2)
    rows = COHORT.rows(patients, 5.0).assign(drug=1)
    risks = pd.DataFrame(model.explain(rows, as_of=2)["risk"].tolist())
    parts = pd.DataFrame(risks["contributions"].tolist())
    assert_allclose(
        -np.expm1(-np.exp(risks["baseline"] + parts.sum(axis=1))), model.risk(rows, as_of=2)["estimate"]
    )
    assert risks["baseline"].std() < 0.05
    assert np.corrcoef(parts["score"], COHORT.score_0[patients])[0, 1] > 0.8


def test_categories_gaps_and_three_arms_enter_the_hazard():
    number = TABLE["id"].str[1:].astype(int)
    band = (
        pd.cut(TABLE["age"], [0, 55, 65, 200], labels=["young", "middle", "old"])
        .astype(str)
        .mask(number % 9 == 0)
    )
    model = fit(TABLE.assign(age=band, drug=np.array(["a", "b", "c"])[number % 3]), treatment="drug")
    young, old = model.risk({"year": [5, 5], "age": ["young", "old"], "drug": ["a", "a"]})["causes"].str[
        "death"
    ]
    assert old > 1.2 * young
    forth, back = (model.average_effect(0.99, *arms).risk_differences[-1] for arms in ("ac", "ca"))
    assert forth.lower == pytest.approx(-back.upper)
    assert forth.lower < 0 < forth.upper


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"id": DEAD, "year": ENDS[DEAD] + 1, "albumin": 40}, "after its event"),
        ({"id": DEAD, "end": ENDS[DEAD] + 1, "status": "death"}, "two different ends"),
        ({"id": DEAD, "end": ENDS[DEAD], "status": "transplant"}, "two different ends"),
        ({"id": DEAD, "end": ENDS[DEAD] + 1, "status": "alive"}, "two different ends"),
        ({"id": ALIVE, "end": 1.0, "status": "death"}, "two different ends"),
        ({"id": ALIVE, "end": 20.0, "status": "moved"}, "unknown status"),
        ({"id": ALIVE, "end": 20.0}, "'status', row 2: the value is missing"),
        ({"id": ALIVE, "year": 20.0, "albumin": 40, "status": "death"}, "needs its time"),
        ({"id": "nobody", "end": 2.0, "status": "death"}, "has no visit"),
        ({"id": ALIVE, "year": 20.0}, "needs its target or a marker"),
    ],
)
def test_a_later_row_that_contradicts_an_end_is_refused_and_nothing_is_stored(model, cells, words):
    rows = pd.DataFrame([WALK_IN | {"year": 0.0, "albumin": 40}, WALK_IN | cells])
    with pytest.raises(InputError, match=words) as refusal:
        model.update(rows)
    assert refusal.value.faults[0].row == 1
    assert "walk-in" not in set(model.random_effects(marker="albumin")["cluster"])


def with_cell(patient, column, value, every_row=False):
    table, rows = TABLE.copy(), TABLE.index[TABLE["id"] == patient]
    table.loc[rows if every_row else rows[-1], column] = value
    return table, rows[0 if every_row else -1]


@pytest.mark.parametrize(
    ("table", "row", "words"),
    [
        (*with_cell(DEAD, "year", 15.0), "after its event"),
        (*with_cell(ALIVE, "end", 15.0), "two different ends"),
        (*with_cell(DEAD, "status", "alive"), "two different ends"),
        (*with_cell(DEAD, "status", "daeth", every_row=True), "unknown status"),
        (*with_cell(DEAD, "status", None, every_row=True), "is missing"),
        (*with_cell(DEAD, "end", np.nan, every_row=True), "needs its time"),
        (
            TABLE.assign(status=TABLE["status"].where(TABLE["id"].str.len() < 3, "alive")),
            None,
            "Too few events",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_training_table_whose_ends_cannot_be_right_is_refused(table, row, words):
    with pytest.raises(InputError, match=words) as refusal:
        prepared(table)
    assert refusal.value.faults[0].row == row


@pytest.mark.parametrize("codes", [(0, 1), (False, True), ("no", "yes"), ("0", "1.0")])
def test_an_end_may_be_written_once_and_censoring_is_0_or_false(codes):
    is_last = ~TABLE["id"].duplicated(keep="last")
    status = pd.Series(np.array(codes, object)[1 * (TABLE["status"] != "alive")])
    table = TABLE.assign(status=status.where(is_last, None), end=TABLE["end"].where(is_last))
    training = prepared(table, event={"time": "end", "status": "status"})
    assert_allclose(training.history.ends, [TABLE["end"], TABLE["status"] != "alive"])
    assert training.findings == []


def test_statuses_without_a_0_are_a_question_and_a_last_visit_stands_for_a_last_contact():
    table = TABLE.assign(end=TABLE["end"].where(TABLE["status"] != "alive"))
    fields = {"event": {"time": "end", "status": "status"}}
    with pytest.raises(InputError) as refusal:
        prepared(table, **fields)
    assert [finding.code for finding in refusal.value.findings] == ["no_censored_status"]
    fields |= refusal.value.findings[0].choices[0].set
    last_visits = table.groupby("id")["year"].transform("max")
    assert_allclose(prepared(table, **fields).history.ends[0], table["end"].fillna(last_visits))


def test_other_forms_of_the_end_are_no_features():
    is_last, has_event = ~TABLE["id"].duplicated(keep="last"), TABLE["status"] != "alive"
    table = TABLE.assign(
        a=365 * TABLE["end"],
        b=1 * has_event,
        c=(TABLE["age"] + TABLE["end"]).where(has_event),
        d=has_event & is_last,
        e=TABLE["end"] - TABLE["year"],
    )
    assert prepared(table).schema.description.features == ("year", "age", "drug")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": None}, "name that column"),
        ({"event": {"time": "end"}}, "must name two columns"),
        ({"event": {"time": "ned", "status": "status"}}, "Did you mean 'end'"),
        ({"event": {"time": "end", "status": "age"}}, "statuses"),
        ({"features": ["age", "end"]}, "a column of the event"),
        ({"features": ["age", "albumin"]}, "is a marker"),
        ({"markers": {"albumin": {"family": "count"}}}, "not a whole number"),
        ({"markers": {"albumin": {"weight": "age"}}}, "options of 'albumin'"),
    ],
)
def test_a_description_that_cannot_be_right_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        fit(**changes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"as_of": "soon"}, "no value of the time"),
        ({"as_of": np.nan}, "no value of the time"),
        ({"marker": "albumen", "above": 1}, "Did you mean 'albumin'"),
        ({"marker": "albumin"}, "give above or below"),
        ({"above": 9, "below": 11}, "every value would pass"),
        ({"level": 1.5}, "level"),
    ],
)
def test_a_request_that_cannot_be_answered_is_refused(model, options, words):
    with pytest.raises(InputError, match=words):
        model.risk({"id": [ALIVE], "year": [20.0]}, **options)
