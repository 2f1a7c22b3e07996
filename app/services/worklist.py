"""Clusters by their forecasts, each one same horizon after its own latest visit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from app.db import histories
from app.db.database import Connection
from app.services import states
from app.services.context import Answer
from app.services.served import ServedModel
from gbmixed_core.errors import InputError
from gbmixed_core.forecasting import Outlook, forecast_ahead
from gbmixed_core.inference import Result, State, StateTable

_LEVEL = 0.9
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Worklist:
    """What a list of clusters is asked to forecast, and how it is sorted."""

    horizon: float | None = None
    threshold: float | None = None
    sort: str | None = None

    @property
    def key(self) -> str | None:
        return self.sort and self.sort.removeprefix("-")

    @property
    def is_descending(self) -> bool:
        return self.sort != self.key

    @property
    def sorts_by_forecast(self) -> bool:
        return self.key not in (None, "id")

    @property
    def has_forecasts(self) -> bool:
        return self.horizon is not None or self.threshold is not None or self.sorts_by_forecast


def check(served: ServedModel, worklist: Worklist) -> None:
    time = served.definition.description.time
    if time is None and worklist.horizon is not None:
        raise InputError(
            "horizon: this model has no time, so it forecasts the next visit. Leave the horizon out, and "
            "give a threshold or sort=forecast.",
            "horizon",
        )
    if time is not None and worklist.horizon is None and worklist.has_forecasts:
        needing = f"sort={worklist.sort}" if worklist.sorts_by_forecast else "A threshold"
        raise InputError(
            f"{needing} needs a horizon: how long after each cluster's latest visit to forecast, in the "
            f"units of {time!r}, or in days for dates.",
            "horizon",
        )
    if worklist.key == "risk" and worklist.threshold is None:
        raise InputError(
            f"sort={worklist.sort} needs a threshold: the risk is the chance that "
            f"{served.definition.target!r} is above it.",
            "threshold",
        )


def sorted_ids(connection: Connection, served: ServedModel, worklist: Worklist, prefix: str) -> list[str]:
    ids = _in_id_order(histories.cluster_ids(connection, served.model_id, prefix))
    if not (worklist.sorts_by_forecast and ids):
        return ids[::-1] if worklist.is_descending else ids
    known = states.current(connection, served, ids, to_forecast=True)
    table = StateTable.of({cluster: known[cluster] for cluster in ids})
    values = _sort_values(forecast_ahead(served.model, table, worklist.horizon), worklist)
    order = np.argsort(-values if worklist.is_descending else values, kind="stable")
    return [ids[place] for place in order.tolist()]


def forecasts(
    served: ServedModel, worklist: Worklist, known: Mapping[str, State]
) -> tuple[dict[str, Answer], list[str]]:
    """Each cluster's forecast, and the warnings about them."""
    if not known:
        return {}, []
    schema, table = served.model.schema, StateTable.of(known)
    outlook = forecast_ahead(served.model, table, worklist.horizon)
    estimate, (lower, upper) = outlook.estimate, outlook.interval(_LEVEL)
    nulls = [None] * len(table)
    columns = {
        "time": nulls
        if schema.time is None
        else list(map(schema.columns[schema.time].decode, outlook.time.tolist())),
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "latest": outlook.latest,
        "change": estimate - outlook.latest,
        "probability_above": nulls
        if worklist.threshold is None
        else outlook.probability_above(worklist.threshold),
        "few_followed": outlook.few_followed,
    }
    return dict(zip(table.ids, Result(columns).records(), strict=True)), outlook.warnings


def _sort_values(outlook: Outlook, worklist: Worklist) -> np.ndarray:
    if worklist.key == "risk":
        assert worklist.threshold is not None
        return outlook.probability_above(worklist.threshold)
    return outlook.estimate - outlook.latest if worklist.key == "change" else outlook.estimate


def _in_id_order(ids: Sequence[str]) -> list[str]:
    """From text order. A float would not tell long ids apart."""
    return sorted(ids, key=Decimal) if all(map(_NUMBER.fullmatch, ids)) else list(ids)
