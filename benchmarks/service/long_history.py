"""One more visit for a patient who has many, beside one for a patient who has few."""

import numpy as np
import pandas as pd

from benchmarks.results import Record
from benchmarks.service.site import add_visits, serving, visits
from benchmarks.tables import markdown
from gbmixed_core.datasets import make_trial
from tests.service.harness import Server, train

_FEW, _MANY = 10, 10_000
_TURNS = 41
_TRIAL = {"target": "systolic_bp", "cluster": "patient", "time": "week", "treatment": "treatment"}


def measure() -> list[Record]:
    trial = make_trial().dropna()
    with serving(visits()) as server:
        train(server.client, "serial", params={"serial": "ou"}, data=trial.to_dict("records"), **_TRIAL)
        train(
            server.client,
            "binary",
            family="binary",
            data=_as_binary(trial).to_dict("records"),
            params={},
            **_TRIAL,
        )
        return [
            _in_turns(server, "c1", "cluster", visits(later=True)),
            _in_turns(server, "serial", "patient", trial),
            _in_turns(server, "binary", "patient", _as_binary(trial)),
        ]


def table(records: pd.DataFrame) -> str:
    rows = []
    for row in records.itertuples():
        ratio = row.many_ms / row.few_ms
        milliseconds = (f"{ms:.1f}" for ms in (row.few_ms, row.many_ms))
        rows.append([row.model, *milliseconds, f"{ratio:.1f}"])
    header = ["Model", f"ms with {_FEW} visits", f"With {_MANY:,}", "Ratio"]
    return markdown(f"Service: one more visit, median of {_TURNS}", header, rows)


def _as_binary(trial: pd.DataFrame) -> pd.DataFrame:
    return trial.assign(systolic_bp=trial["systolic_bp"] > trial["systolic_bp"].median())


def _in_turns(server: Server, model: str, id_column: str, examples: pd.DataFrame) -> Record:
    """Each turn has a new short history. The first turn warms up, and is not counted."""
    rows = examples.sample(_MANY + _TURNS + 1, replace=True, random_state=0)
    if "week" in rows:
        rows["week"] = np.linspace(0, examples["week"].max(), len(rows))
    short = [rows[:_FEW].assign(**{id_column: f"few {turn}"}) for turn in range(_TURNS + 1)]
    add_visits(server, model, pd.concat([rows[:_MANY].assign(**{id_column: "many"}), *short]))

    def milliseconds(row: Record, patient: str) -> float:
        answer = server.client.post("/blup", json={"model": model, "rows": [row | {id_column: patient}]})
        return float(1000 * answer.raise_for_status().elapsed.total_seconds())

    _, *turns = [
        (milliseconds(row, f"few {turn}"), milliseconds(row, "many"))
        for turn, row in enumerate(rows[_MANY:].to_dict("records"))
    ]
    few, many = np.median(turns, axis=0)
    return {"model": model, "few_ms": few, "many_ms": many}
