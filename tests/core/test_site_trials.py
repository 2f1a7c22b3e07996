"""Where whole sites are given the treatment, the effect's intervals count sites."""

import numpy as np
import pytest

from benchmarks.groups.site_trials import DESIGNS, EFFECT, SiteTrial, simulate
from gbmixed_core import GBMixedRegressor, InputError

QUICK = {
    "random_slopes": [],
    "serial": "none",
    "patience": None,
    "max_rounds": 1,
    "variant": "base",
    "n_jobs": 1,
}


def fit(design, seed, **changes):
    X, y, description, _ = simulate(design, seed)
    return GBMixedRegressor(**description | QUICK | changes).fit(X, y), X


@pytest.mark.parametrize(
    ("design", "variant"), [("parallel-16", "base"), ("wedge-periods", "base"), ("parallel-16", "lmm")]
)
def test_intervals_cover_the_effect_without_being_much_too_wide(design, variant):
    averages = [fit(DESIGNS[design], seed, variant=variant)[0].average_effect() for seed in range(100, 140)]
    errors = np.array([average.estimate - EFFECT for average in averages])

    assert np.mean([average.lower < EFFECT < average.upper for average in averages]) >= 0.8
    assert 0.7 < np.median([average.sd for average in averages]) / np.sqrt(np.mean(errors**2)) < 1.5


@pytest.mark.parametrize("changes", [{}, {"variant": "lmm"}, {"algorithm": "gradient"}], ids=str)
def test_the_error_is_that_of_a_comparison_of_the_sites_means(changes):
    X, y, description, _ = simulate(SiteTrial("parallel", 40, n_site_features=1), seed=0)
    parameters = description | QUICK | {"features": ["week"]} | changes
    average = GBMixedRegressor(**parameters).fit(X, y).average_effect()
    means = X.assign(y=y).groupby(["arm", "site"])["y"].mean()

    assert average.sd == pytest.approx(np.sqrt((means.groupby("arm").sem() ** 2).sum()), rel=0.25)
    assert GBMixedRegressor(**parameters | {"groups": []}).fit(X, y).average_effect().sd < 0.65 * average.sd


def test_what_was_given_the_arms_is_read_from_the_data_and_kept_in_the_file(tmp_path):
    assert fit(DESIGNS["by-patient"], 0)[0].chosen_["treatment_given_by"] is None
    for design in ("wedge", "parallel-16"):
        model, X = fit(DESIGNS[design], 0)
        assert model.chosen_["treatment_given_by"] == "site"
    model.save(tmp_path / "model")
    assert GBMixedRegressor.load(tmp_path / "model").average_effect() == model.average_effect()
    assert model.ite(X)["expected_sd"].min() > 0.9 * model.average_effect().sd
    with pytest.raises(InputError, match="'site' is a group"):
        model.average_effect(by="site")


def test_too_few_sites_are_named_however_many_patients_they_have():
    model, X = fit(SiteTrial("parallel", 4), 0)
    with pytest.warns(match="only 2 of the levels of 'site'"):
        model.ite(X[:1])
    with pytest.raises(InputError, match="at least 3 levels of 'site'"):
        model.average_effect()


def test_the_order_of_the_ids_does_not_decide_what_was_given_the_arms():
    X, y, description, _ = simulate(DESIGNS["parallel-16"], seed=0)
    X["id"] += 10_000 * (1 + X["arm"])  # the controls come first
    X["rater"] = np.random.default_rng(0).integers(6, size=len(X))
    parameters = description | QUICK | {"groups": ["site", "rater"]}
    assert GBMixedRegressor(**parameters).fit(X, y).chosen_["treatment_given_by"] == "site"

    X["site"] %= 3  # each now has its controls, and then its treated patients
    assert GBMixedRegressor(**parameters).fit(X, y).chosen_["treatment_given_by"] is None
