"""Patients within sites, seen by many clinicians: the answers, and how they learn from new visits."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from tests.core import sites
from tests.core.tables import prepared

LINEAR = {"cluster": "id", "variant": "lmm", "n_jobs": 1}
DESIGNS = {
    "nested": ({}, {"groups": ["site"]}),
    "moving": ({"moving": 0.2}, {"groups": ["site"], "random_slopes": ["week"]}),
    "crossed": ({"n_clinicians": 15}, {"groups": ["site", "clinician"]}),
    "drifting": (
        {"n_clinicians": 15, "moving": 0.1, "drift": 0.7, "n_visits": 6},
        {"groups": ["clinician", "site"], "time": "week", "serial": "ou", "random_slopes": ["week"]},
    ),
}


def asked_rows():
    """Known and new patients, at their own site, at another and at a new one."""
    ids, at = (
        ["P0", "P0", "P0", "P20", "new", "new", "Q1", "Q9"],
        ["S0", "S3", "far", "S2", "S1", "far", "new", "new"],
    )
    return pd.DataFrame(
        {"id": ids, "site": at, "week": [1.5, 4, 9, -1, 0, 0, 2, 2], "x": 0.5, "clinician": [0, 99] * 4}
    )


def new_site_visits():
    visits = {
        "id": ["Q1", "Q1", "Q2", "P0"],
        "site": "new",
        "week": [0, 1, 0, 7],
        "x": 0.0,
        "clinician": [1, 2, 99, 3],
    }
    return pd.DataFrame(visits), np.array([3.0, 3.5, 4.0, 2.0])


def assert_dense(model, history, y):
    answer = model.predict_interval(rows := asked_rows())
    mean, sd = sites.dense_random_effect(model, history, y, rows)
    assert_allclose(answer["random_effect"], mean, atol=1e-8)
    is_followed = rows["week"].between(0, 3) | (model.time is None)
    assert_allclose(answer["random_effect_sd"][is_followed], sd[is_followed], atol=1e-8)
    assert (answer["random_effect_sd"] > sd - 1e-8).all()
    for column in model.groups:
        effects = model.group_effects(column)
        mean, sd = sites.dense_level_effects(model, history, y, column, effects["group"].tolist())
        assert_allclose(effects[["estimate", "sd"]].T, [mean, sd], atol=1e-8)
        assert effects["n_observations"].sum() == len(history)
        by_name = dict(zip(effects["group"], effects["estimate"], strict=True))
        parts = [each[column] for each in answer["group_effects"]]
        assert parts == pytest.approx([by_name.get(str(level), 0.0) for level in rows[column]])


@pytest.mark.parametrize("design", DESIGNS)
def test_answers_equal_the_dense_ones_before_and_after_visits_at_a_new_site(design):
    simulated, described = DESIGNS[design]
    X, y = sites.study(**simulated)
    model = GBMixedRegressor(**LINEAR, features=["x", "week"], **described).fit(X, y)
    assert_dense(model, X, y)

    visits, values = new_site_visits()
    supposed = model.predict_interval(asked_rows(), history=(visits, values))
    assert_dense(model, X, y)
    for row in (2, 0, 3, 1):
        model.update(visits[row : row + 1], values[row : row + 1])
    assert_dense(model, pd.concat([X, visits[X.columns]]), np.append(y, values))
    assert_allclose(model.predict_interval(asked_rows())[["lower", "upper"]], supposed[["lower", "upper"]])


def test_a_clusters_own_effects_allow_for_what_is_unknown_about_its_site():
    X, y = sites.study(moving=0.3)
    model = GBMixedRegressor(**LINEAR, groups=["site"], random_slopes=["week"]).fit(X, y)
    inverse, residuals = sites.whitened_history(model, X, y)
    state = model.cluster_state("P3")
    cross = state.prior_covariance @ (np.array([np.ones(len(X)), X["week"]]) * (X["id"] == "P3").to_numpy())

    assert_allclose(list(state.effects.values()), cross @ inverse @ residuals, atol=1e-8)
    assert_allclose(state.covariance, state.prior_covariance - cross @ inverse @ cross.T, atol=1e-8)


def test_a_saved_model_keeps_its_levels_only_with_its_histories(tmp_path):
    X, y = sites.study()
    X["site"] = "Hospital " + X["site"]
    model = GBMixedRegressor(**LINEAR, groups=["site"]).fit(X, y)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(model)).group_effects("site"), model.group_effects("site")
    )

    model.save(tmp_path / "bare", histories=False)
    with zipfile.ZipFile(tmp_path / "bare") as archive:
        assert not any(b"Hospital" in archive.read(name) for name in archive.namelist())
    bare = GBMixedRegressor.load(tmp_path / "bare")
    assert bare.group_effects("site").empty
    assert bare.predict_interval(X[:1])["random_effect"][0] == 0
    assert_allclose(bare.update(X, y).predict(X), model.predict(X))


def test_a_missing_level_has_no_history_and_shares_nothing():
    X, y = sites.study()
    X.loc[X["id"].isin(["P1", "P9"]), "site"] = None
    with pytest.warns(GBMixedWarning, match="'site' is missing in 8 rows"):
        model = GBMixedRegressor(**LINEAR, groups=["site"]).fit(X, y)
    rows = pd.DataFrame({"id": ["new", "P0", "P1"], "week": 4, "x": 0.0})
    with pytest.warns(GBMixedWarning, match="level of no history"):
        answer = model.predict_interval(rows)

    def as_own_site(table):
        return table.assign(
            site=table.get("site", pd.Series(None, table.index, object)).fillna("only " + table["id"])
        )

    with pytest.warns(GBMixedWarning):
        fixed_part = model.predict_interval(X)["fixed_effect"]
    sigma = sites.shared_covariance(model, as_own_site(X), as_own_site(X)) + answer["residual_sd"][
        0
    ] ** 2 * np.eye(len(X))
    expected = sites.shared_covariance(model, as_own_site(rows), as_own_site(X)) @ np.linalg.solve(
        sigma, y - fixed_part
    )
    assert_allclose(answer["random_effect"], expected, atol=1e-8)
    assert answer["group_effects"].tolist() == [{"site": 0.0}] * 3
    assert len(model.group_effects("site")) == 12


def test_a_site_may_be_written_once_or_be_part_of_the_id():
    X, y = sites.study()
    clean = GBMixedRegressor(**LINEAR, groups=["site"], time="week").fit(X, y)
    with pytest.warns(GBMixedWarning, match="written once"):
        once = GBMixedRegressor(**LINEAR, groups=["site"], time="week").fit(
            X.assign(site=X["site"].where(X["week"] == 0)), y
        )
    assert_allclose(once.predict(X.drop(columns="site")), clean.predict(X))

    restarting = X.assign(id=X["id"].str[1:].astype(int) % 8)
    joined = GBMixedRegressor(**LINEAR | {"cluster": ["site", "id"]}, groups=["site"], time="week").fit(
        restarting, y
    )
    assert joined.log_likelihood_ == pytest.approx(clean.log_likelihood_, abs=1e-4)
    assert joined.predict_interval(restarting[:1].drop(columns="id"))["group_effects"][0]["site"] != 0
    with pytest.raises(InputError, match="'site' is absent"):
        joined.predict(restarting.drop(columns="site"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"groups": ["country"]}, "'country' has only one level"),
        ({"groups": ["id"]}, "'id' repeats the id"),
        ({"groups": ["record"]}, "'record' repeats the id"),
        ({"groups": ["site", "hospital"]}, "'hospital' divides the rows just as 'site'"),
        ({"groups": ["visit"]}, "'visit' has another level in every row"),
        ({"groups": ["blank"]}, "'blank' is empty"),
        ({"groups": ["sight"]}, "no column 'sight'"),
        ({"groups": "site"}, "must be a list"),
        ({"groups": list("abcde")}, "the most is 4"),
        ({"groups": ["site"], "features": ["x", "site"]}, "also named in features"),
        ({"groups": ["week"], "time": "week"}, "also named in time"),
    ],
)
def test_a_group_that_cannot_be_estimated_is_refused(changes, words):
    X, y = sites.study(n_sites=5, per_site=3)
    X = X.assign(country="NZ", record="R" + X["id"], hospital="H" + X["site"], visit=X.index, blank=None)
    with pytest.raises(InputError, match=words):
        GBMixedRegressor(**LINEAR | {"features": ["x"]} | changes).fit(X, y)


def test_an_unknown_group_is_refused_by_name():
    X, y = sites.study()
    model = GBMixedRegressor(**LINEAR, groups=["site"]).fit(X, y)
    with pytest.raises(InputError, match="Did you mean 'site'"):
        model.group_effects("sites")


def test_a_forecast_keeps_the_site_and_allows_for_an_unknown_clinician():
    X, y = sites.study(n_clinicians=15)
    model = GBMixedRegressor(
        **LINEAR, groups=["site", "clinician"], time="week", features=["week"], patience=None
    )
    model.fit(X, y - X["x"])
    rows = pd.DataFrame({"id": ["P0", "P50"], "week": 3})
    stated = rows.assign(site=["S0", "S6"], clinician=[4, 5])
    columns = ["estimate", "lower", "upper"]

    assert_allclose(model.forecast(stated)[columns], model.predict_interval(stated)[columns], atol=1e-6)
    assert_allclose(model.forecast(stated.drop(columns="site"))[columns], model.forecast(stated)[columns])
    at_new_clinician = model.predict_interval(stated.assign(clinician=-1))
    assert_allclose(model.forecast(rows)[columns], at_new_clinician[columns], atol=0.1)


@pytest.mark.parametrize("family", ["binary", "count", "ordinal", "censored"])
def test_other_families_learn_a_new_site_as_if_all_its_visits_came_at_once(family, tmp_path):
    X, y = sites.study(n_sites=13, per_site=12)
    y, is_later = pd.Series(sites.as_family(y, family)), X["site"] == "S12"
    model = GBMixedRegressor(**LINEAR, groups=["site"], family=family.replace("censored", "gaussian"))
    model.fit(X[~is_later], y[~is_later])
    for _, visits in X[is_later].groupby("id"):
        model.update(visits, y[visits.index])
    at_once = pickle.loads(pickle.dumps(model))

    assert 0.6 < model.chosen_["group_sds"]["site"] / (0.5 if family == "count" else 1) < 1.5
    assert_allclose(model.predict(X), at_once.predict(X), atol=1e-5)
    assert_allclose(model.group_effects("site")["sd"], at_once.group_effects("site")["sd"], atol=1e-5)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"family": "binary"},
        {"mean_learner": "tree", "residual_learner": "tree", "patience": None, "max_rounds": 40},
        {"mean_learner": "mars", "cluster_fraction": 0.6, "learning_rate": 0.3},
        {"algorithm": "gradient", "mean_learner": "linear", "max_rounds": 400, "patience": None},
        {"random_effect_learner": "none", "mean_learner": "constant"},
        {"variant": "base", "mean_learner": "linear", "tune": {"serial": ["none", "ou"]}},
    ],
    ids=str,
)
def test_every_way_of_fitting_recovers_the_groups(params):
    X, y = sites.study(n_sites=30, per_site=8, n_clinicians=25, moving=0.05)
    y = sites.as_family(y, params.get("family", "gaussian"))
    model = GBMixedRegressor("id", groups=["site", "clinician"], time="week", n_jobs=1, **params).fit(X, y)
    truth = {"site": sites.SITE_SD, "clinician": sites.CLINICIAN_SD}
    assert model.chosen_["group_sds"] == pytest.approx(truth, rel=0.4)


def test_a_mean_does_not_learn_the_sites_by_heart_from_features_that_describe_them():
    X, y = sites.study(n_sites=240, per_site=10, n_visits=3)
    rng, site = np.random.default_rng(1), X["site"].str[1:].astype(int)
    X = X.join(pd.DataFrame(rng.normal(size=(240, 4))[site], columns=["beds", "staff", "height", "budget"]))
    y, is_known = y + 0.8 * X["beds"], site < 40
    model = GBMixedRegressor("id", groups=["site"], n_jobs=1).fit(X[is_known], y[is_known])
    answer, errors = model.predict_interval(X[~is_known]), model.validation_["model"]

    assert 0.85 < y[~is_known].between(answer["lower"], answer["upper"]).mean() < 0.95
    assert errors["new_group"]["mse"] == pytest.approx(
        np.mean((y[~is_known] - answer["estimate"]) ** 2), rel=0.3
    )
    assert errors["new"]["mse"] == pytest.approx(sites.PATIENT_SD**2 * 1.1 + sites.NOISE_SD**2, rel=0.2)
    assert errors["observed"]["mse"] < errors["new"]["mse"] < errors["new_group"]["mse"]


def test_with_three_sites_the_intervals_at_a_new_one_allow_for_their_unknown_sd():
    new_X, new_y = sites.study(seed=100, n_sites=400, per_site=1, n_visits=1)
    new_X, covered = new_X.assign(id="new " + new_X["id"], site="new " + new_X["site"]), []
    for seed in range(10):
        model = GBMixedRegressor("id", groups=["site"], n_jobs=1).fit(*sites.study(seed, n_sites=3))
        answer = model.predict_interval(new_X)
        covered.append(new_y.between(answer["lower"], answer["upper"]).mean())
        assert not model.warnings_
    assert 0.87 < np.mean(covered) < 0.96


@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_levels_that_seem_alike_keep_the_uncertainty_of_their_own_means(family):
    X, y = sites.study(n_sites=4, per_site=12)
    y = sites.as_family(y - (y - X["x"]).groupby(X["site"]).transform("mean"), family)
    model = GBMixedRegressor("id", groups=["site"], family=family, n_jobs=1).fit(X, y)
    assert 0.8 < model.chosen_["group_sds"]["site"] / (sites.PATIENT_SD / np.sqrt(12)) < 4
    assert not model.warnings_


def test_what_is_doubtful_about_a_group_is_warned_of():
    X, y = sites.study(n_sites=8, per_site=6)

    def warnings_of(table, group, **described):
        model = GBMixedRegressor(**LINEAR, groups=[group], features=["x", "week"], **described)
        try:
            return " ".join(model.fit(table, y).warnings_)
        except InputError as questions:
            return str(questions)

    assert not warnings_of(X, "site", time="week")
    restarting = X.assign(id=X["id"].str[1:].astype(int) % 6)
    assert "set cluster=['site', 'id']" in warnings_of(restarting, "site", time="week")
    assert "looks like a measurement" in warnings_of(X.assign(dose=X["x"].round(2)), "dose")
    assert "were read as one level" in warnings_of(X.replace({"site": {"S2": "s1"}}), "site")
    assert "no variance between the levels of 'day'" in warnings_of(X.assign(day=X["week"]), "day")


def test_a_new_site_is_learned_afresh_even_where_clinicians_link_it_to_a_large_study():
    X, y = sites.study(n_sites=20, per_site=30, n_clinicians=8)
    model = GBMixedRegressor(**LINEAR, groups=["site", "clinician"], family="count", patience=None)
    model.fit(X, sites.as_family(y, "count"))
    visit = X[:1].assign(site="Oslo")
    for patient, count in enumerate([300, 0, 1, 0, 0, 1, 0]):
        model.update(visit.assign(id=patient), [count], confirmed=["extreme_visit"])
    online, at_once = (
        each.predict_interval(visit.assign(id="new")) for each in (model, pickle.loads(pickle.dumps(model)))
    )
    columns = ["random_effect", "random_effect_sd"]
    assert_allclose(online[columns], at_once[columns], atol=0.01)


def test_a_level_that_is_a_date_is_the_same_in_any_type():
    X, y = sites.study()
    X["batch"] = pd.Timestamp("2020-01-01").as_unit("ns") + pd.to_timedelta(
        X.pop("site").str[1:].astype(int), "D"
    )
    model = GBMixedRegressor(**LINEAR, groups=["batch"]).fit(X, y)
    first = model.group_effects("batch").iloc[0]

    assert first["group"] == "2020-01-01"
    for day in ("2020-01-01", "2020-01-01T00:00:00", np.datetime64("2020-01-01", "s"), X["batch"][0].date()):
        assert (
            model.predict_interval(X[:1].assign(batch=day))["group_effects"][0]["batch"] == first["estimate"]
        )


def test_a_level_that_is_probably_not_the_one_meant_is_warned_of():
    X, y = sites.study()
    model = GBMixedRegressor(**LINEAR, groups=["site"], time="week").fit(
        X.assign(site=X["site"].where(X["week"] == 0)), y
    )
    visit = X[:1].assign(week=4)
    for ask in (
        model.predict,
        model.predict_interval,
        model.forecast,
        lambda rows: model.update(rows, [0.0]),
    ):
        with pytest.warns(GBMixedWarning, match="a level with no history, 'SO'"):
            ask(visit.assign(site="SO"))
    with pytest.warns(GBMixedWarning, match="'site' is missing in row 1"):
        model.update(visit.assign(id="new", site=None), [0.0])


@pytest.mark.parametrize(
    ("raters", "time", "persistence"),
    [
        ("AAAA", [0, 1, 2, 3], 1),
        ("AABB", [0, 1, 2, 3], 2 / 3),
        ("ABAB", [0, 0, 1, 1], 1 / 2),
        ("AABB", [0] * 4, 1 / 3),
    ],
)
def test_the_chance_of_keeping_a_level_is_counted_over_pairs_of_rows(raters, time, persistence):
    X = pd.DataFrame({"id": np.repeat(range(6), 4), "week": time * 6, "rater": list(raters) * 6})
    X["rater"] += (X["id"] % 2).astype(str)
    schema = prepared(X, np.arange(24.0) % 7, time="week", groups=["rater"]).schema
    assert schema.column("rater").persistence == pytest.approx(persistence)
