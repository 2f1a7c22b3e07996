"""Stored models: looking at them, choosing their version, and removing them."""

from dataclasses import asdict
from datetime import UTC, datetime

from app.db import models, versions
from app.db.database import Connection, Record
from app.services import housekeeping
from app.services.context import Answer, Caller, Service
from app.services.refresh import refresh_states
from app.services.served import require_model, require_ready
from gbmixed_core.tables import Description

_REPORTED = ("n_rows", "n_clusters", "log_likelihood", "chosen", "follow_up", "tuning", "warnings")


def get(service: Service, name: str) -> Answer:
    with service.database.read() as connection:
        return show(connection, name)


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
    with service.database.read() as connection:
        served = service.cache.get(connection, require_model(connection, name), number)
    refresh_states(service.database, served)  # so that predictions are as quick after the switch as before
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
    service.long_histories.forget_model(model.id)
    for job_id in running:
        service.queue.cancel(job_id)
    housekeeping.purge(service.database, model.id)


def show(connection: Connection, name: str) -> Answer:
    """The model as `GET /models/{name}` gives it."""
    return _show_model(connection, require_model(connection, name))


def _show_model(connection: Connection, model: Record) -> Answer:
    definition = model.definition
    all_versions = versions.of_model(connection, model.id)
    newest = all_versions[-1]
    reports = {version.number: version.report for version in all_versions}
    report: Answer = reports.get(model.active_version, {})  # empty until a version is ready
    columns = report.get("columns", definition["columns"])
    warnings = report.get("warnings", definition.get("row_warnings", []))
    description = Description(**definition["description"])  # an earlier release stored fewer fields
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
        "description": {"target": definition["target"], **asdict(description)},
        "columns": columns,
        "arms": next((column["levels"] for column in columns if column["name"] == description.treatment), []),
        "readings": definition["readings"],
        "validation": _validation(report),
        "follow_up": report.get("follow_up"),
        "warnings": list(dict.fromkeys([*definition["warnings"], *warnings])),
        "versions": [_show_version(version) for version in all_versions],
    }


def _show_version(version: Record) -> Answer:
    report = version.report if version.status == "ready" else {"warnings": []}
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
        "validation": _validation(report),
    }


def _validation(report: Answer) -> Answer | None:
    """The report's validation figures, with a null `forecast` where release 1.0 stored none."""
    validation: Answer | None = report.get("validation")
    return validation and validation | {"forecast": validation.get("forecast")}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
