"""Work that a spare core does ahead of time must not change the model."""

import pytest
from numpy.testing import assert_allclose

from tests.core import sites
from tests.core.clinic import fit


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("family", "groups"), [("gaussian", None), ("gaussian", ["site"]), ("binary", None)])
def test_two_threads_give_the_model_of_one(family, groups):
    X, y = sites.study(n_sites=10, per_site=5)
    X["arm"] = X["id"].str[1:].astype(int) % 2
    y = sites.as_family(y + X["arm"], family)
    roles = {"time": "week", "treatment": "arm", "family": family, "groups": groups}
    alone, helped = (fit(X, y, n_jobs=n_jobs, **roles) for n_jobs in (1, 2))

    assert_allclose(helped.predict(X), alone.predict(X), rtol=1e-9)
    assert_allclose(helped.ite(X)["expected_sd"], alone.ite(X)["expected_sd"], rtol=1e-9)
    for status, scores in alone.validation_["linear_mixed_model"].items():
        assert helped.validation_["linear_mixed_model"][status] == pytest.approx(scores)
