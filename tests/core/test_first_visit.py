"""A parallel trial without `treatment_start`, whose first visit may or may not precede treatment."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.core.clinic import fit
from tests.core.tables import ROLES, make_table, review, split

OPEN = ROLES | {"treatment_start": None}
TABLE = make_table(200, weeks=(0, 4, 8))
WEEK, PATIENT, IS_DRUG = TABLE["week"], TABLE["id"], TABLE["arm"] == "drug"
DATES = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * WEEK, "D")
TIMES = {
    "weeks": WEEK,
    "visits from 1": WEEK // 4 + 1,
    "names": np.where(WEEK == 0, "Baseline", "Week " + WEEK.astype(str)),
    "days that vary": 7 * WEEK + PATIENT % 5 - 4,
    "dates": DATES,
    "dates of entry that differ": DATES + pd.to_timedelta(3 * PATIENT, "D"),
    "ages": TABLE["age"] + WEEK / 52,
}


def difference_of_means(table, rows):
    """Of the drug, by least squares with the age."""
    design = np.column_stack([np.ones(len(table)), table["age"], IS_DRUG])[rows]
    return np.linalg.lstsq(design, table["sbp"][rows])[0][-1]


@pytest.mark.parametrize("time", TIMES)
def test_the_first_visit_is_found_however_the_time_is_written(time):
    training = review(TABLE.assign(week=TIMES[time]), **OPEN)
    assert training.schema.is_first_visit(training.rows.x).tolist() == (WEEK == 0).tolist()
    assert [one.code for one in training.findings if one.code != "visit_names"] == []


def test_screening_visits_count_with_the_baseline():
    table = make_table(weeks=(-2, 0, 4, 8))
    training = review(table, **OPEN)
    assert training.schema.is_first_visit(training.rows.x).tolist() == (table["week"] <= 0).tolist()


def test_a_patient_who_missed_the_first_visit_has_none():
    table = TABLE[(WEEK > 0) | (PATIENT > 50)]
    training = review(table, **OPEN)
    assert training.schema.is_first_visit(training.rows.x).tolist() == (table["week"] == 0).tolist()


@pytest.mark.parametrize("variant", ["grboost", "lmm"])
@pytest.mark.parametrize("time", ["weeks", "dates of entry that differ"])
@pytest.mark.parametrize("at_first", [0, -8], ids=["a baseline", "treated"])
def test_the_average_is_right_whether_or_not_the_first_visit_was_treated(variant, time, at_first):
    table = TABLE.assign(week=TIMES[time], sbp=TABLE["sbp"] + at_first * (IS_DRUG & (WEEK == 0)))
    X, y = split(table)
    model = fit(X, y, **OPEN, variant=variant)
    average, effects = model.average_effect(), model.ite(X)["estimate"]

    assert average.estimate == pytest.approx(difference_of_means(table, WEEK > 0), abs=0.3)
    assert effects[WEEK == 0].mean() == pytest.approx(difference_of_means(table, WEEK == 0), abs=0.3)
    assert average.estimate == pytest.approx(effects[WEEK > 0].mean())
    assert (average.n_rows, [one.code for one in average.findings]) == (400, ["first_visit_left_out"])
    assert_allclose(effects, model.predict(X.assign(arm="drug")) - model.predict(X.assign(arm="placebo")))


def test_a_new_patients_first_visit_is_that_of_their_history_in_any_order_of_arrival():
    X, y = split(TABLE.assign(week=TIMES["dates of entry that differ"]))
    model = pickle.loads(pickle.dumps(fit(X, y, **OPEN, variant="lmm")))
    visits = X[:3].assign(id="new")
    for row in (2, 0, 1):
        model.update(visits[row : row + 1], y[row : row + 1])

    assert_allclose(model.ite(visits)["estimate"], model.ite(X[:3])["estimate"])
    assert_allclose(model.predict(visits), model.predict(X[:3]))
    assert model.ite(X[:1].assign(id="unseen"))["estimate"][0] == pytest.approx(
        model.average_effect().estimate
    )
    assert "arm=drug × first visit" in model.summary().coefficients.index


@pytest.mark.parametrize(
    "changes",
    [
        {"arm": np.where((WEEK > 0) == IS_DRUG, "drug", "placebo")},
        {"arm": np.random.default_rng(0).choice(["drug", "placebo"], len(TABLE))},
        {"arm": TABLE["arm"].where(WEEK > 0, "placebo")},
        {"week": 0},
    ],
    ids=["a crossover", "an arm for each visit", "the arm taken", "repeats at one time"],
)
def test_other_designs_have_no_such_visit(changes):
    assert review(TABLE.assign(**changes), **OPEN).schema.first_visit is None


def test_a_linear_model_still_notices_a_confounder_that_acts_on_every_visit():
    rng = np.random.default_rng(0)
    severity, coin = np.array([rng.normal(size=201), rng.logistic(size=201)])[:, PATIENT]
    is_treated = coin < 3 * np.abs(severity) - 2.4
    sbp = TABLE["sbp"] + 8 * (IS_DRUG & (WEEK > 0)) + 25 * np.abs(severity)  # and no effect of the drug
    table = TABLE.assign(severity=severity, arm=np.where(is_treated, "drug", "placebo"), sbp=sbp)
    model = fit(*split(table), **OPEN, variant="lmm")

    average = model.average_effect()
    assert "linear_effect_biased" in [finding.code for finding in model.findings_]
    assert average.lower < 0 < average.upper
