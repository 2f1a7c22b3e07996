"""The model file: a zip archive of one JSON document and plain NumPy arrays. Nothing in it is ever unpickled.

This reads and writes the current format. `upgrade.py` brings every earlier one to it.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import ModelFileError
from gbmixed_core.events import EventModel, Hazard, Predictors
from gbmixed_core.mixed.families import family_of
from gbmixed_core.mixed.fitted import (
    Calibration,
    Correction,
    Courses,
    CovariateDynamics,
    EffectPosterior,
    FollowUp,
    Forecaster,
    Gaps,
    MixedModel,
    Report,
    Scaling,
    SizeDynamics,
    Slope,
)
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.forest import Forest
from gbmixed_core.mixed.learners.terms import Terms
from gbmixed_core.mixed.likelihood import CUTPOINTS, GROUPS, MEAN, CovarianceStructure
from gbmixed_core.tables import Column, Description, History, Rows, Schema, Target

from .model import Model
from .upgrade import Arrays, in_current_layout, upgraded

FORMAT_VERSION = 4
_DOCUMENT = "gbmixed.json"
_EFFECT_ARRAYS = ("arms", "covariance_root", "draws", "n_clusters")
# The fields of a `Forecaster` that are named tuples of arrays. Each other is one array.
_FORECASTER_PARTS = {
    "covariates": CovariateDynamics,
    "follow_up": FollowUp,
    "observed": Correction,
    "new": Correction,
    "size": SizeDynamics,
    "gaps": Gaps,
    "calibration_observed": Calibration,
    "calibration_new": Calibration,
    "courses": Courses,
}
_HAZARDS, _HAZARD_ARRAYS = ("observed", "new", "of_arms"), ("cuts", "coefficients", "covariances")
_ZIP_SIGNATURE = b"PK\x03\x04"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


class Attachment(NamedTuple):
    """What the estimator keeps beside its model."""

    parameters: Mapping[str, Any]
    history: History


def dump_model(model: Model, attachment: Attachment | None = None) -> bytes:
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "outcomes": list(map(_outcome_fields, model.outcomes.values())),
        "event": model.event and _event_fields(model.event),
        "last_observation": model.last_observation,
        "attachment": None,
    }
    arrays = _into("event", _event_arrays(model.event)) if model.event else {}
    for k, outcome in enumerate(model.outcomes.values()):
        arrays |= _into(f"outcomes/{k}", _outcome_arrays(outcome))
    if attachment:
        rows, targets, ends, _ = attachment.history
        levels = list(rows.level_names.items())
        clusters = list(rows.names)
        document["attachment"] = {"parameters": attachment.parameters, "clusters": clusters, "levels": levels}
        arrays |= _into(
            "attachment", {"codes": rows.codes, "x": rows.x} | ({} if ends is None else {"ends": ends})
        )
        for k, name in enumerate(model.outcomes):
            arrays |= _into(f"attachment/{k}", targets[name]._asdict())
    # Some are optional, so one that was lost would not otherwise be missed.
    document["arrays"] = sorted(arrays)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        _write(archive, _DOCUMENT, json.dumps(document).encode())
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            _write(archive, f"{name}.npy", content.getvalue())
    return file.getvalue()


def _outcome_fields(outcome: MixedModel) -> dict[str, Any]:
    functions = {**outcome.functions, "propensity": outcome.propensity}
    return {
        "schema": asdict(outcome.schema),
        "scaling": asdict(outcome.scaling),
        **outcome.structure.stored_fields(),
        "constants": {name: [function.constant for function in each] for name, each in functions.items()},
        "report": outcome.report.to_json(),
        "trace": outcome.trace,
        "outlier_limit": outcome.outlier_limit,
        "events_per_count": getattr(outcome.family, "events_per_count", 1),
    }


def _outcome_arrays(outcome: MixedModel) -> Arrays:
    arrays = _into("errors", outcome.conformal_residuals)
    for name, functions in {**outcome.functions, "propensity": outcome.propensity}.items():
        for k, function in enumerate(functions):
            arrays |= _into(f"{name}/{k}", _function_arrays(function))
    if effect := outcome.effect:
        own = {name: getattr(effect, name) for name in _EFFECT_ARRAYS}
        arrays |= _into("effect", own | effect.terms._asdict())
        if effect.assigned_by is not None:
            arrays["effect/assigned_by"] = np.array(effect.assigned_by)
    for name, part in outcome.forecaster._asdict().items():
        if name in _FORECASTER_PARTS:
            arrays |= _into(f"forecaster/{name}", part._asdict() if part else {})
        else:
            arrays[f"forecaster/{name}"] = part
    return arrays


def _function_arrays(function: Function) -> Arrays:
    return {**function.terms._asdict(), **function.forest._asdict(), "usage": function.usage}


def _event_fields(event: EventModel) -> dict[str, Any]:
    return {"usual_entry": event.usual_entry, "report": event.report, "n_forests": len(event.observed.trees)}


def _event_arrays(event: EventModel) -> Arrays:
    arrays = _into("predictors", event.predictors._asdict())
    for name in _HAZARDS:
        if hazard := getattr(event, name):
            arrays |= _into(name, {field: getattr(hazard, field) for field in _HAZARD_ARRAYS})
    for k, trees in enumerate(event.observed.trees):
        arrays |= _into(f"trees/{k}", _function_arrays(trees))
    return arrays


def _write(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    """Without a date, so that the same model gives the same bytes."""
    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _into(folder: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{folder}/{name}": np.asarray(array) for name, array in arrays.items()}


def _within(folder: str, arrays: Arrays) -> Arrays:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _fields_within(folder: str, arrays: Arrays) -> dict[str, Any]:
    """Those of a named tuple, whose numbers were stored as arrays."""
    return {field: one if one.ndim else one.item() for field, one in _within(folder, arrays).items()}


def _no_history(model: Model) -> History:
    return model.empty_history


def load_model(file: bytes, history: Callable[[Model], History] = _no_history) -> Model:
    """`history` codes the model's visits, which the upgrade of an earlier format goes by."""
    return open_file(file, history)[0]


