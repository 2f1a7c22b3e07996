"""Finding a model's version, and keeping the fitted ones in memory."""

import re
import threading
from dataclasses import dataclass
from functools import cached_property

from cachetools import LRUCache

from app.db import histories, models, versions
from app.db.database import Connection, Record
from app.errors import ConflictError, NotFoundError
from app.store.definition import Definition
from app.store.groups import KeptGroups
from gbmixed_core.model import Model, load_model
from gbmixed_core.tables.reading import Known

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"


@dataclass(frozen=True)
class ServedModel:
    """One fitted version. It can be kept until a redaction, since nothing else changes it."""

    model_id: int
    name: str
    version: int
    job_id: str
    definition: Definition
    model: Model
    redactions: int  # of the stored model, when this was loaded

    @property
    def identity(self) -> dict[str, str | int]:
        return {"model": self.name, "version": self.version}

    @property
    def last_trained_id(self) -> int:
        """This version trained on no observation with a higher id."""
        return histories.observation_id(self.model_id, self.model.last_observation)

    @cached_property
    def unused_inputs(self) -> dict[str, Known]:
        """The history's columns that this version does without. A visit's values are kept for the others."""
        definition, used = self.definition, self.model.target.schema.positions
        unused = [name for name in definition.inputs if name not in used]
        return {name: Known(definition.columns[name], None, name in definition.empty) for name in unused}

    @cached_property
    def kept_groups(self) -> dict[str, KeptGroups]:
        """By outcome. It is a cache, which goes when the model does."""
        return {name: KeptGroups(outcome) for name, outcome in self.model.outcomes.items()}


class ModelCache:
    """The versions most recently used. The event loop reads it, so its lock is never held during a load."""

    def __init__(self, size: int) -> None:
        self._by_job = LRUCache[str, ServedModel](size)
        self._last_jobs = LRUCache[tuple[str, int | None], str](2 * size)  # by name and version asked for
        self._lock, self._loading = threading.Lock(), threading.Lock()

    def last_served(self, name: str, version: int | None) -> ServedModel | None:
        """The version that last answered such a request. The caller must confirm it with the database."""
        with self._lock:
            return self._by_job.get(self._last_jobs.get((name, version), ""))

    def get(self, connection: Connection, model: Record, version: int | None) -> ServedModel:
        found = require_ready(connection, model, version)
        if (served := self._kept(found.job_id, model)) is None:
            with self._loading:
                served = self._kept(found.job_id, model) or load(connection, model, found)
                with self._lock:
                    self._by_job[found.job_id] = served
        with self._lock:
            self._last_jobs[model.name, version] = found.job_id
        return served

    def _kept(self, job_id: str, model: Record) -> ServedModel | None:
        with self._lock:
            served = self._by_job.get(job_id)
        return served if served and served.redactions >= model.redactions else None


def load(connection: Connection, model: Record, version: Record) -> ServedModel:
    file = versions.file(connection, version.job_id)
    if file is None:
        raise NotFoundError(f"Version {version.number} of model {model.name!r} has just been removed.")
    definition = Definition.from_json(model.definition)
    about = model.id, model.name, version.number, version.job_id
    return ServedModel(*about, definition, load_model(file), model.redactions)


def require_model(connection: Connection, name: str, *, lock: bool = False) -> Record:
    model = models.find(connection, name, lock=lock) if re.fullmatch(NAME_PATTERN, name) else None
    if model is None:
        raise NotFoundError(f"There is no model named {name[:100]!r}. GET /models lists them.")
    return model


def require_ready(connection: Connection, model: Record, number: int | None) -> Record:
    """The version asked for, or else the active one."""
    number = number or model.active_version
    if number:
        version = versions.find(connection, model.id, number)
    else:  # none is ready yet, and the newest says why
        version = versions.of_model(connection, model.id)[-1]
    if version is None:
        raise NotFoundError(f"Model {model.name!r} has no version {number}.")
    if version.status != "ready":
        advice = "Wait until it is ready" if version.status in versions.UNFINISHED else "Retrain the model"
        raise ConflictError(
            f"Version {version.number} of model {model.name!r} is {version.status}, not ready. "
            f"{advice}; GET /models/{model.name} says more."
        )
    return version
