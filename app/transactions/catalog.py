"""Stored models: looking at them, choosing their version, and removing them."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import NamedTuple

from app.db import models, versions
from app.db.database import Connection, Record
from app.errors import NotFoundError
from app.store import housekeeping
from app.store.definition import Definition, shown_columns
from app.store.refresh import refresh_states
from app.store.served import require_model, require_ready
from app.transactions.context import Answer, Caller, Service
from gbmixed_core.findings import note

_REPORTED = ("n_rows", "n_clusters", "log_likelihood", "chosen", "validation", "follow_up", "tuning")


def get(service: Service, name: str) -> Answer:
    with service.database.read() as connection:
        return show(connection, name)


def n_posted(service: Service, name: str) -> int:
    """How many observations the history has gained since its oldest version was trained, at the most."""
    with service.database.read() as connection:
        model = require_model(connection, name)
        trained = [
            version.report["n_rows"] for version in versions.of_model(connection, model.id) if version.report
        ]
    return int(model.last_observation - min(trained, default=model.last_observation))


class ModelStatus(NamedTuple):
    model_id: int  # a name may pass to a new model during the wait
    is_fitting: bool
    shown: Answer


def status(service: Service, name: str, model_id: int | None = None) -> ModelStatus:
    """The model as it is now. With `model_id`, a later model of the same name counts as a deletion."""
    with service.database.read() as connection:
        model = require_model(connection, name)
        if model_id not in (None, model.id):
            raise deleted(name)
        shown = show(connection, name)
    return ModelStatus(model.id, shown["versions"][-1]["status"] in versions.UNFINISHED, shown)


def no_longer_fitting(service: Service, model_ids: set[int]) -> dict[int, Answer | None]:
    """Those of the models whose fit has ended, as they are shown. A deleted one is None."""
    ended: dict[int, Answer | None] = {}
    with service.database.read() as connection:
        for model_id in model_ids - versions.models_being_fitted(connection):
            model = models.by_id(connection, model_id)
            ended[model_id] = show(connection, model.name) if model and model.name else None
    return ended


def deleted(name: str) -> NotFoundError:
    return NotFoundError(f"Model {name!r} was deleted during the wait. GET /models lists the others.")


def page(service: Service, limit: int, offset: int) -> Answer:
    with service.database.read() as connection:
        found, total = models.page(connection, limit, offset)
        items = [_show_model(connection, model) for model in found]
    return {"items": items, "total": total, "limit": limit, "offset": offset}


def export(service: Service, name: str, number: int | None) -> tuple[int, bytes | None]:
    with service.database.read() as connection:
        version = require_ready(connection, require_model(connection, name), number)
        return version.number, versions.file(connection, version.job_id)


def activate(service: Service, caller: Caller, name: str, number: int) -> Answer:
    refresh_states(service.database, service.served(name, number))  # so that predictions stay as quick
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        require_ready(connection, model, number)
        models.update(connection, model.id, active_version=number)
        caller.record(connection, "activate_version", name, version=number, previous=model.active_version)
        return show(connection, name)


def delete(service: Service, caller: Caller, name: str) -> None:
    with service.database.write() as connection:
        model = require_model(connection, name, lock=True)
        jobs = [version.job_id for version in versions.of_model(connection, model.id)]
        running = [job_id for job_id in jobs if versions.finish(connection, job_id, "cancelled")]
        models.update(connection, model.id, name=None, touched_at=models.MARKED_FOR_PURGE)
        caller.record(connection, "delete_model", name, n_observations=model.n_observations)
    for job_id in running:
        service.queue.cancel(job_id)
    housekeeping.purge(service.database, model.id)


def show(connection: Connection, name: str) -> Answer:
    """The model as `GET /models/{name}` gives it."""
    return _show_model(connection, require_model(connection, name))


def _show_model(connection: Connection, model: Record) -> Answer:
    definition = Definition.from_json(model.definition)
    all_versions = versions.of_model(connection, model.id)
    newest = all_versions[-1]
    reports = {version.number: version.report for version in all_versions}
    report: Answer = reports.get(model.active_version, {})  # empty until a version is ready
    columns = report.get("columns") or shown_columns(map(definition.columns.__getitem__, definition.inputs))
    of_fit = report.get("findings", [finding.to_json() for finding in definition.row_findings])
    description = definition.description
    return {
        "name": model.name,
        "note": model.note,
        "status": "ready" if model.active_version else newest.status,
        "progress": newest.progress if newest.status in versions.UNFINISHED or not report else 1.0,
        "stage": newest.stage,
        "error": None if model.active_version else newest.error,
        "active_version": model.active_version,
        "created_at": timestamp(model.created_at),
        "n_observations": model.n_observations,
        "n_clusters": model.n_clusters,
        "description": {
            "target": definition.outcomes[0],
            **asdict(description),
            **report.get("description", {}),
        },
        "columns": columns,
        "arms": next((column["levels"] for column in columns if column["name"] == description.treatment), []),
        "readings": definition.readings(),
        "validation": report.get("validation"),
        "follow_up": report.get("follow_up"),
        **_once_each([*(finding.to_json() for finding in definition.findings), *of_fit]),
        "versions": [_show_version(version) for version in all_versions],
    }


def _show_version(version: Record) -> Answer:
    report = version.report if version.status == "ready" else {}
    comparison = version.comparison or {} if report else {}
    reason = comparison.get("reason")
    held_back = [note("held_back", "{reason}", reason=reason).to_json()] if reason else []
    return {
        "version": version.number,
        "status": version.status,
        "progress": version.progress,
        "stage": version.stage,
        "error": version.error,
        "params": version.params,
        "created_at": timestamp(version.created_at),
        "finished_at": version.finished_at and timestamp(version.finished_at),
        **{field: report.get(field) for field in _REPORTED},
        "comparison": comparison.get("scores"),
        "held_back": reason,
        **_once_each([*held_back, *report.get("findings", [])]),
    }


def _once_each(findings: list[Answer]) -> Answer:
    by_detail = {finding["detail"]: finding for finding in findings}
    return {"warnings": list(by_detail), "findings": list(by_detail.values())}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
