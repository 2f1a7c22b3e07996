"""The model file: a zip archive of one JSON document and plain NumPy arrays. Nothing in it is ever unpickled.

A later format may add to it. Every format that was released must stay readable.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import ModelFileError
from gbmixed_core.mixed.families import family_of
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.forest import Forest
from gbmixed_core.mixed.learners.terms import Terms
from gbmixed_core.mixed.likelihood import CUTPOINTS, GROUPS, MEAN, CovarianceStructure
from gbmixed_core.tables import Column, Description, Rows, Schema, Target

from .effect import EffectPosterior
from .forecaster import Correction, CovariateDynamics, FollowUp, Forecaster, SizeDynamics
from .model import MixedModel
from .redaction import without_exact_values
from .report import Report
from .scaling import Scaling, Slope

FORMAT_VERSION = 3
_UPGRADED_OUTLIER_LIMIT = 20.0  # wider than a new fit's, so that next to no training row is beyond it
_DOCUMENT = "gbmixed.json"
_EFFECT_ARRAYS = ("arms", "covariance_root", "draws", "n_clusters")
_ZIP_SIGNATURE = b"PK\x03\x04"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


class Attachment(NamedTuple):
    """What the estimator keeps beside its model: its parameters and its clusters' histories."""

    fields: dict[str, Any]
    arrays: dict[str, np.ndarray]


