"""Tables as they really arrive: odd ids, orders, names, gaps and categories."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from tests.core.clinic import as_new, clinic_mean, fit, make_clinic, rmse

ROLES = {"time": "month", "treatment": "drug"}
LEARNERS = ["linear", "mars", "tree"]


@pytest.fixture(scope="module")
def clinic():
    return make_clinic()


@pytest.fixture(scope="module")
def model(clinic):
    return fit(*clinic, **ROLES)


@pytest.mark.parametrize("spell", [float, str, "{}.0".format, " {} ".format, np.int32])
def test_an_id_is_the_same_however_it_is_typed(model, clinic, spell):
    rows = clinic[0][30:45]
    result = model.predict_interval(rows.assign(id=[spell(patient) for patient in rows["id"]]))

    assert_frame_equal(result, model.predict_interval(rows))
    assert set(result["cluster"]) == {"6", "7", "8"}
    assert set(result["cluster_status"]) == {"observed"}


def test_leading_zeros_and_huge_integers_keep_clusters_apart_after_a_reload(clinic, tmp_path):
    X, y = clinic
    ids = ["7", "007", 2**63 + 1, 2**63 + 2, 10**30, *range(100, 175)]
    fit(X.assign(id=pd.Series(ids, dtype=object).repeat(5).to_numpy()), y, variant="lmm").save(tmp_path / "m")
    model = GBMixedRegressor.load(tmp_path / "m")

    plain = fit(X, y, variant="lmm")
    for patient, name in enumerate(ids[:5]):
        state = model.cluster_state(str(name))
        assert (state.cluster, state.n_observations) == (str(name), 5)
        assert state.effects == pytest.approx(plain.cluster_state(patient).effects, abs=1e-5)


@pytest.mark.parametrize("missing", [None, np.nan, ""])
def test_a_missing_id_is_an_error_in_training_and_a_new_cluster_later(model, clinic, missing):
    X, y = clinic
    X = X.astype({"id": object})
    X.loc[3, "id"] = missing
    with pytest.raises(InputError, match="cluster id") as caught:
        fit(X, y)
    assert (caught.value.faults[0].row, caught.value.faults[0].column) == (3, "id")

    row = model.predict_interval(X).iloc[3]
    assert (row["cluster_status"], row["n_observations"], row["random_effect"]) == ("new", 0, 0)


def test_the_order_of_rows_and_columns_changes_nothing(model, clinic):
    X, y = clinic
    order = np.random.default_rng(0).permutation(len(X))
    shuffled = X.iloc[order, ::-1].set_index(np.arange(len(X)) // 7)
    again = fit(shuffled, pd.Series(y[order], index=shuffled.index), **ROLES)

    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_, rel=1e-12)
    assert_allclose(again.predict(shuffled), model.predict(X)[order], rtol=1e-12)
    assert list(again.predict_interval(shuffled)["cluster"]) == list(shuffled["id"].astype(str))


@pytest.mark.parametrize("method", ["predict_interval", "ite"])
def test_a_row_gets_the_same_numbers_alone_or_in_any_batch(clinic, method):
    X, y = clinic
    learners = {"mean_learner": "tree", "random_effect_learner": "linear", "residual_learner": "linear"}
    score = getattr(fit(X, y, serial="ou", random_slopes=["drug"], **ROLES, **learners), method)
    rows = pd.concat([X[:100], as_new(X[:100])], ignore_index=True)

    batch = score(rows).reset_index(drop=True)
    for row in (0, 7, 100, 107):
        alone = score(rows[row : row + 1]).reset_index(drop=True)
        assert_frame_equal(alone, batch[row : row + 1].reset_index(drop=True), rtol=1e-12)


@pytest.mark.parametrize("learner", LEARNERS)
def test_any_column_name_works_and_comes_back_unchanged(clinic, learner):
    X, y = clinic
    names = {"id": "患者 id", "marker": 'ALT, serum [U/L] {"a": 1}', "month": "μήνας\n(t)", "ward": "a:b=c"}
    model = fit(
        X.rename(columns=names), y, cluster="患者 id", random_slopes=[names["month"]], mean_learner=learner
    )

    assert set(model.importance("mean")["feature"]) == set(X.rename(columns=names)) - {names["id"]}
    assert list(model.cluster_state(1).effects) == ["intercept", names["month"]]
    assert rmse(model.predict(X.rename(columns=names)), y) < 0.7


@pytest.mark.parametrize("learner", LEARNERS)
def test_every_learner_takes_missing_features_even_where_training_had_none(learner):
    X, y = make_clinic(n_patients=200)
    holes = X.assign(marker=X["marker"].mask(X.index % 10 == 0), ward=X["ward"].mask(X.index % 11 == 0))
    learners = dict.fromkeys(["mean_learner", "random_effect_learner", "residual_learner"], learner)
    model = fit(holes, y, **learners)

    complete = holes.notna().all(axis=1)
    assert rmse(model.predict(as_new(X[complete])), clinic_mean(X[complete])) < 0.6
    for column in ("marker", "ward", "age"):  # age had no gap in training
        result = model.predict_interval(as_new(X).assign(**{column: None}))
        assert np.isfinite(result[["estimate", "sd"]]).all(axis=None)
        # A missing value must stand for a typical one, and not, say, for an age of 0.
        assert result["estimate"].mean() == pytest.approx(y.mean(), abs=0.6)


def test_rows_without_a_target_are_dropped_and_counted(clinic):
    X, y = clinic
    known = np.arange(len(y)) % 25 != 0
    with pytest.warns(GBMixedWarning, match="16 of 400"):
        model = fit(X, np.where(known, y, np.nan))
    assert_array_equal(model.predict(X), fit(X[known], y[known]).predict(X))


def test_an_update_without_a_target_is_refused_whole(model, clinic):
    with pytest.raises(InputError, match=r"row 2.*missing"):
        model.update(clinic[0][:2], [11.0, np.nan])
    assert model.cluster_state(0).n_observations == 5


@pytest.mark.parametrize("learner", LEARNERS)
def test_an_unseen_category_is_missing_and_never_another_category(clinic, learner):
    model, row = fit(*clinic, mean_learner=learner), clinic[0][:1]
    with pytest.warns(GBMixedWarning, match=r"'ward'.*'south'"):
        unseen = model.predict(row.assign(ward="south"))

    assert unseen == model.predict(row.assign(ward=None))
    assert model.predict(row.assign(ward=" WEST ")) == model.predict(row.assign(ward="west")) != unseen


def test_the_order_of_a_pandas_categorical_does_not_matter(model, clinic):
    X, _ = clinic
    recoded = X.assign(ward=pd.Categorical(X["ward"], ["west", "unused", "north", "east"]))
    assert_array_equal(model.predict(recoded), model.predict(X))


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("value", [-1e6, 1e6, 1e300])
def test_a_far_value_gets_a_finite_answer_and_a_warning(clinic, learner, value):
    learners = {"mean_learner": learner, "random_effect_learner": learner, "residual_learner": learner}
    model = fit(*clinic, random_slopes=["marker"], max_rounds=5, patience=None, **learners)
    with pytest.warns(GBMixedWarning, match=r"'marker'.*outside"):
        result = model.predict_interval(
            pd.concat([clinic[0][:1], as_new(clinic[0][:1])]).assign(marker=value)
        )

    assert np.isfinite(result.select_dtypes("number")).all(axis=None)
    assert (result["residual_sd"] > 0).all()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda X, y: (X.assign(id=1), y), "only one cluster"),
        (lambda X, y: (X.assign(id=X.index), y), "single row"),
        (lambda X, y: (X, 0 * y + 3), "target is constant"),
        (lambda X, y: (X[3:7], y[3:7]), "Too few rows"),
        (lambda X, y: (X, y[:-1]), "400 rows, but y has 399"),
        (lambda X, y: (X, np.r_[np.inf, y[1:]]), "row 1.*infinite"),
        (lambda X, y: (X.assign(marker=["<0.1", *X["marker"][1:]]), y), "'marker'.*'<0.1' in row 1"),
        (lambda X, y: (X.rename(columns={"id": "ids"}), y), "Did you mean 'ids'"),
        (lambda X, y: (X.assign(drug="placebo"), y), "arms.*'placebo'"),
        (lambda X, y: (X.to_numpy(), y), "data frame"),
    ],
)
def test_data_that_cannot_be_fitted_is_refused_with_the_reason(clinic, spoil, reason):
    with pytest.raises(InputError, match=reason):
        fit(*spoil(*clinic), **ROLES)


@pytest.mark.parametrize("role", ["time", "treatment", "weight"])
def test_an_empty_name_is_refused_like_any_other_absent_column(clinic, role):
    with pytest.raises(InputError, match=f"{role}: There is no column ''"):
        fit(*clinic, **{role: ""})


def test_an_arm_never_seen_is_refused_with_the_arms_listed(model, clinic):
    with pytest.raises(InputError, match="'0', '1'"):
        model.predict(clinic[0].assign(drug=2))
    with pytest.raises(InputError, match="'0', '1'"):
        model.ite(clinic[0], treated=2)


def test_fitting_again_forgets_the_earlier_fit(model, clinic):
    X, y = make_clinic(n_patients=100, seed=1)
    used = fit(X.assign(extra=X["age"] ** 2), y, **ROLES)
    used.update(X[:3].assign(extra=1000.0, month=[20, 21, 22]), y[:3])

    assert_frame_equal(used.fit(*clinic).predict_interval(X), model.predict_interval(X))


def test_a_new_process_with_another_hash_seed_gives_the_same_fit(model, clinic, pytestconfig):
    script = (
        "from tests.core.clinic import fit, make_clinic; X, y = make_clinic();"
        f"print(fit(X, y, **{ROLES}).predict(X).tolist())"
    )
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=pytestconfig.rootpath
    )
    assert printed.decode().strip() == str(model.predict(clinic[0]).tolist())


@pytest.mark.parametrize("serial", ["none", "ou"])
def test_visits_give_one_state_whether_posted_singly_together_or_out_of_order(clinic, serial):
    X, y = clinic
    late = X.index % 5 > 1
    visits, values = X[late & (X["id"] < 2)], y[late & (X["id"] < 2)]
    first_seen_in_an_update = visits.assign(id=visits["id"] + 1000)
    visits = pd.concat([visits, first_seen_in_an_update])
    values = np.tile(values, 2)
    together, singly = (fit(X[~late], y[~late], variant="lmm", serial=serial, **ROLES) for _ in range(2))

    together.update(visits, values)
    for row in np.random.default_rng(0).permutation(len(visits)):
        singly.update(visits[row : row + 1], values[row : row + 1])

    assert [singly.cluster_state(patient).n_observations for patient in (0, 2, 1000)] == [5, 2, 3]
    assert_frame_equal(singly.predict_interval(visits), together.predict_interval(visits), rtol=1e-12)
    assert_frame_equal(singly.random_effects(), together.random_effects(), rtol=1e-12)
