"""`verbose`, and `feature_importances_`: what scikit-learn's users look for during and after a fit."""

import pickle
import re

import numpy as np
import pytest
from sklearn.base import clone

from gbmixed_core import GBMixedRegressor, InputError
from tests.core.clinic import fit, make_clinic


def shown(capsys):
    """Each drawing of the bar, as its percentage and its stage."""
    printed = capsys.readouterr()
    assert printed.out == ""
    drawings = re.findall(r"(\d+)%\|.*?\| [\d:]+, ([^\r\n]*)", printed.err)
    return [(int(percentage), stage.strip()) for percentage, stage in drawings]


def test_the_bar_follows_the_stages_to_the_end_and_changes_nothing(capsys):
    X, y = make_clinic()
    quiet = fit(X, y, time="month", treatment="drug")
    assert capsys.readouterr().err == ""

    verbose = clone(quiet).set_params(verbose=True).fit(X, y)
    drawings = shown(capsys)
    percentages, stages = zip(*drawings, strict=True)
    assert list(percentages) == sorted(percentages)
    assert drawings[-1] == (100, "done")
    assert {"pilot", "effect", "mean: tree", "validation"} <= set(stages)
    assert max(percentage for percentage, stage in drawings if stage in ("pilot", "effect")) <= 15
    assert (verbose.predict(X) == quiet.predict(X)).all()
    assert pickle.loads(pickle.dumps(verbose)).verbose is True


def test_the_bar_of_a_refused_table_stops_short(capsys):
    X, y = make_clinic()
    with pytest.raises(InputError, match="visit"):
        fit(X, y, time="visit", verbose=1)
    assert set(shown(capsys)) == {(0, "checking the table")}
    with pytest.raises(InputError, match="verbose must be True or False, not 'no'"):
        fit(X, y, verbose="no")


def test_feature_importances_follow_the_order_of_the_features(tmp_path):
    X, _ = make_clinic(n_patients=200)
    rng = np.random.default_rng(1)
    noise = rng.normal(0, 1, 200)[X["id"]] + rng.normal(0, 0.5, len(X))
    y = 2 * X["marker"] + 2 * X["drug"] + noise  # the two add variances of 4 and 1
    model = fit(X, y, features=["month", "marker", "age", "drug"])
    model.save(tmp_path / "model")

    assert model.feature_importances_ == pytest.approx([0, 0.8, 0, 0.2], abs=0.03)
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert (
        GBMixedRegressor.load(tmp_path / "model").feature_importances_ == model.feature_importances_
    ).all()
    assert not hasattr(clone(model), "feature_importances_")
    assert not fit(X, noise, mean_learner="constant").feature_importances_.any()
