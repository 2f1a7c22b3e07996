"""A history that is kept and extended gives the state of the whole history, read afresh."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gbmixed_core.mixed.inference import EvaluatedHistory, cluster_states
from gbmixed_core.mixed.problem import Params
from gbmixed_core.tables import Description, prepare
from gbmixed_core.training import fit_model
from tests.core.clinic import make_clinic

# Few distinct values, so that rows tie in the time, the target and the covariates.
visits = st.fixed_dictionaries(
    {
        "id": st.just("one"),
        "month": st.sampled_from([0.0, 1.0, 2.5, 4.0, 9.0]),
        "drug": st.sampled_from([0, 1]),
        "marker": st.sampled_from([-1.0, 0.5, None]),
        "age": st.sampled_from([40.0, 41.0, None]),
        "ward": st.sampled_from(["east", "west", None]),
        "y": st.sampled_from([11.0, 13.5, "<11"]),
    }
)


@cache
def fitted(kind):
    X, y = make_clinic(n_patients=30)
    if kind == "facts":
        X["age"] = X["age"].mask(X["id"].duplicated())
    roles = {
        "serial": {"time": "month", "random_slopes": ["month"]},
        "no time": {},
        "facts": {"time": "month"},
        "groups": {"time": "month", "groups": ["ward"]},
    }[kind]
    training = prepare(Description("id", treatment="drug", **roles), X, y)
    assert training.schema.facts == (("age",) if kind == "facts" else ())
    learners = dict.fromkeys(("random_effect_learner", "residual_learner"), "linear")
    serial = "ou" if kind == "serial" else "none"
    return fit_model(training, Params(variant="lmm", serial=serial, n_jobs=1, **learners))


def encoded(model, rows):
    frame = pd.DataFrame(rows)
    return model.schema.encode_observations(frame, frame["y"].tolist())


@pytest.mark.parametrize("kind", ["serial", "no time", "facts", "groups"])
@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.lists(visits, min_size=1, max_size=4), min_size=2, max_size=4))
def test_visits_in_any_order_give_the_state_of_the_whole_history(kind, posts):
    model, so_far = fitted(kind), list(posts[0])
    history = EvaluatedHistory.of(model, *encoded(model, so_far))
    for post in posts[1:]:
        so_far += post
        afresh, extended = (
            EvaluatedHistory.of(model, *encoded(model, so_far)),
            history.with_visits(*encoded(model, post)),
        )
        assert extended is not None or kind == "facts"
        history = extended or afresh
        assert_array_equal(history.cluster.x, afresh.cluster.x)
        expected = cluster_states(model, *encoded(model, so_far))["one"]
        assert_allclose(np.concatenate(history.state(None)["one"]), np.concatenate(expected), rtol=1e-12)


def test_a_later_visit_takes_its_facts_from_the_history_unless_it_would_fill_earlier_rows():
    model = fitted("facts")
    row = {"id": "one", "month": 0.0, "drug": 1, "marker": 0.0, "age": 40.0, "ward": "east", "y": 12.0}
    with_age, without_age = (
        EvaluatedHistory.of(model, *encoded(model, [row | {"age": age}])) for age in (40.0, None)
    )
    extended = with_age.with_visits(*encoded(model, [row | {"month": 1.0, "age": None}]))
    assert extended.cluster.x[model.schema.positions["age"]].tolist() == [40, 40]
    assert without_age.with_visits(*encoded(model, [row | {"month": 1.0}])) is None
