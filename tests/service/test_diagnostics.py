"""The diagnostics over HTTP are the library's."""

import pytest

from app.transactions import diagnostics
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import ROWS, assert_same, visit


@pytest.mark.parametrize("component", ["mean", "random_effect", "residual"])
def test_importance_and_partial_dependence(api, library, component):
    answer = api.read("/models/boosted/importance", component=component)
    assert_same(answer["importance"], library.importance(component))
    for feature in ("age", "sex"):
        answer = api.read("/models/boosted/partial-dependence", component=component, feature=feature)
        assert_same(answer["points"], library.partial_dependence(feature, component))


def test_the_trace(api, library):
    rounds = api.read("/models/boosted/trace")["rounds"]
    assert rounds[-1]["round"] == trial.BOOSTED["max_rounds"]
    assert_same(rounds, trial.records(library.trace()))


def test_the_average_effect_and_its_mirror(api, library):
    answer, expected = (
        api.read("/models/boosted/average-effect", level=0.8),
        library.average_effect(level=0.8),
    )
    assert [answer[name] for name in ("estimate", "lower", "upper")] == pytest.approx(
        [expected.estimate, expected.lower, expected.upper]
    )
    mirror = api.read("/models/boosted/average-effect", level=0.8, control="drug", treated="placebo")
    assert mirror["lower"] == pytest.approx(-answer["upper"])


def test_the_average_effect_follows_the_history(api, name):
    api.train(name)
    assert api.read(f"/models/{name}/average-effect")["n_rows"] == len(ROWS)
    api.ask("/blup", name, [visit()])
    assert api.read(f"/models/{name}/average-effect")["n_rows"] == len(ROWS) + 1


def test_an_answer_is_not_kept_for_a_version_that_did_not_give_it(api, name, monkeypatch):
    api.train(name)
    api.retrain(name)
    cache_key = diagnostics.cache_key

    def roll_back_meanwhile(*arguments):
        found = cache_key(*arguments)
        accepted(api.patch(f"/models/{name}", json={"active_version": 1}))
        return found

    monkeypatch.setattr(diagnostics, "cache_key", roll_back_meanwhile)
    api.read(f"/models/{name}/partial-dependence", feature="age")
    monkeypatch.undo()
    accepted(api.patch(f"/models/{name}", json={"active_version": 2}))
    assert api.read(f"/models/{name}/partial-dependence", feature="age")["version"] == 2


def test_what_cannot_be_computed_is_refused_with_the_reason(api, name):
    refused(api.get("/models/linear/partial-dependence?feature=agee"), 422, "Did you mean 'age'")
    refused(api.get("/models/linear/importance?component=G"), 422, "random_effect")
    api.train(name, treatment=None, control=None, treated=None)
    refused(api.get(f"/models/{name}/average-effect"), 422, "treatment column")
    refused(api.post("/ite", json={"model": name, "rows": [visit()]}), 422, "treatment column")
