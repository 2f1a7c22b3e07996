"""The simulated trial that the service's tests share, and answers for it that the service has no part in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedRegressor
from gbmixed_core.datasets import make_trial


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


FRAME = make_trial(seed=1, n_patients=30).drop(columns=["smoker", "bmi"])
ROWS = records(FRAME)
TARGET = "systolic_bp"
DESCRIPTION = {
    "target": TARGET,
    "cluster": "patient",
    "time": "week",
    "treatment": "treatment",
    "control": "placebo",
    "treated": "drug",
    "random_slopes": ["treatment"],
}
LINEAR = {"variant": "lmm", "serial": "none", "n_jobs": 1}
BOOSTED = {
    **dict.fromkeys(("mean_learner", "random_effect_learner", "residual_learner"), "tree"),
    "serial": "ou",
    "max_rounds": 12,
    "patience": None,
    "min_leaf_size": 5,
    "n_jobs": 1,
}


def visit(patient="P001", week=60, **changes):
    row = {"treatment": "drug", "age": 61, "sex": "female", "diabetes": "no", "egfr": 80, TARGET: 150}
    return {"patient": patient, "week": week, **row, "salt_g_per_day": 8.5, **changes}


def without(row, *columns):
    return {name: value for name, value in row.items() if name not in columns}


def library_fit(params, rows=ROWS, **changes):
    description = DESCRIPTION | changes
    frame = pd.DataFrame(rows)
    y = frame.pop(description.pop("target"))
    return GBMixedRegressor(**description, **params).fit(frame, y)


def assert_same(answered, expected, rtol=1e-9):
    """The service's records hold the columns and the numbers of a data frame, or of other records."""
    pd.testing.assert_frame_equal(
        _with_nulls_as_nan(answered),
        _with_nulls_as_nan(expected),
        check_like=True,
        check_dtype=False,
        rtol=rtol,
    )


def _with_nulls_as_nan(records):
    return pd.DataFrame(records).map(lambda cell: np.nan if cell is None else cell)


def assert_holds(answer, kept, rel=1e-7, abs=1e-9):
    """`answer` may have more fields than `kept`."""
    if isinstance(kept, dict):
        for name, value in kept.items():
            assert_holds(answer[name], value, rel, abs)
    elif isinstance(kept, list):
        for pair in zip(answer, kept, strict=True):
            assert_holds(*pair, rel, abs)
    else:
        assert answer == (pytest.approx(kept, rel=rel, abs=abs) if isinstance(kept, float) else kept)


def assert_dense_state(api, name, patient):
    """The stored state is û = GZᵀΣ⁻¹(y − f) and V = G − GZᵀΣ⁻¹ZG, with Σ written out. Returns the state."""
    state = api.read(f"/models/{name}/cluster?id={patient}")
    rows = [observation["row"] for observation in state["history"]]
    parts = pd.DataFrame(api.ask("/predict", name, rows)["predictions"])
    chosen = api.read(f"/models/{name}")["versions"][state["version"] - 1]["chosen"]
    history = pd.DataFrame(rows)

    G = np.array(state["prior_covariance"])
    Z = np.column_stack([np.ones(len(rows)), history["treatment"] == "drug"])
    shared = Z @ G @ Z.T
    if chosen["serial"] == "ou":
        gaps = np.abs(np.subtract.outer(*[history["week"].to_numpy()] * 2))
        shared += chosen["serial_sd"] ** 2 * np.exp(-gaps / chosen["serial_range"])
    precision = np.linalg.inv(shared + np.diag(parts["residual_sd"] ** 2))
    alpha = precision @ (history[TARGET] - parts["fixed_effect"])

    assert state["n_observations"] == len(rows)
    assert_allclose(list(state["effects"].values()), G @ Z.T @ alpha, atol=1e-6)
    assert_allclose(state["covariance"], G - G @ Z.T @ precision @ Z @ G, atol=1e-6)
    assert_allclose(parts["random_effect"], shared @ alpha, atol=1e-6)
    assert_allclose(parts["random_effect_sd"] ** 2, np.diag(shared - shared @ precision @ shared), atol=1e-6)
    return state
