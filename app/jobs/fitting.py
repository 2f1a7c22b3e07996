"""One fit, from the stored history to a version that is ready. It is safe to run twice, even at once."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

from app.db import models, versions
from app.db.database import Connection, Database, Record
from app.errors import LimitError, NotFoundError, UnavailableError
from app.jobs import attempts, staging
from app.logs import log
from app.settings import Settings
from app.store import redaction, retraining, served
from app.store.definition import Definition, check_levels
from app.store.refresh import refresh_states
from gbmixed_core.errors import GBMixedError
from gbmixed_core.mixed.problem import Params
from gbmixed_core.model import fit_model
from gbmixed_core.questions import settled
from gbmixed_core.tables import TrainingSet

_REPORT_SECONDS, _REPORT_SECONDS_IN_OUTAGE = 0.5, 10.0
_SHARE_OF_FITTING = 0.95  # of the progress bar; the rest is for the clusters' states
_CACHING = "cluster states"  # the last stage
_MOST_CLUSTERS_AWAITED = 20_000  # so many states are cached in about a second


class _EndedError(Exception):
    """The job was cancelled, or another run of it finished first."""


def run_fit(settings: Settings, database: Database, job_id: str) -> None:
    """Ends the job, as ready or as failed, unless the database is unavailable."""
    try:
        if not _is_ready(database, job_id):
            _fit(settings, database, job_id)
            _publish(database, job_id)
        _cache_remaining_states(database, job_id)
    except (_EndedError, NotFoundError):
        pass
    except UnavailableError:
        raise
    except (GBMixedError, LimitError) as error:
        attempts.fail(database, job_id, str(error))
    except MemoryError:
        attempts.fail(
            database, job_id, "The fit ran out of memory. Give the worker more, or use fewer columns."
        )
    except Exception as error:
        log("fit failed", logging.ERROR, error, job=job_id)
        reason = (
            f"The fit failed unexpectedly ({type(error).__name__}). See job {job_id} in the worker's log."
        )
        attempts.fail(database, job_id, reason)


def _fit(settings: Settings, database: Database, job_id: str) -> None:
    """Fit the version and store its file, unless an earlier attempt has stored one."""
    with database.read() as connection:
        model, version = _unfinished(connection, job_id)
        if versions.file(connection, job_id) is not None:
            return
        training = _training_set(connection, model, version.number)
        rival = None if version.activate else staging.active_rival(connection, model, training)
    check_levels(settings, training.schema)
    progress = _Progress(database, job_id)
    fit = fit_model(training, Params(**version.params), progress)
    comparison = rival and staging.comparison(fit, training, rival, version.activate, progress)
    report, file = redaction.as_stored(replace(fit.model, last_observation=model.last_observation))
    with database.write() as connection:
        locked = models.by_id(connection, model.id, lock=True)
        is_going_on = versions.update_unfinished(
            connection, job_id, progress=_SHARE_OF_FITTING, stage=_CACHING
        )
        if locked is None or not is_going_on:
            raise _EndedError
        # The first fit to be stored is the version, so that all cached states belong to one fit.
        if versions.file(connection, job_id) is None:
            versions.add_fit(connection, job_id, report, file)
            versions.update_unfinished(connection, job_id, comparison=comparison)
            if locked.revision != model.revision:  # a cluster that it learned from may have been erased
                redaction.clear_lost_text(connection, locked)


def _training_set(connection: Connection, model: Record, version_number: int) -> TrainingSet:
    """The stored history, checked and coded for a fit.

    Findings name the first version's rows as the upload did, and a later one's by observation id.
    """
    definition = Definition.from_json(model.definition)
    training = retraining.training_set(connection, model, definition)
    if version_number > 1:  # a visit that was posted since the request may have raised a question
        return replace(training, findings=settled(training.findings, {}))
    of_table = [one for one in training.findings if not one.rows and one.kind != "question"]
    return replace(training, findings=[*of_table, *definition.row_findings])


def _is_ready(database: Database, job_id: str) -> bool:
    """Whether the version is already served, as after an attempt that died while caching states."""
    with database.read() as connection:
        version = versions.by_job(connection, job_id)
    return version is not None and version.status == "ready"


def _publish(database: Database, job_id: str) -> None:
    """Make the fitted version ready and, unless it is held back, active.

    Its states are cached first, unless they are many and no other version can answer meanwhile. A request
    then computes the states that it lacks; but with groups it would need them all, so those always wait.
    """
    with database.read() as connection:
        model, version = _unfinished(connection, job_id)
        fitted = served.load(connection, model, version)
    is_urgent = model.active_version is None and model.n_clusters > _MOST_CLUSTERS_AWAITED
    caches_later = is_urgent and not fitted.definition.description.groups
    if not caches_later:
        refresh_states(database, fitted)
    with database.write() as connection:
        models.by_id(connection, fitted.model_id, lock=True)
        if not versions.finish(connection, job_id, "ready", stage=_CACHING if caches_later else None):
            raise _EndedError
        if not (version.comparison and version.comparison["reason"]):
            models.update(connection, fitted.model_id, active_version=fitted.version)


def _cache_remaining_states(database: Database, job_id: str) -> None:
    """Cache the states that `_publish` put off, or that a visit outdated meanwhile, and end the job."""
    with database.read() as connection:
        fitted = served.load(connection, *_model_and_version(connection, job_id))
    refresh_states(database, fitted)
    with database.write() as connection:
        versions.update_caching(connection, job_id, stage=None)


def _unfinished(connection: Connection, job_id: str) -> tuple[Record, Record]:
    model, version = _model_and_version(connection, job_id)
    if version.status not in versions.UNFINISHED:
        raise _EndedError
    return model, version


def _model_and_version(connection: Connection, job_id: str) -> tuple[Record, Record]:
    version = versions.by_job(connection, job_id)
    model = models.by_id(connection, version.model_id) if version else None
    if version is None or model is None:
        raise _EndedError
    return model, version


class _Progress:
    """The engine's callback. It stores the progress now and then, and stops a fit whose job has ended."""

    def __init__(self, database: Database, job_id: str) -> None:
        self._database = database
        self._job_id = job_id
        self._due = 0.0

    def __call__(self, fraction: float, stage: str) -> None:
        if time.monotonic() < self._due:
            return
        # A fit outlasts an outage. It tries less often during one, since each try may take seconds.
        pause = _REPORT_SECONDS_IN_OUTAGE
        with suppress(UnavailableError), self._database.write() as connection:
            progress = float(fraction) * _SHARE_OF_FITTING
            if not versions.update_unfinished(connection, self._job_id, progress=progress, stage=stage):
                raise _EndedError
            pause = _REPORT_SECONDS
        self._due = time.monotonic() + pause
