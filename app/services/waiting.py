"""What a request that waits for a fit needs to know."""

from typing import NamedTuple

from app.db import models, versions
from app.errors import NotFoundError
from app.services import catalog
from app.services.context import Answer, Service
from app.services.served import require_model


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
        shown = catalog.show(connection, name)
    return ModelStatus(model.id, shown["versions"][-1]["status"] in versions.UNFINISHED, shown)


def no_longer_fitting(service: Service, model_ids: set[int]) -> dict[int, Answer | None]:
    """Those of the models whose fit has ended, as they are shown. A deleted one is None."""
    ended: dict[int, Answer | None] = {}
    with service.database.read() as connection:
        for model_id in model_ids - versions.models_being_fitted(connection):
            model = models.by_id(connection, model_id)
            ended[model_id] = catalog.show(connection, model.name) if model and model.name else None
    return ended


def deleted(name: str) -> NotFoundError:
    return NotFoundError(f"Model {name!r} was deleted during the wait. GET /models lists the others.")
