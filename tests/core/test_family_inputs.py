"""What the options of a family accept, refuse and warn of."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedWarning, InputError
from tests.core import outcomes
from tests.core.clinic import fit
from tests.core.tables import prepared, warnings

X, GRADES, PREDICTOR, _ = outcomes.trial("ordinal", n_patients=30)
X = X.assign(days=7.0 + X["week"])
NAMES = ["none", "mild", "moderate", "severe"]
TEXT = np.array(NAMES)[GRADES]


def lmm(y, table=X, **options):
    return fit(table, y, variant="lmm", **{"features": ["marker"], **options})


def with_cell(cells, value):
    return [value if row == 6 else cell for row, cell in enumerate(cells)]


@pytest.mark.parametrize(
    ("options", "y", "bad", "words"),
    [
        ({"family": "count"}, GRADES, -3, "'-3' is negative"),
        ({"family": "count"}, GRADES, 1.5, "is not a whole number"),
        ({"family": "count"}, GRADES, "<1", "cannot be a limit"),
        ({"family": "ordinal", "levels": NAMES}, TEXT, "grave", "is not one of the levels, 'none', 'mild'"),
        ({"family": "binary", "levels": [0, 1]}, GRADES % 2, 2, "is not one of the levels"),
        ({"family": "binary", "levels": [1, 2]}, GRADES % 2 + 1, "true", "is not one of the levels"),
        ({"bounds": [0, 3]}, GRADES, 3.5, "is above the upper bound, 3"),
        ({"bounds": [0, None]}, GRADES, "<-1", "is below the lower bound, 0"),
        ({"transform": "log"}, np.exp(PREDICTOR), "<0", "is not positive"),
    ],
)
def test_a_response_that_the_family_cannot_take_is_refused_by_its_row(options, y, bad, words):
    model = lmm(y, **options)
    for attempt in (lambda: lmm(with_cell(y, bad), **options), lambda: model.update(X, with_cell(y, bad))):
        with pytest.raises(InputError, match=f"row 7: .*{words}") as refusal:
            attempt()
        assert refusal.value.faults[0].row == 6
    assert model.cluster_state(0).n_observations == 5


@pytest.mark.parametrize("options", [{"family": "count", "exposure": "days"}, {"weight": "days"}], ids=str)
@pytest.mark.parametrize(("bad", "words"), [(0, "is not positive"), (None, "is missing")])
def test_an_exposure_or_a_weight_must_be_a_positive_number(options, bad, words):
    table, model = X.assign(days=with_cell(X["days"], bad)), lmm(GRADES, **options)
    for attempt in (lambda: lmm(GRADES, table, **options), lambda: model.update(table, GRADES)):
        with pytest.raises(InputError, match=f"'days', row 7: .*{words}"):
            attempt()
    with pytest.raises(InputError, match="'days' is absent"):
        model.update(X.drop(columns="days"), GRADES)


def test_a_forecast_takes_a_patients_own_exposure_and_a_row_without_a_weight_has_1():
    counts = lmm(
        GRADES, X.assign(days=12 + X["id"]), family="count", exposure="days", time="week", features=[]
    )
    ahead = {"id": [0], "week": [5]}
    assert_allclose(
        counts.forecast(ahead | {"days": [24]})["estimate"], 2 * counts.forecast(ahead)["estimate"]
    )
    with pytest.raises(InputError, match="no history gives the exposure"):
        counts.forecast({"id": ["new"], "week": [5], "days": [None]})

    weighted = lmm(PREDICTOR, weight="days")
    with pytest.warns(GBMixedWarning, match="for a row with a weight of 1"):
        without = weighted.predict_interval(X.drop(columns="days"))
    pd.testing.assert_frame_equal(without, weighted.predict_interval(X.assign(days=1)))


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({"family": "poisson"}, "family", "Did you mean 'count'"),
        ({"family": "count", "transform": "log"}, "transform", "no meaning"),
        ({"family": "ordinal", "bounds": [0, 3]}, "bounds", "no meaning"),
        ({"family": "count", "weight": "days"}, "weight", "no meaning"),
        ({"family": "gaussian", "exposure": "days"}, "exposure", "no meaning"),
        ({"family": "gaussian", "levels": [0, 1]}, "levels", "no meaning"),
        ({"family": "ordinal", "residual_learner": "tree"}, "residual_learner", "has none"),
        ({"family": "binary"}, "family", "has 4 values"),
        ({"family": "binary", "levels": [0, 1, 2]}, "levels", "two levels, not 3"),
        ({"family": "ordinal", "levels": [0, 2, 1, 3]}, "levels", "must rise or fall"),
        ({"family": "ordinal", "levels": [0, 1, "1.0"]}, "levels", "twice"),
        ({"bounds": [3, 0]}, "bounds", "low below high"),
        ({"bounds": 3}, "bounds", "each a number or null"),
    ],
)
def test_an_option_with_no_meaning_is_refused_by_name(options, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        lmm(GRADES, **options)
    assert refusal.value.faults[0].field == field


def test_questions_with_no_meaning_for_levels_are_refused():
    model = lmm(TEXT, family="ordinal", levels=NAMES)
    with pytest.raises(InputError, match="conformal' is for a continuous target"):
        model.predict_interval(X, interval="conformal")
    with pytest.raises(InputError, match="no residual SD"):
        model.importance("residual")
    with pytest.raises(InputError, match="must be levels of 'y'"):
        model.forecast(X, thresholds=[1])


def test_the_order_of_text_is_never_guessed():
    with pytest.raises(InputError, match=r"never guessed.*'mild', 'moderate', 'none', 'severe'"):
        lmm(pd.Series(TEXT, dtype="category"), family="ordinal")
    with pytest.raises(InputError, match="list its levels, lowest first"):
        lmm(TEXT)


def test_levels_give_the_same_chances_however_they_are_written():
    by_rank = lmm(GRADES, family="ordinal").predict_interval(X, thresholds=[1])
    chances = pd.DataFrame(by_rank["probabilities"].tolist()).to_numpy()
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(by_rank["probability_above_1"], chances[:, 2:].sum(axis=1))

    for y, levels in (
        (TEXT, NAMES),
        (pd.Series(pd.Categorical(TEXT, NAMES, ordered=True)), None),
        (pl.Series(TEXT.tolist(), dtype=pl.Enum(NAMES)), None),
    ):
        answer = lmm(y, family="ordinal", levels=levels).predict_interval(X, thresholds=["Mild"])
        assert list(answer["probabilities"].iloc[0]) == NAMES
        assert_allclose(
            answer[["estimate", "probability_above_mild"]], by_rank[["estimate", "probability_above_1"]]
        )

    values = np.array([10, 5, 1, 0])
    falling = lmm(values[GRADES], family="ordinal", levels=values).predict_interval(X)
    assert_allclose(falling["estimate"], chances @ values)
    assert_allclose(falling["lower"], values[by_rank["upper"].astype(int)])


def test_a_level_that_no_row_has_keeps_a_small_chance():
    model = lmm(2 * GRADES + 1, family="ordinal", levels=range(9))
    chances = pd.DataFrame(model.update(X[:1], [4]).predict_interval(X)["probabilities"].tolist()).mean()
    assert chances.iloc[::2].between(1e-6, 0.02).all()


def test_no_estimate_interval_or_chance_passes_a_bound():
    score = np.clip(np.rint(27 + 3 * PREDICTOR), 0, 30)
    model = fit(X, score, bounds=[0, 30], time="week", treatment="drug", features=["marker"])
    for answer in (
        model.predict_interval(X, level=0.999, thresholds=[30]),
        model.predict_interval(X, interval="conformal", thresholds=[30]),
        model.forecast(X.assign(week=9), thresholds=[30]),
    ):
        assert answer[["estimate", "lower", "upper"]].stack().between(0, 30).all()
        assert (answer["upper"].max(), answer["probability_above_30"].max()) == (30, 0)
    assert model.ite(X)[["treated_estimate", "control_estimate"]].max(axis=None) <= 30


@pytest.mark.parametrize(
    ("y", "remedy"),
    [
        (GRADES > 1, "family='binary'"),
        (GRADES, "family='ordinal'"),
        (outcomes.draw("count", PREDICTOR + 1, np.random.default_rng(0)), "family='count'"),
        (np.clip(np.rint(27 + 3 * PREDICTOR), 0, 30), "a ceiling of 30"),
        (np.maximum(PREDICTOR, 0), "a floor of 0"),
        (np.random.default_rng(0).poisson(8 * np.exp(0.3 * PREDICTOR)), "family='count'"),
        (np.clip(np.rint(4 + 4 * PREDICTOR), 0, 10), "a floor of 0 and a ceiling of 10"),
        (np.where(PREDICTOR > 0, PREDICTOR, -0.0), "a floor of 0"),
        (25 * GRADES, "family='ordinal'"),
        (np.rint(120 + 15 * PREDICTOR), None),
        (np.exp(PREDICTOR), None),
    ],
)
def test_a_gaussian_target_that_looks_otherwise_is_warned_of(y, remedy):
    found = prepared(X, y, features=["drug"], family="gaussian").findings
    assert [remedy in one.detail + one.choices[0].label for one in found] == ([True] if remedy else [])


def test_a_target_that_is_mostly_one_value_costs_no_feature():
    rare = np.arange(len(X)) % 50 == 7
    assert warnings(prepared(X.drop(columns="days"), rare, family="binary")) == []


def test_a_target_with_nothing_but_limits_is_refused():
    with pytest.raises(InputError, match="Every value of the target is censored"):
        lmm(GRADES % 2, bounds=[0, 1])


def test_text_in_a_measured_target_or_in_an_exposure_is_refused_by_its_row():
    with pytest.raises(InputError, match="'<low' in row 7"):
        prepared(X, [*PREDICTOR[:6], "<low", *PREDICTOR[7:]])
    with pytest.raises(InputError, match=r"'days'.*'x' in row 7"):
        prepared(X.assign(days=X["days"].astype(object).mask(X.index == 6, "x")), PREDICTOR, weight="days")
