"""Requests that work on the model `pbc` of `gbmixed serve --example`, for Swagger UI and the banner."""

from typing import Any

_VISIT = {"id": 2, "month": 118, "drug": 1, "age": 56.4, "sex": "f"}

FORECAST: dict[str, Any] = {"model": "pbc", "rows": [{"id": 2, "month": 118}], "thresholds": [5]}
RISK: dict[str, Any] = {"model": "pbc", "rows": [{"id": 2, "month": 154}], "as_of": 118}
PREDICT: dict[str, Any] = {"model": "pbc", "rows": [_VISIT]}
BLUP: dict[str, Any] = {"model": "pbc", "rows": [_VISIT | {"bili": 5.1}]}
ITE: dict[str, Any] = {"model": "pbc", "rows": [{name: _VISIT[name] for name in _VISIT if name != "drug"}]}

SPEC: dict[str, Any] = {"target": "weight", "cluster": "infant", "time": "week"}
_WEIGHTS = {
    "A": (3.1, 3.9, 4.5, 5.3),
    "B": (3.6, 4.3, 5.2, 5.8),
    "C": (2.8, 3.4, 4.2, 4.7),
    "D": (3.4, 4.3, 4.9, 5.9),
    "E": (3.9, 4.5, 5.5, 6.1),
}
NEW_MODEL: dict[str, Any] = SPEC | {
    "params": {"variant": "lmm"},
    "data": {
        "columns": ["infant", "week", "weight"],
        "data": [[infant, 4 * j, kg] for infant, weights in _WEIGHTS.items() for j, kg in enumerate(weights)],
    },
}
