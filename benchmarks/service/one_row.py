"""Requests of one row for an observed patient: beside the peers, and among few or many patients."""

from collections.abc import Mapping

import pandas as pd

from benchmarks.results import Record
from benchmarks.service.load import Load
from benchmarks.service.peers import serving_peers
from benchmarks.service.site import add_cohort, add_visits, one_row_load, serving, visits
from benchmarks.tables import Target, markdown
from tests.service.harness import Postgres

_TURNS = 7
_CONNECTIONS = 16
_ECHO = "FastAPI echo"
# Over the echo.
_TARGETS = {
    "/predict, SQLite": Target(low=0.5),
    "/ite, SQLite": Target(low=0.4),
    "/forecast, SQLite": Target(low=0.35),
    "/risk, SQLite": Target(low=0.35),
    "/blup, SQLite": Target(low=0.12),
    "/blup, PostgreSQL": Target(low=0.08),
}
_FEW, _MANY = 100, 100_000
_PATIENTS_AT_A_SITE = 50


def beside_peers() -> list[Record]:
    later = visits(later=True)
    with (
        Postgres(fsync=True) as postgres,
        serving(visits()) as on_sqlite,
        serving(visits(), postgres.create_database()) as on_postgres,
        serving_peers() as peers,
    ):
        urls = {_ECHO: f"{peers}/echo", "GPBoost": f"{peers}/gpboost"}
        for route in ("/predict", "/forecast", "/ite", "/blup"):
            urls[f"{route}, SQLite"] = on_sqlite.url + route
            urls[f"{route}, PostgreSQL"] = on_postgres.url + route
        loads = {name: one_row_load(url, later) for name, url in urls.items()}
        return _in_turns(loads | {"/risk, SQLite": add_cohort(on_sqlite)})


def by_patients() -> list[Record]:
    """The same fit on both sides, so that only the number of stored patients differs."""
    everyone = visits(_MANY)
    few, others = everyone[: 2 * _FEW], everyone[2 * _FEW :]
    with serving(few) as small, serving(few) as large:
        add_visits(large, "c1", others)
        # Rows from within the training range, since a warning takes time to write.
        spread = few.sample(len(everyone), replace=True, random_state=0)
        spread["cluster"] = everyone["cluster"].to_numpy()
        return _in_turns(
            {
                f"{_FEW:,}": one_row_load(f"{small.url}/predict", few),
                f"{_MANY:,}": one_row_load(f"{large.url}/predict", spread),
            }
        )


def with_sites() -> list[Record]:
    """The same rows and parameters on both sides, but on one the patients are nested in sites."""
    rows, later = (
        each.assign(site=each["cluster"] // _PATIENTS_AT_A_SITE) for each in (visits(), visits(later=True))
    )
    with serving(rows.drop(columns="site")) as plain, serving(rows, groups=["site"]) as nested:
        records = []
        for route in ("/predict", "/blup"):  # in turn, since the second changes the history
            loads = {
                f"{route}, no groups": one_row_load(plain.url + route, later.drop(columns="site")),
                f"{route}, sites": one_row_load(nested.url + route, later),
            }
            records += _in_turns(loads)
        return records


def sites_table(records: pd.DataFrame) -> str:
    speed = records.set_index("name")["per_second"]
    rows = []
    for _, row in records.iterrows():
        ratio = row["per_second"] / speed[row["name"].replace("sites", "no groups")]
        verdict = f" ({Target(low=0.7).verdict(ratio)})" if row["name"] == "/predict, sites" else ""
        rows.append([*_cells(row), f"{ratio:.2f}{verdict}"])
    return markdown("Service: one row, with a nested group", ["Route", *_HEADER, "Over no groups"], rows)


def peers_table(records: pd.DataFrame) -> str:
    speed = records.set_index("name")["per_second"]
    rows = []
    for _, row in records.iterrows():
        over_echo, target = row["per_second"] / speed[_ECHO], _TARGETS.get(row["name"])
        verdict = f" ({target.verdict(over_echo)})" if target else ""
        rows.append(
            [*_cells(row), f"{over_echo:.2f}{verdict}", f"{row['per_second'] / speed['GPBoost']:.0f}"]
        )
    return markdown("Service: one row", ["Route", *_HEADER, "Over the echo", "Over GPBoost"], rows)


def patients_table(records: pd.DataFrame) -> str:
    rows = [_cells(row) for _, row in records.iterrows()]
    return markdown("Service: one-row /predict by the patients stored", ["Patients", *_HEADER], rows)


_HEADER = [f"Requests a second, {_CONNECTIONS} connections", "p50 ms, 1 connection", "p99 ms, 1 connection"]


def _cells(row: pd.Series) -> list[str]:
    return [row["name"], f"{row['per_second']:,.0f}", f"{row['p50_ms']:.2f}", f"{row['p99_ms']:.2f}"]


def _in_turns(loads: Mapping[str, Load]) -> list[Record]:
    """The median of a few short runs, taken in turns so that a busy spell slows every side."""
    runs = []
    for _ in range(_TURNS):
        for name, load in loads.items():
            alone, together = load.run(1, seconds=1), load.run(_CONNECTIONS, seconds=2)
            runs.append({"name": name, **alone, "per_second": together["per_second"]})
    medians = pd.DataFrame(runs).groupby("name", sort=False)[["per_second", "p50_ms", "p99_ms"]].median()
    return medians.reset_index().to_dict("records")
