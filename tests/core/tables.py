"""A clean parallel trial, which the tests of the table's review spoil in one way or another."""

import numpy as np
import pandas as pd

from gbmixed_core import GBMixedRegressor, InputError
from gbmixed_core.tables import grid_of, prepare_table, read_for_training
from gbmixed_core.tables.preparation import as_in_table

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
    """With any questions among the findings."""
    fields = {"cluster": "id", "target": target} | fields
    table = read_for_training(grid_of(X, y, target), fields).checked()
    return prepare_table(*as_in_table(fields, table), table)


def questions(training):
    return {one.column: one.code for one in training.findings if one.kind == "question"}


def answered(table, *labels, **changes):
    """A fit, and the codes of the questions on the way. Each gets the first choice with one of the labels."""
    model, asked = GBMixedRegressor(**ROLES | {"n_jobs": 1} | changes), []
    while True:
        try:
            return model.fit(*split(table)), asked
        except InputError as error:
            question = error.findings[0]
        assert len(asked) < 5
        asked.append(question.code)
        preferred = [one for one in question.choices if any(label in one.label for label in labels)]
        model.set_params(**[*preferred, *question.choices][0].set)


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


def mediated(treated=None, seed=0, confounding=0.0):
    """The drug lowers `sbp` by 8, all of it through `renin`, which may also sway who gets the drug."""
    table, rng = make_table(200, seed=seed), np.random.default_rng(seed + 1)
    own = rng.normal(0, 1, 201)[table["id"]]
    if confounding:
        table["arm"] = np.where(confounding * own + rng.normal(0, 1, 201)[table["id"]] > 0, "drug", "placebo")
    if treated is not None:
        table["arm"] = np.where(treated, "drug", "placebo")
    is_treated = (table["arm"] == "drug") & ((table["week"] > 0) | (treated is not None))
    renin = (10 + own - 2 * is_treated + rng.normal(0, 0.3, len(table))).round(1)
    noise = rng.normal(0, 3, 201)[table["id"]] + rng.normal(0, 3, len(table))
    return table.assign(renin=renin, sbp=np.rint(100 + 4 * renin + noise))


def by_clinic(n_clinics=16, seed=0):
    """Whole clinics get an arm, which does nothing. They differ with an SD of 5."""
    table, rng = make_table(10 * n_clinics, seed=seed), np.random.default_rng(seed)
    clinic = table["id"] % n_clinics
    sbp = (
        table["sbp"]
        + 8 * (table["arm"] == "drug") * (table["week"] > 0)
        + rng.normal(0, 5, n_clinics)[clinic]
    )
    return table.assign(arm=np.where(clinic % 2, "drug", "placebo"), sbp=sbp), clinic
