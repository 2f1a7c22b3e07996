"""A small model to break things around, and the check that its stored states are right."""

import numpy as np
import pytest


def _records():
    rng = np.random.default_rng(0)
    level = rng.normal(0, 2, 30)
    return [
        {"id": f"p{patient}", "x": x, "y": 1 + 2 * x + level[patient] + rng.normal()}
        for patient in range(30)
        for x in rng.random(4).tolist()
    ]


CLINIC = {"target": "y", "cluster": "id", "data": _records(), "confirmed": ["extreme_visit"]}


def train_without_a_worker(api, name="clinic", data=CLINIC["data"]):
    """On the embedded service."""
    body = {"name": name, "params": {"variant": "lmm"}, **CLINIC, "data": data}
    api.post("/models", json=body).raise_for_status()
    assert api.fit(name)["status"] == "ready"


def visits(patient, number):
    """Two rows that no other `number` gives, so that half a request would show."""
    return [{"id": patient, "x": x, "y": number + x} for x in (0.25, 0.5)]


def post(client, rows, key=None):
    headers = {"Idempotency-Key": key} if key else {}
    return client.post("/blup", json={"model": "clinic", "rows": rows}, headers=headers)


def predict(client, patient, model="clinic"):
    return client.post("/predict", json={"model": model, "rows": [{"id": patient, "x": 0.5}]})


def assert_holds_exactly(client, patient, rows):
    """The history is these rows, once each, and the state is the dense formula's for them."""
    cluster = client.get(f"/models/clinic/cluster?id={patient}").raise_for_status().json()
    assert sorted(entry["row"]["y"] for entry in cluster["history"]) == sorted(row["y"] for row in rows)

    forecasts = client.post("/predict", json={"model": "clinic", "rows": rows}).json()["predictions"]
    residuals = [row["y"] - forecast["fixed_effect"] for row, forecast in zip(rows, forecasts, strict=True)]
    [[G]] = cluster["prior_covariance"]
    covariance = G + np.diag([forecast["residual_sd"] ** 2 for forecast in forecasts])
    effect = G * np.linalg.solve(covariance, residuals).sum()
    [forecast] = predict(client, patient).json()["predictions"]
    assert forecast["n_observations"] == cluster["n_observations"] == len(rows)
    assert [forecast["random_effect"], cluster["effects"]["intercept"]] == pytest.approx([effect, effect])
