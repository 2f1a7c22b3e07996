"""Clusters by their forecasts, each one same horizon after its own latest visit."""

from dataclasses import dataclass, replace

import numpy as np

from app.services.context import Answer
from app.services.served import ServedModel
from app.services.thresholds import read_thresholds
from gbmixed_core.errors import InputError
from gbmixed_core.forecasting import forecast_ahead
from gbmixed_core.mixed.inference import CohortState, Result, StateTable, Threshold
from gbmixed_core.tables import ABOVE, BELOW

_LEVEL = 0.9
_DIGITS = 12
_SIDES = {BELOW: "below", ABOVE: "above"}


@dataclass(frozen=True)
class Worklist:
    """What a list of clusters is asked to forecast, and how it is sorted."""

    horizon: float | None = None
    threshold: Threshold | None = None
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


def checked(served: ServedModel, worklist: Worklist) -> Worklist:
    """The worklist with its threshold as the engine takes it. Options that do not fit are refused."""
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
    if worklist.threshold is None:
        return worklist
    try:
        (threshold,) = read_thresholds(served, [worklist.threshold])
    except InputError as error:
        raise InputError(f"threshold: {error}", "threshold") from None
    return replace(worklist, threshold=threshold)


def forecasts(
    served: ServedModel, worklist: Worklist, known: CohortState
) -> tuple[dict[str, Answer], list[str]]:
    """Each cluster's forecast, and the warnings about them."""
    if not known:
        return {}, []
    schema, table = served.model.schema, StateTable.of(known.of_clusters, served.model)
    outlook = forecast_ahead(served.model, table, known.levels, worklist.horizon)
    estimate, (lower, upper) = outlook.estimate, outlook.interval(_LEVEL)
    # The latest value was stored in standardised units, and 14 must not come back as 13.999999999999991.
    latest = np.array([float(f"{value:.{_DIGITS}g}") for value in outlook.latest.tolist()])
    threshold = worklist.threshold
    risks = [None] * len(table) if threshold is None else outlook.probability_above(threshold)
    columns = {
        "time": schema.decode_times(outlook.time),
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "latest": latest,
        "latest_censoring": list(map(_SIDES.get, outlook.latest_censoring.tolist())),
        "change": estimate - latest,
        "probability_above": risks,
        "few_followed": outlook.few_followed,
    }
    return dict(zip(table.ids, Result(columns).records(), strict=True)), outlook.warnings
