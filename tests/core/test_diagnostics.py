"""Importance, partial dependence, the trace and explanations point at the truth, and plots show them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import InputError
from gbmixed_core.datasets import make_experiment
from tests.core.clinic import as_new, fit, make_clinic


@pytest.fixture(scope="module")
def experiment():
    """In C2, x1 drives the mean, x3 drives G and x5 drives R."""
    train = make_experiment("C2", seed=100, n_clusters=1500).train
    return fit(train.X, train.y, cluster="cluster", treatment="treatment"), train


@pytest.fixture(scope="module", params=["linear", "mars", "tree", "auto"])
def clinic(request):
    X, y = make_clinic(n_patients=150)
    X = X.assign(noise=np.random.default_rng(1).random(len(X)))
    return fit(X, y, mean_learner=request.param, treatment="drug"), X


@pytest.mark.parametrize(
    ("component", "driver"), [("mean", "x1"), ("random_effect", "x3"), ("residual", "x5")]
)
def test_importance_finds_the_driver_of_each_component(experiment, component, driver):
    importance = experiment[0].importance(component)
    gain = importance.set_index("feature")["gain"].drop("treatment", errors="ignore")

    assert gain.index[0] == driver
    assert gain[driver] > 0.5 * gain.sum()
    assert importance["gain"].is_monotonic_decreasing
    assert list(importance[["frequency", "gain"]].sum()) == pytest.approx([1, 1])


def test_importance_ranks_alike_under_every_learner(clinic):
    gain = clinic[0].importance("mean").set_index("feature")["gain"]
    assert gain["marker"] > gain["ward"] > 0.05 > gain.get("noise", 0)
    assert gain["drug"] > 0.05


def test_a_constant_component_has_no_importance_and_its_plot_says_so():
    model = fit(*make_clinic(), variant="base")
    assert model.importance("residual")["gain"].sum() == 0
    assert "constant" in model.plot_importance("residual").layout.annotations[0].text


@pytest.mark.parametrize(
    ("component", "feature", "levels"), [("random_effect", "x3", [0.25, 4]), ("residual", "x5", [0.16, 0.64])]
)
def test_partial_dependence_shows_the_step_in_each_variance(experiment, component, feature, levels):
    curve = experiment[0].partial_dependence(feature, component)
    low, high = curve["estimate"][curve["value"] < 0.4], curve["estimate"][curve["value"] > 0.6]
    assert [low.mean(), high.mean()] == pytest.approx(levels, rel=0.25)


@pytest.mark.parametrize("feature", ["marker", "ward", "drug"])
def test_partial_dependence_is_the_mean_of_f_with_the_feature_set(clinic, feature):
    model, X = clinic
    curve = model.partial_dependence(feature, "mean")
    by_definition = [model.predict(as_new(X).assign(**{feature: value})).mean() for value in curve["value"]]
    assert_allclose(curve["estimate"], by_definition)


def test_an_unknown_feature_or_component_is_named(experiment):
    with pytest.raises(InputError, match="Did you mean 'treatment'"):
        experiment[0].partial_dependence("tretment", "mean")
    with pytest.raises(InputError, match="random_effect"):
        experiment[0].importance("G")


def test_the_trace_climbs_to_the_fitted_model():
    X, y = make_clinic()
    model = fit(
        X, 100 * y, variant="base", mean_learner="tree", max_rounds=30, patience=None, cluster_fraction=1
    )
    trace, found = model.trace(), model.variance_components(X).mean()
    last = trace.iloc[-1]

    assert last["round"] == 30
    assert trace["log_likelihood"].is_monotonic_increasing
    assert last["log_likelihood"] == pytest.approx(model.log_likelihood_ / len(y), rel=0.01)
    assert last["mean_g"] == pytest.approx(found["random_effect_variance"], rel=0.05)
    assert last["mean_r"] ** 2 == pytest.approx(found["residual_variance"], rel=0.05)
    assert trace["mse"].iloc[0] > last["mse"] > 0.5 * found["residual_variance"]


def test_an_explanation_adds_up_to_the_prediction(clinic):
    model, X = clinic
    rows = pd.concat([X[:50], as_new(X[:50]), X[:5].assign(marker=np.nan, ward=None)], ignore_index=True)
    parts = model.explain(rows)
    contributions = pd.DataFrame(list(parts["contributions"]))

    assert_allclose(
        parts["baseline"] + contributions.sum(axis=1) + parts["random_effect"], model.predict(rows)
    )
    assert_allclose(parts["estimate"], model.predict(rows))
    assert parts["baseline"].iloc[0] == pytest.approx(model.predict(as_new(X)).mean(), abs=0.1)
    assert np.corrcoef(contributions["marker"][:50], np.maximum(X["marker"][:50], 0))[0, 1] > 0.8
    assert np.abs(contributions.get("noise", 0)).mean() < 0.06


def test_under_the_log_transform_an_explanation_adds_up_to_the_log():
    X, y = make_clinic()
    model = fit(X, np.exp(y), transform="log", time="month", serial="ou")
    parts = model.explain(X)
    total = parts["baseline"] + [sum(row.values()) for row in parts["contributions"]] + parts["random_effect"]
    assert_allclose(np.exp(total), model.predict(X))


def test_plots_draw_the_diagnostics(experiment):
    model, train = experiment
    bars = model.plot_importance("residual").data[0]
    assert (bars.y[0], bars.x[0]) == ("x5", model.importance("residual")["gain"].iloc[0])

    curve = model.plot_partial_dependence("x3", "random_effect").data[0]
    assert_allclose(np.transpose([curve.x, curve.y]), model.partial_dependence("x3", "random_effect"))

    drawn = [line.y for line in model.plot_trace().data[:4]]
    assert_allclose(np.transpose(drawn), model.trace()[["log_likelihood", "mse", "mean_g", "mean_r"]])

    effects = model.ite(train.X[:200], level=0.8).sort_values("estimate")
    figure = model.plot_effects(train.X[:200], level=0.8)
    drawn = np.transpose([line.y for line in figure.data])
    assert_allclose(drawn, effects[["expected_upper", "expected_lower", "estimate"]])
    assert "80%" in figure.layout.title.text


def test_plots_show_names_as_text_and_effects_as_ratios_on_the_log_scale():
    X, y = make_clinic()
    X = X.rename(columns={"marker": "<b>ALT</b>"})
    model = fit(X, np.exp(y), treatment="drug", transform="log", variant="lmm")

    assert model.plot_importance("mean").data[0].y[0] == "&lt;b&gt;ALT&lt;/b&gt;"
    assert_allclose(model.plot_effects(X[:10]).data[0].y, np.sort(model.ite(X[:10])["ratio"]))