def dump_model(model: MixedModel, attachment: Attachment | None = None) -> bytes:
    arrays = {f"errors/{status}": residuals for status, residuals in model.conformal_residuals.items()}
    groups = {**model.functions, "propensity": model.propensity}
    for group, functions in groups.items():
        for k, function in enumerate(functions):
            parts = {**function.terms._asdict(), **function.forest._asdict(), "usage": function.usage}
            arrays |= {f"{group}/{k}/{name}": array for name, array in parts.items()}
    if model.effect:
        parts = {name: getattr(model.effect, name) for name in _EFFECT_ARRAYS} | model.effect.terms._asdict()
        if model.effect.assigned_by is not None:
            parts["assigned_by"] = np.array(model.effect.assigned_by)
        arrays |= {f"effect/{name}": array for name, array in parts.items()}
    if model.forecaster:
        for part, fields in model.forecaster._asdict().items():
            named = fields._asdict() if fields else {}
            arrays |= {f"forecaster/{part}/{name}": np.asarray(value) for name, value in named.items()}
    if attachment:
        arrays |= {f"attachment/{name}": array for name, array in attachment.arrays.items()}
    document = {
        "format_version": FORMAT_VERSION,
        "schema": asdict(model.schema),
        "scaling": asdict(model.scaling),
        **model.structure.stored_fields(),
        "constants": {
            group: [function.constant for function in functions] for group, functions in groups.items()
        },
        "report": asdict(model.report),
        "trace": model.trace,
        "outlier_limit": model.outlier_limit,
        "attachment": attachment.fields if attachment else None,
        "arrays": sorted(arrays),  # some are optional, so one that was lost would not otherwise be missed
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        _write(archive, _DOCUMENT, json.dumps(document).encode())
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            _write(archive, f"{name}.npy", content.getvalue())
    return file.getvalue()


def _write(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    """Without a date, so that the same model gives the same bytes."""
    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def no_history(schema: Schema) -> tuple[Rows, Target]:
    return Rows([], np.zeros(0, np.intp), np.zeros((len(schema.columns), 0))), Target.exact(np.zeros(0))


def load_model(file: bytes, history: Callable[[Schema], tuple[Rows, Target]] = no_history) -> MixedModel:
    """`history` codes the model's visits, by which an earlier format's exact values are judged."""
    with _opened(file) as (archive, document):
        schema, scaling = _schema(document["schema"]), _scaling(document["scaling"])
        functions = {
            group: _functions(archive, group, constants, schema)
            for group, constants in document["constants"].items()
        }
        propensity = functions.pop("propensity")
        sizes = {component: len(each) for component, each in functions.items()}
        structure = CovarianceStructure.from_stored(document, sizes, scaling.n_effects)
        expected = {MEAN: 1} | {name: term.n_parameters for name, term in structure.terms.items()}
        n_gaps = max(len(schema.target_levels.levels) - 2, 0)
        if (
            sizes != expected
            or sizes.get(CUTPOINTS, 0) != n_gaps
            or sizes.get(GROUPS, 0) != len(schema.groups)
        ):
            raise ValueError("the number of functions")
        model = MixedModel(
            schema=schema,
            family=family_of(schema.description),
            scaling=scaling,
            structure=structure,
            functions=functions,
            report=Report(**document["report"]),
            trace=document["trace"],
            conformal_residuals=_arrays(archive, "errors/"),
            propensity=propensity,
            effect=_effect(archive, schema),
            forecaster=_forecaster(archive, schema),
            outlier_limit=document.get("outlier_limit", _UPGRADED_OUTLIER_LIMIT),
        )
    return model if document["format_version"] >= 3 else without_exact_values(model, *history(schema))


def load_attachment(file: bytes) -> Attachment | None:
    with _opened(file) as (archive, document):
        fields = document["attachment"]
        return None if fields is None else Attachment(fields, _arrays(archive, "attachment/"))


def _schema(stored: dict[str, Any]) -> Schema:
    columns = tuple(Column(**column | {"levels": tuple(column["levels"])}) for column in stored["columns"])
    facts = tuple(stored.get("facts", ()))  # format 1 has none
    return Schema(Description(**stored["description"]), columns, stored["target"], facts)


def _scaling(stored: dict[str, Any]) -> Scaling:
    slopes = tuple(Slope(*slope) for slope in stored["slopes"])
    return Scaling(stored["centre"], stored["scale"], slopes, stored.get("usual_weight", 1.0))


def _functions(
    archive: zipfile.ZipFile, group: str, constants: Sequence[float], schema: Schema
) -> list[Function]:
    functions = []
    for k, constant in enumerate(constants):
        arrays = _arrays(archive, f"{group}/{k}/")
        terms = Terms(*(arrays[name] for name in Terms._fields))
        forest = Forest(*(arrays[name] for name in Forest._fields))
        if not (terms.is_sound(len(schema.columns)) and forest.is_sound(schema.n_levels)):
            raise ValueError(f"an index in {group}")
        functions.append(Function(float(constant), terms, forest, arrays["usage"]))
    return functions


def _effect(archive: zipfile.ZipFile, schema: Schema) -> EffectPosterior | None:
    if not (arrays := _arrays(archive, "effect/")):  # as in format 1
        return None
    terms = Terms(*(arrays[name] for name in Terms._fields))
    assigned_by = int(arrays["assigned_by"]) if "assigned_by" in arrays else None
    effect = EffectPosterior(
        terms, **{name: arrays[name] for name in _EFFECT_ARRAYS}, assigned_by=assigned_by
    )
    if not effect.is_sound(schema):
        raise ValueError("an index in the effect")
    return effect


def _forecaster(archive: zipfile.ZipFile, schema: Schema) -> Forecaster | None:
    def part(name: str, kind: Callable[..., Any]) -> Any:
        arrays = _arrays(archive, f"forecaster/{name}/")
        fields = {field: array if array.ndim else array.item() for field, array in arrays.items()}
        return kind(**fields) if fields else None

    if (covariates := part("covariates", CovariateDynamics)) is None:  # as in format 1
        return None
    forecaster = Forecaster(
        covariates,
        part("follow_up", FollowUp),
        part("observed", Correction),
        part("new", Correction),
        part("size", SizeDynamics),
    )
    if not forecaster.is_sound(len(schema.columns)):
        raise ValueError("an index in the forecaster")
    return forecaster


def _arrays(archive: zipfile.ZipFile, folder: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(folder).removesuffix(".npy"): np.load(
            io.BytesIO(archive.read(name)), allow_pickle=False
        )
        for name in archive.namelist()
        if name.startswith(folder)
    }


@contextmanager
def _opened(file: bytes) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    foreign = ModelFileError("This is not a GBMixed model file. Give a file from save() or from an export.")
    if not _ZIP_SIGNATURE.startswith(file[: len(_ZIP_SIGNATURE)]):  # a shorter file may be a truncated one
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(file)) as archive:
            if _DOCUMENT not in archive.namelist():
                raise foreign
            document = json.loads(archive.read(_DOCUMENT))
            if document["format_version"] > FORMAT_VERSION:
                raise ModelFileError(
                    f"The model file has format {document['format_version']}, which is newer than this "
                    f"release's {FORMAT_VERSION}. Upgrade GBMixed to open it."
                )
            if lost := {f"{name}.npy" for name in document.get("arrays", ())} - set(archive.namelist()):
                raise KeyError(min(lost))
            yield archive, document
    except ModelFileError:
        raise
    except (*_DAMAGE, LookupError, TypeError, ValueError) as error:
        detail = f"The model file is truncated or damaged ({error}). Copy or export it again."
        raise ModelFileError(detail) from error