def open_file(
    file: bytes, history: Callable[[Model], History] = _no_history
) -> tuple[Model, Attachment | None]:
    try:
        stored, arrays = _unzipped(file)
        is_current = stored["format_version"] == FORMAT_VERSION
        document, arrays = (stored, arrays) if is_current else in_current_layout(stored, arrays)
        described = enumerate(document["outcomes"])
        outcomes = [_outcome(each, _within(f"outcomes/{k}", arrays)) for k, each in described]
        event = document["event"] and _event(document["event"], _within("event", arrays))
        model = Model.of(*outcomes, last_observation=document["last_observation"], event=event)
        attached = document["attachment"]
        attachment = attached and _attachment(model, attached, _within("attachment", arrays))
    except ModelFileError:
        raise
    except _DAMAGE as error:
        detail = f"The model file is truncated or damaged ({error}). Copy or export it again."
        raise ModelFileError(detail) from error
    if not is_current:
        observed = attachment.history if attachment else history(model)
        model = upgraded(model, stored["format_version"], observed)
    return model, attachment


def _unzipped(file: bytes) -> tuple[dict[str, Any], Arrays]:
    foreign = ModelFileError("This is not a GBMixed model file. Give a file from save() or from an export.")
    if not _ZIP_SIGNATURE.startswith(file[: len(_ZIP_SIGNATURE)]):  # a shorter file may be a truncated one
        raise foreign
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        if _DOCUMENT not in archive.namelist():
            raise foreign
        document = json.loads(archive.read(_DOCUMENT))
        if document["format_version"] > FORMAT_VERSION:
            raise ModelFileError(
                f"The model file has format {document['format_version']}, which is newer than this "
                f"release's {FORMAT_VERSION}. Upgrade GBMixed to open it."
            )
        present = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        return document, {
            name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            for name in document.get("arrays", present)
        }


