"""The summary over HTTP is the library's, for a model of any release."""

import pytest

from app.api.schemas.diagnostics import Summary
from gbmixed_core import GBMixedRegressor
from tests.service import trial
from tests.service.embedded import Embedded, refused
from tests.service.keep_release import RELEASES
from tests.service.release_databases import restore
from tests.service.trial import assert_same


def test_a_boosted_model_has_the_librarys_text_and_variances(api, library):
    answer, expected = api.read("/models/boosted/summary"), library.summary()

    assert set(answer) == set(Summary.model_fields)
    assert answer["text"] == str(expected)
    assert_same(answer["variance_components"], expected.variance_components)
    assert answer["validation"] == api.read("/models/boosted")["validation"]
    assert (answer["coefficients"], answer["aic"]) == (None, None)


def test_a_linear_model_has_the_librarys_coefficients_at_any_level(api):
    answer = api.read("/models/linear/summary", level=0.95, version=1)
    params = api.read("/models/linear")["versions"][0]["params"]
    expected = trial.library_fit(params).summary(0.95)

    as_uploaded = expected.coefficients.rename({"diabetes=yes": "diabetes=true"})
    assert_same(answer["coefficients"], as_uploaded.reset_index())
    assert answer["aic"] == pytest.approx(expected.aic)
    assert Summary.model_validate(answer).level == 0.95


def test_what_is_not_there_is_named(api):
    refused(api.get("/models/absent/summary"), 404, "absent")
    refused(api.get("/models/linear/summary", params={"version": 9}), 404, "9")
    refused(api.get("/models/linear/summary", params={"level": 95}), 422, "level")


def test_a_model_from_1_0_takes_its_variances_from_its_histories(tmp_path):
    release, url = RELEASES / "1.0.0", f"sqlite:///{tmp_path / 'old.db'}"
    restore(release, url)
    with Embedded(url) as api:
        answer = Summary.model_validate(api.read("/models/trial/summary"))
        G = api.read("/models/trial/cluster?id=P001")["prior_covariance"]

    level, slope, serial, _ = answer.variance_components
    assert [level.variance, slope.variance] == pytest.approx([G[0][0], G[1][1]])
    assert serial.sd == pytest.approx(answer.chosen.serial_sd)
    assert "retrain" in answer.warnings[-1]

    exported = GBMixedRegressor.load(release / "model.gbmixed").summary()
    assert (len(exported.variance_components), exported.share_between_clusters) == (0, None)
    assert "no histories" in exported.warnings[-1]
