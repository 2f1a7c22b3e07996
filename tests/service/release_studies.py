"""The simulated studies in a release's fixtures. Together they use every part of the stored formats.

A new kind of model, or a new field in the database or the model file, needs a study here.
"""

from typing import NamedTuple

from tests.core import sites, survival
from tests.service import outcomes, trial
from tests.service.trial import records, without


class Study(NamedTuple):
    """A small model that is kept in both databases, and as a file with its histories."""

    description: dict
    params: dict
    rows: list[dict]
    new_visit: dict  # added after the fit
    thresholds: list


# Most studies are linear, since the posterior of a boosted effect takes 60 kB in each copy of a model.
_LINEAR_MIXED = {"variant": "lmm", "n_jobs": 1}


def _description(kind, **changes):
    return without(outcomes.spec(kind, **changes), "control", "treated")


def _outcome(kind, params, new_target, threshold):
    return Study(_description(kind), params, outcomes.ROWS[kind], outcomes.visit(new_target), [threshold])


def _groups():
    """Patients are nested in sites, and crossed with clinicians."""
    visits, y = sites.study(n_sites=6, per_site=4, n_clinicians=5)
    description = {"target": "y", "cluster": "id", "time": "week", "groups": ["site", "clinician"]}
    new_visit = {"id": "P1", "site": "S0", "week": 4, "x": 0.5, "clinician": 2, "y": 1.5}
    return Study(description, _LINEAR_MIXED, records(visits.assign(y=y)), new_visit, [1])


def _parallel_trial():
    """A default fit, with an id of two columns, a fact that is written once, and a start of treatment."""
    rows = [
        row | {"site": "north", "x": None if row["week"] else row["x"]} for row in outcomes.ROWS["binary"]
    ]
    description = _description("binary", cluster=["site", "id"], treatment_start=0, labels={"y": "Response"})
    return Study(description, {"n_jobs": 1}, rows, outcomes.visit("yes", site="north", x=None), ["no"])


def _events():
    """Two markers, competing causes, and a treatment."""
    visits = survival.Cohort(50).table.rename(columns={"year": "week", "age": "x", "score": "y"})
    description = survival.ROLES | {"target": "y", "time": "week", "treatment": "drug"}
    new_visit = {"id": "late", "week": 0, "x": 60, "drug": 1, "y": 10.5, "end": 1, "status": "alive"}
    return Study(description, _LINEAR_MIXED, records(visits), new_visit, [11])


STUDIES = {
    "binary": _parallel_trial(),
    "count": _outcome("count", {"mean_learner": "linear", "n_jobs": 1}, 4, threshold=2),
    "ordinal": _outcome("ordinal", _LINEAR_MIXED, "mild", threshold="mild"),
    "censored": _outcome("censored", _LINEAR_MIXED, "<0.75", threshold=3),
    "groups": _groups(),
    "events": _events(),
}

# Only the service keeps how a file was laid out, so this one is not among `STUDIES`.
WIDE_SPEC = {
    "target": "weight",
    "cluster": "infant",
    "time": "visit",
    "params": trial.LINEAR,
    "read_options": {
        "wide": {"kg_0": "Birth", "kg_4": "Week 4", "kg_8": "Week 8"},
        "times": {"Birth": 0},
        "where": {"ward": "A"},
        "missing": [-99],
    },
}
WIDE_ROWS = [
    dict(zip(("infant", "ward", "feed", "kg_0", "kg_4", "kg_8"), cells, strict=True))
    for cells in [
        ("A", "A", "60 ml", 3.1, 3.9, 4.5),
        ("B", "A", "75 ml", 3.6, 4.3, 5.2),
        ("C", "A", "70 ml", 2.8, -99, 4.2),
        ("D", "A", "60 ml", 3.4, 4.3, 4.9),
        ("E", "A", "65 ml", 3.9, 4.5, 5.5),
        ("F", "A", "80 ml", 3.0, 3.8, 4.3),
        ("G", "B", "55 ml", 2.1, 2.9, 3.6),
    ]
]