def _outcome(stored: dict[str, Any], arrays: Arrays) -> MixedModel:
    schema = Schema(
        Description(**stored["schema"]["description"]),
        tuple(map(Column.from_json, stored["schema"]["columns"])),
        Column.from_json(stored["schema"]["target_column"]),
        tuple(stored["schema"]["facts"]),
        stored["schema"]["first_visit"],
        tuple(stored["schema"]["constants"]),
        tuple(map(Column.from_json, stored["schema"]["ending"])),
    )
    slopes = tuple(Slope(*one) for one in stored["scaling"]["slopes"])
    scaling = Scaling(**stored["scaling"] | {"slopes": slopes})
    functions = {
        name: [
            _function(constant, _within(f"{name}/{k}", arrays), schema.n_levels)
            for k, constant in enumerate(constants)
        ]
        for name, constants in stored["constants"].items()
    }
    propensity = functions.pop("propensity")
    sizes = {component: len(each) for component, each in functions.items()}
    structure = CovarianceStructure.from_stored(stored, sizes, scaling.n_effects)
    expected = {MEAN: 1} | {name: term.n_parameters for name, term in structure.terms.items()}
    n_gaps = max(len(schema.target_column.levels) - 2, 0)
    if sizes != expected or sizes.get(CUTPOINTS, 0) != n_gaps or sizes.get(GROUPS, 0) != len(schema.groups):
        raise ValueError("the number of functions")
    return MixedModel(
        schema=schema,
        family=family_of(schema.description, stored["events_per_count"]),
        scaling=scaling,
        structure=structure,
        functions=functions,
        report=Report.from_json(stored["report"]),
        trace=stored["trace"],
        conformal_residuals=_within("errors", arrays),
        propensity=propensity,
        effect=_effect(_within("effect", arrays), schema),
        forecaster=_forecaster(_within("forecaster", arrays), schema),
        outlier_limit=stored["outlier_limit"],
    )


def _function(constant: float, arrays: Arrays, n_levels: np.ndarray) -> Function:
    terms = Terms(*(arrays[name] for name in Terms._fields))
    forest = Forest(*(arrays[name] for name in Forest._fields))
    if not (terms.is_sound(len(n_levels)) and forest.is_sound(n_levels)):
        raise ValueError("an index in a function")
    return Function(float(constant), terms, forest, arrays["usage"])


def _effect(arrays: Arrays, schema: Schema) -> EffectPosterior | None:
    if not arrays:
        return None
    terms = Terms(*(arrays[name] for name in Terms._fields))
    assigned_by = int(arrays["assigned_by"]) if "assigned_by" in arrays else None
    effect = EffectPosterior(
        terms, **{name: arrays[name] for name in _EFFECT_ARRAYS}, assigned_by=assigned_by
    )
    if not effect.is_sound(schema):
        raise ValueError("an index in the effect")
    return effect


def _forecaster(arrays: Arrays, schema: Schema) -> Forecaster:
    parts: dict[str, Any] = {name: arrays[name] for name in Forecaster._fields if name in arrays}
    for name, kind in _FORECASTER_PARTS.items():
        if fields := _fields_within(name, arrays):
            parts[name] = kind(**fields)
    forecaster = Forecaster(**parts)
    if not forecaster.is_sound(len(schema.columns)):
        raise ValueError("an index in the forecaster")
    return forecaster


def _event(stored: dict[str, Any], arrays: Arrays) -> EventModel:
    predictors = Predictors(**_fields_within("predictors", arrays))
    n_levels = np.zeros(len(predictors.sources), np.int64)
    trees = tuple(_function(0.0, _within(f"trees/{k}", arrays), n_levels) for k in range(stored["n_forests"]))
    observed, new, of_arms = (_fields_within(name, arrays) for name in _HAZARDS)
    hazards = Hazard(**observed, trees=trees), Hazard(**new), Hazard(**of_arms) if of_arms else None
    return EventModel(predictors, *hazards, stored["usual_entry"], stored["report"])


def _attachment(model: Model, fields: dict[str, Any], arrays: Arrays) -> Attachment:
    rows = Rows(fields["clusters"], arrays["codes"], arrays["x"], dict(fields["levels"]))
    targets = {name: Target(**_within(str(k), arrays)) for k, name in enumerate(model.outcomes)}
    return Attachment(fields["parameters"], History(rows, targets, arrays.get("ends")))
