"""Finding a model's version, and keeping the fitted ones in memory."""

import re
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property

from app.db import models, versions
from app.db.database import Connection, Record
from app.errors import ConflictError, NotFoundError
from app.files import ColumnReading
from app.services.definition import Definition
from app.services.kept_groups import KeptGroups
from gbmixed_core.mixed.fitted import MixedModel, load_model
from gbmixed_core.mixed.inference import GroupMessages

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"


@dataclass(frozen=True)
class ServedModel:
    """One fitted version. It can be kept until a redaction, since nothing else changes it."""

    model_id: int
    name: str
    version: int
    job_id: str
    definition: Definition
    model: MixedModel
    redactions: int  # of the stored model, when this was loaded
    kept_groups: KeptGroups = field(default_factory=KeptGroups)  # a cache, which goes when the model does

    @property
    def identity(self) -> dict[str, str | int]:
        return {"model": self.name, "version": self.version}

    @property
    def stored_states_can_forecast(self) -> bool:
        """False for a version from release 1.0, whose states lack the summary that a forecast needs."""
        return self.model.forecaster is not None

    @cached_property
    def no_groups(self) -> GroupMessages:
        return GroupMessages.empty(self.model)

    @cached_property
    def inputs(self) -> list[ColumnReading]:
        return self.definition.readings_of(target=False)

    @cached_property
    def inputs_but_treatment(self) -> list[ColumnReading]:
        return self.definition.readings_of(target=False, treatment=False)


class ModelCache:
    """The versions most recently used, by job id.

    Reading takes no lock, since the event loop does it while a thread may be loading a model.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._loaded: dict[str, ServedModel] = {}
        self._last_used: dict[str, float] = {}
        self._last_served: dict[tuple[str, int | None], str] = {}
        self._loading = threading.Lock()

    def last_served(self, name: str, version: int | None) -> ServedModel | None:
        """The version that last answered such a request. The caller must confirm it with the database."""
        return self._use(self._last_served.get((name, version), ""))

    def get(self, connection: Connection, model: Record, version: int | None) -> ServedModel:
        found = require_ready(connection, model, version)
        served = self._use(found.job_id, model.redactions or 0) or self._load(connection, model, found)
        self._last_served[model.name, version] = served.job_id
        return served

    def _use(self, job_id: str, redactions: int = 0) -> ServedModel | None:
        served = self._loaded.get(job_id)
        if served is None or served.redactions < redactions:
            return None
        self._last_used[job_id] = time.monotonic()
        return served

    def _load(self, connection: Connection, model: Record, version: Record) -> ServedModel:
        with self._loading:
            if served := self._use(version.job_id, model.redactions or 0):
                return served
            served = load(connection, model, version)
            if served.job_id not in self._loaded and len(self._loaded) >= self._size:
                self._drop_least_recently_used()
            self._loaded[served.job_id] = served
            self._last_used[served.job_id] = time.monotonic()
            return served

    def _drop_least_recently_used(self) -> None:
        oldest = min(self._loaded, key=lambda job_id: self._last_used.get(job_id, 0))
        del self._loaded[oldest]
        self._last_used.pop(oldest, None)
        last_served = self._last_served.copy()  # other threads may add to it meanwhile
        self._last_served = {asked: job_id for asked, job_id in last_served.items() if job_id != oldest}


def load(connection: Connection, model: Record, version: Record) -> ServedModel:
    file = versions.file(connection, version.job_id)
    if file is None:
        raise NotFoundError(f"Version {version.number} of model {model.name!r} has just been removed.")
    definition = Definition.from_json(model.definition)
    about = model.id, model.name, version.number, version.job_id
    return ServedModel(*about, definition, load_model(file), model.redactions or 0)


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
