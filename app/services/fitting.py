"""One fit, from the stored history to the active version. It is safe to run twice, even at once."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.db import histories, models, versions
from app.db.database import Connection, Database, Record
from app.errors import LimitError, NotFoundError, UnavailableError
from app.logs import log
from app.services import attempts, redaction, served
from app.services.definition import Definition, History
from app.services.refresh import refresh_states
from app.services.validation import check_levels
from app.settings import Settings
from gbmixed_core.errors import GBMixedError
from gbmixed_core.mixed.fitted import dump_model
from gbmixed_core.mixed.inference import doubtful_visits, impossible_visits
from gbmixed_core.mixed.problem import Params
from gbmixed_core.tables import Finding, Schema, TrainingSet, are_many, prepare
from gbmixed_core.tables.column_inference import infer_column
from gbmixed_core.tables.features import why_uninformative
from gbmixed_core.tables.ids import read_ids
from gbmixed_core.tables.row_names import names_rows, rename_rows, rows_renamed
from gbmixed_core.training import fit_model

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
    check_levels(settings, training.schema)
    fitted = fit_model(training, Params(**version.params), _Progress(database, job_id))
    report, file = redaction.report_of(fitted), dump_model(fitted)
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
            if locked.revision != model.revision:  # a cluster that it learned from may have been erased
                redaction.clear_lost_text(connection, locked)


def _training_set(connection: Connection, model: Record, version_number: int) -> TrainingSet:
    """The stored history, checked and coded for a fit.

    Warnings name the first version's rows as the upload did, and a later one's by observation id.
    """
    definition = Definition.from_json(model.definition)
    history = definition.unpack(histories.of_model(connection, model.id))
    history, of_left_out = _without_slips(connection, model, history)

    def observation(row: int) -> str:
        return f"observation {history.observation_ids[row]}"

    table = history.table | _unique_text_blanked(definition, history)
    with rows_renamed(observation):
        training = prepare(
            definition.for_history,
            table,
            history.target,
            definition.target,
            definition.facts,
            definition.listed,
        )
    training = replace(training, schema=_with_units(training.schema, definition))
    if version_number == 1:
        kept = [finding for finding in training.findings if not names_rows(finding.detail)]
        return replace(training, findings=[*kept, *map(Finding, definition.row_warnings)])
    renamed = [rename_rows(warning, observation, len(history.target)) for warning in training.warnings]
    return replace(training, findings=list(map(Finding, [*of_left_out, *renamed])))


def _without_slips(connection: Connection, model: Record, history: History) -> tuple[History, list[str]]:
    """The history without the visits that the active version doubts, and a warning of them.

    If many clusters have doubtful visits they are no slips, and the fit must learn from them. An impossible
    visit is left out however many there are, as when a client sends its times in milliseconds.
    """
    if model.active_version is None or not history.observation_ids:
        return history, []
    active = served.load(connection, model, served.require_ready(connection, model, None)).model
    rows, target = history.encode(active.schema)
    is_doubtful = doubtful_visits(active, rows.x, target.values)
    is_impossible = impossible_visits(active, rows, target)
    is_slip = is_impossible if are_many(rows.codes[is_doubtful & ~is_impossible]) else is_doubtful
    if not is_slip.any():
        return history, []
    warning = (
        f"The fit left out {is_slip.sum():,} of the visits, which lie far from all of training (first: "
        f"observation {history.observation_ids[int(is_slip.argmax())]}). Check them, and withdraw any slip."
    )
    return history.take(np.flatnonzero(~is_slip)), [warning]


def _unique_text_blanked(definition: Definition, history: History) -> dict[str, list[None]]:
    """Blanks for each column that was empty and now holds notes or names, which must not reach the model."""
    empty = {reading.name: history.table[reading.name] for reading in definition.readings if reading.empty}
    if not empty:
        return {}
    clusters = read_ids(definition.description.id_columns, history.table).codes
    return {
        name: [None] * len(cells)
        for name, cells in empty.items()
        if why_uninformative(infer_column(name, cells, categorical=False), cells, clusters)
    }


def _with_units(schema: Schema, definition: Definition) -> Schema:
    """The schema with the upload's units, which the history lacks, so that an export reads "10 mg" too."""
    readings = {reading.name: reading for reading in definition.readings}
    columns = (
        replace(one, unit=one.unit or readings[one.name].unit, time_unit=readings[one.name].time_unit)
        for one in schema.columns
    )
    return replace(schema, columns=tuple(columns))


def _is_ready(database: Database, job_id: str) -> bool:
    """Whether the version is already served, as after an attempt that died while caching states."""
    with database.read() as connection:
        version = versions.by_job(connection, job_id)
    return version is not None and version.status == "ready"


def _publish(database: Database, job_id: str) -> None:
    """Make the fitted version ready and active.

    Its states are cached first, unless they are many and no other version can answer meanwhile. A request
    then computes the states that it lacks; but with groups it would need them all, so those always wait.
    """
    with database.read() as connection:
        model, version = _unfinished(connection, job_id)
        fitted = served.load(connection, model, version)
    is_urgent = model.active_version is None and model.n_clusters > _MOST_CLUSTERS_AWAITED
    caches_later = is_urgent and not fitted.model.schema.groups
    if not caches_later:
        refresh_states(database, fitted)
    with database.write() as connection:
        models.by_id(connection, fitted.model_id, lock=True)
        if not versions.finish(connection, job_id, "ready", stage=_CACHING if caches_later else None):
            raise _EndedError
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
