"""A retrain beside the active version, whose place it takes unless it is clearly worse."""

from typing import Any, NamedTuple

import numpy as np

from app.db.database import Connection, Record
from app.store import served
from app.store.definition import observation_ids
from app.store.sql_store import SqlStore
from gbmixed_core.evaluation import compare_retrain
from gbmixed_core.mixed.problem import ProgressCallback
from gbmixed_core.model import ModelFit
from gbmixed_core.tables import History, TrainingSet


class Rival(NamedTuple):
    active: served.ServedModel
    history: History  # the retrain's rows, as the active version codes them
    is_live: np.ndarray  # whether it did not train on each


def active_rival(connection: Connection, model: Record, training: TrainingSet) -> Rival | None:
    if model.active_version is None:
        return None
    active = served.load(connection, model, served.require_ready(connection, model, None))
    store = SqlStore(connection, model, active)
    stored, ids = store.history(), observation_ids(training.table)
    history = stored.take(np.searchsorted(np.asarray(stored.ids), ids))
    # The retrain has left the slips out.
    history = history._replace(targets=training.history.targets)
    return Rival(active, history, is_live=ids > active.last_trained_id)


def comparison(
    fit: ModelFit, training: TrainingSet, rival: Rival, activate: bool | None, progress: ProgressCallback
) -> dict[str, Any]:
    """The `scores` of both, and the `reason` for which the retrain is held back, if it is."""
    number = rival.active.version
    progress(1.0, f"comparing with version {number}")
    compared = compare_retrain(fit, training.history, rival.active.model, rival.history, rival.is_live)
    reasons = ["The retrain asked not to be activated."] * (activate is False)
    if compared["reason"]:
        reasons.append(f"It is clearly worse than version {number}. {compared['reason']}")
    scores = [{"against": number, **one} for one in compared["scores"]]
    return {"scores": scores, "reason": " ".join(reasons) or None}
