"""Model files of formats 1 to 3, brought up to date as they are opened. No other code knows a model's age.

Each had one outcome, no range of the target, no variance for a missing feature, no rate of visits, and
warnings in place of findings. Format 1 had no forecaster and no table of variances. Formats 1 and 2 could
hold a cluster's exact value, as the end of a range or quoted in a warning.
"""

import re
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.forecasting.learning import gaps_of, with_visit_rate
from gbmixed_core.mixed.fitted import MixedModel, variance_table
from gbmixed_core.mixed.inference import counted_history, doubtful_visits
from gbmixed_core.tables import (
    Column,
    History,
    Rows,
    Schema,
    Target,
    group_rows,
    label,
    rounded_range,
    ties_in,
    whole_histories,
    with_constants,
    with_kept_arms,
)
from gbmixed_core.tables.privacy import with_rounded_range, with_target_range
from gbmixed_core.tables.values import as_number

from .model import Model

Arrays = dict[str, np.ndarray]

_OUTLIER_LIMIT = 20.0  # wider than a new fit's, so that next to no training row is beyond it
_MADE_UP_ROWS = 500
# Where the warnings of formats 1 and 2 quoted cells. Each group is a quotation.
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMBERS = r"(?:values such as )?[-\d](?:[-+.\de]|, | and )*"
_QUOTATIONS = (
    rf" holds ({_NUMBERS}) in .*, while its other values run from (\S+ to \S+)\.",
    rf" holds ({_NUMBERS}) in .*, far from what its other rows show \((.*?)\)",
    r" is far outside its training range, (\S+ to \S+), in ",
    rf", ({_TEXT}) was read as the category ({_TEXT})",
    rf", ({_TEXT}) and ({_TEXT}) were read as one level",
    rf" has the categories ({_TEXT}) and ({_TEXT})",
    r" holds different measurements, (.*), which would share",
    r" as a spreadsheet does: (\S+ to \S+)\. .* they are (\S+ to \S+)\.",
    rf"If letters look wrong, as in ({_TEXT})",
)
_NO_FORECASTER = (
    "This model was trained by an earlier release, so its forecast takes the latest covariates as known and "
    "has learned nothing from past errors. Its intervals may be too narrow: retrain it."
)
_VARIANCES_FROM_HISTORY = (
    "This model was trained by an earlier release, so its variance components are averaged over its "
    "histories, and a linear mean has no coefficients: retrain it."
)
_NO_VARIANCES = (
    "This model was trained by an earlier release and has no histories, so its variance components are not "
    "known: retrain it."
)


