"""Clusters by their forecasts, each one same horizon after its own latest visit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.forecasting import ClusterForecasts, forecast_ahead
from gbmixed_core.mixed.inference import CohortState, Result, StateTable, Threshold, read_thresholds
from gbmixed_core.tables import ABOVE, BELOW, Schema

from .cohort import Cohort

_LEVEL = 0.9
_DIGITS = 12
_SIDES = {BELOW: "below", ABOVE: "above"}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_EXACT_DIGITS = 15  # a float tells apart any two numbers of up to this many digits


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

    def checked(self, schema: Schema) -> Self:
        """With its threshold as the model reads it. Options that do not fit are refused."""
        time = schema.description.time
        if time is None and self.horizon is not None:
            raise InputError(
                "horizon: this model has no time, so it forecasts the next visit. Leave the horizon out, and "
                "give a threshold or sort=forecast.",
                "horizon",
            )
        if time is not None and self.horizon is None and self.has_forecasts:
            needing = f"sort={self.sort}" if self.sorts_by_forecast else "A threshold"
            raise InputError(
                f"{needing} needs a horizon: how long after each cluster's latest visit to forecast, in the "
                f"units of {time!r}, or in days for dates.",
                "horizon",
            )
        if self.key == "risk" and self.threshold is None:
            detail = f"sort={self.sort} needs a threshold: the risk is of {schema.target!r} being above it."
            raise InputError(detail, "threshold")
        try:
            return replace(self, threshold=next(iter(read_thresholds(schema, self.threshold)), None))
        except InputError as error:
            raise InputError(f"threshold: {error}", "threshold") from None

    def sort_values(self, forecasts: ClusterForecasts) -> np.ndarray:
        if self.key == "risk":
            assert self.threshold is not None
            return forecasts.probability_above(self.threshold)
        return forecasts.estimate - forecasts.latest if self.key == "change" else forecasts.estimate

    def forecasts(self, cohort: Cohort, states: CohortState, clusters: Sequence[str]) -> Result:
        """A row for each of these clusters, of which there is at least one."""
        model = cohort.outcome
        table = StateTable.of({cluster: states[cluster] for cluster in clusters}, model)
        ahead = forecast_ahead(model, table, states.levels, self.horizon)
        lower, upper = ahead.interval(_LEVEL)
        # The latest value was stored in standardised units, and 14 must not come back as 13.999999999999991.
        latest = np.array([float(f"{value:.{_DIGITS}g}") for value in ahead.latest.tolist()])
        columns = {
            "time": model.schema.decode_times(ahead.time),
            "estimate": ahead.estimate,
            "lower": lower,
            "upper": upper,
            "latest": latest,
            "latest_censoring": list(map(_SIDES.get, ahead.latest_censoring.tolist())),
            "change": ahead.estimate - latest,
            "probability_above": [None] * len(table)
            if self.threshold is None
            else ahead.probability_above(self.threshold),
            "few_followed": ahead.few_followed,
        }
        if cohort.model.event:
            columns["event_free"] = cohort.endings(clusters, ahead.time).columns["event_free"]
        # The caller sent no rows, so they are counted and not named.
        findings = [
            replace(one, context={**one.context, "rows": f"{len(one.rows)} of these forecasts"})
            for one in ahead.findings
        ]
        return Result(columns, findings)


def in_id_order(ids: Sequence[str]) -> list[str]:
    """Sorted as numbers if all are numbers, and otherwise as text."""
    as_text = sorted(ids)
    if not all(map(_NUMBER.fullmatch, ids)):
        return as_text
    are_short = max(map(len, ids), default=0) <= _EXACT_DIGITS
    return sorted(as_text, key=float) if are_short else sorted(as_text, key=Decimal)
