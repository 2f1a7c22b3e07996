"""A clean parallel trial, which the tests of the table's review spoil in one way or another."""

import numpy as np
import pandas as pd

from gbmixed_core.tables import grid_of, prepare

ROLES = {
    "cluster": "id",
    "time": "week",
    "treatment": "arm",
    "control": "placebo",
    "treated": "drug",
    "treatment_start": 0,
}


def make_table(n_patients=60, weeks=(0, 4, 8, 12, 16), seed=0):
    """The drug lowers `sbp` by 8 after week 0."""
    rng = np.random.default_rng(seed)
    patient = np.arange(n_patients).repeat(len(weeks))
    table = pd.DataFrame(
        {
            "id": patient + 1,
            "week": np.tile(weeks, n_patients),
            "age": rng.integers(35, 85, n_patients)[patient],
            "arm": rng.permutation(np.resize(["placebo", "drug"], n_patients))[patient],
        }
    )
    mean = 105 + 0.5 * table["age"] - 8 * (table["arm"] == "drug") * (table["week"] > 0)
    return table.assign(
        sbp=np.rint(mean + rng.normal(0, 6, n_patients)[patient] + rng.normal(0, 4, len(table)))
    )


def split(table):
    return table.drop(columns="sbp"), table["sbp"]


def prepared(X, y, target="y", **fields):
    return prepare({"cluster": "id", "target": target} | fields, grid_of(X, y, target))


def review(table, **changes):
    return prepared(*split(table), "sbp", **ROLES | changes)


def warnings(training):
    return [finding.detail for finding in training.findings]


def written_once(table, *columns, at_week=0):
    return table.assign(**{name: table[name].where(table["week"] == at_week) for name in columns})


def restart_ids(table):
    half = table["id"].max() // 2
    return table.assign(site=np.where(table["id"] > half, "south", "north"), id=(table["id"] - 1) % half + 1)


def with_pulse(table, mean=70, seed=1):
    rng = np.random.default_rng(seed)
    pulse = np.rint(
        mean + rng.normal(0, 8, table["id"].max() + 1)[table["id"]] + rng.normal(0, 4, len(table))
    )
    both = pd.concat([table.assign(test="systolic"), table.assign(test="pulse", sbp=pulse)])
    return both.sort_values(["id", "week"], kind="stable", ignore_index=True)


def with_summary(table, labels=("Mean", "SD", "Min", "Max", "N")):
    summary = table[["week", "age", "sbp"]].agg(["mean", "std", "min", "max", "count"]).round(1)
    return pd.concat([table, summary.head(len(labels)).assign(id=labels)], ignore_index=True)