def in_current_layout(stored: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The document and the arrays, rearranged as the current format has them."""
    schema, report, attachment = stored["schema"], dict(stored["report"]), stored["attachment"]
    taken, named = {column["name"] for column in schema["columns"]}, report.pop("target_name", None)
    target = named if named and named not in taken else schema["target"]
    while target in taken:
        target += "_"
    levels = tuple(str(label(level)) for level in schema["description"].get("levels") or ())
    outcome = {"outlier_limit": _OUTLIER_LIMIT, "events_per_count": 1} | stored
    outcome["schema"] = {
        "description": {"family": "gaussian"} | schema["description"],
        "columns": list(map(_with_spelling, schema["columns"])),
        "target_column": asdict(Column(target, "category" if levels else "number", levels)),
        "facts": schema.get("facts", ()),
        "first_visit": None,
        "constants": (),
        "ending": (),
    }
    report["findings"] = [as_finding(warning).to_json() for warning in report.pop("warnings")]
    report["caveats"] = {"effects": [as_finding(one).to_json() for one in report.pop("effect_warnings", ())]}
    report["validation"] = report["validation"] and {"forecast": None} | report["validation"]
    moved = {
        name if name.startswith("attachment/") else f"outcomes/0/{name}": one for name, one in arrays.items()
    }
    if attachment:
        attachment = {"levels": ()} | attachment
        y = moved.pop("attachment/y")
        censoring = moved.get("attachment/censoring", np.zeros(len(y), np.int8))
        moved |= {"attachment/0/values": y, "attachment/0/censoring": censoring}
    # An estimator numbers its observations from 1, and the fit's came first.
    outcomes = [outcome | {"report": report}]
    return {
        "outcomes": outcomes,
        "event": None,
        "last_observation": report["n_rows"],
        "attachment": attachment,
    }, moved


def _with_spelling(column: dict[str, Any]) -> dict[str, Any]:
    """With what the levels or the range show of how the cells were written, which was not recorded."""
    levels = column["levels"]
    are_numbers = bool(levels) and all(label(as_number(level)) == level for level in levels)
    is_binary = set(levels) <= {"0", "1"} if levels else (column["low"], column["high"]) == (0, 1)
    is_boolean = bool(levels) and set(levels) <= {"false", "true"}
    return column | {"decimal": "." if are_numbers else None, "binary": is_binary, "is_boolean": is_boolean}


def as_finding(warning: str) -> Finding:
    """A warning that an earlier release stored, with "…" for each cell that it quoted."""
    for found in filter(None, [re.search(pattern, warning) for pattern in _QUOTATIONS]):
        for start, end in reversed(found.regs[1:]):
            warning = f"{warning[:start]}…{warning[end:]}"
    return note("stored_warning", "{text}", text=warning)


def upgraded(model: Model, format_version: int, history: History) -> Model:
    """With what a format lacked worked out from the history, and without what it should not have held."""
    outcome = model.target
    rows, target = history.of(outcome.schema)
    if format_version < 2:
        outcome = _with_variances(outcome, rows, target)
    if format_version < 3:
        outcome = _without_exact_values(outcome, rows, target)
    if format_version < 4 and len(rows):
        values = outcome.schema.decode_target(target.values)
        is_usual = ~doubtful_visits(outcome, rows.x, target.values)
        column = with_target_range(outcome.schema.target_column, values[is_usual], rows.codes[is_usual])
        trained = np.arange(min(model.last_observation, len(rows)))
        column = replace(column, ties=ties_in(outcome.schema, rows.take(trained), target.take(trained)))
        outcome = replace(
            outcome,
            schema=with_constants(replace(with_kept_arms(outcome.schema, rows), target_column=column), rows),
        )
    if format_version < 4:
        x = whole_histories(outcome.schema, rows).x[:, ~doubtful_visits(outcome, rows.x, target.values)]
        x = x if x.size else _spread_over_ranges(outcome.schema)
        without_gaps = [k for k, column in enumerate(outcome.schema.columns) if not column.has_gaps]
        gaps = gaps_of(outcome, x, np.intersect1d(outcome.schema.features, without_gaps))
        outcome = replace(outcome, forecaster=outcome.forecaster._replace(gaps=gaps))
    if follow_up := outcome.follow_up:
        is_scheduled = bool((outcome.report.follow_up or {}).get("visit_times"))
        follow_up = with_visit_rate(follow_up, is_scheduled, group_rows(outcome.schema, rows, target))
        outcome = replace(outcome, forecaster=outcome.forecaster._replace(follow_up=follow_up))
    return Model.of(outcome, last_observation=model.last_observation)


def _spread_over_ranges(schema: Schema) -> np.ndarray:
    """x for a model that has no history: each column is even over its levels, or over its range."""
    shares = np.random.default_rng(0).random((len(schema.columns), _MADE_UP_ROWS))
    for values, column in zip(shares, schema.columns, strict=True):
        low, high = (column.low or 0.0), (column.high or 0.0)
        values[:] = np.floor(values * len(column.levels)) if column.levels else low + values * (high - low)
    return shares


def _with_variances(model: MixedModel, rows: Rows, target: Target) -> MixedModel:
    variances = variance_table(model, counted_history(model, rows, target)) if len(rows) else {}
    caveats = {
        "forecasts": [note("earlier_release", _NO_FORECASTER)],
        "summary": [note("earlier_release", _VARIANCES_FROM_HISTORY if variances else _NO_VARIANCES)],
    }
    return replace(model, report=replace(model.report, caveats=caveats, **variances))


def _without_exact_values(model: MixedModel, rows: Rows, target: Target) -> MixedModel:
    """An end of a range stays exact only if many clusters have it. Knots stay: the numbers rest on them."""
    schema, report, forecaster = model.schema, model.report, model.forecaster
    columns = tuple(
        with_rounded_range(column, values, rows.codes, is_time=column.name == schema.description.time)
        for column, values in zip(schema.columns, rows.x, strict=True)
    )
    if (follow_up := forecaster.follow_up) and report.follow_up and schema.time is not None:
        lowest, highest = rounded_range(follow_up.lowest_y, follow_up.highest_y, target.values, rows.codes)
        forecaster = forecaster._replace(follow_up=follow_up._replace(lowest_y=lowest, highest_y=highest))
        time = columns[schema.time]
        report = replace(report, follow_up=report.follow_up | {"end": time.decode(time.high or 0.0)})
    return replace(model, schema=replace(schema, columns=columns), report=report, forecaster=forecaster)
