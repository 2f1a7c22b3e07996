"""Clusters by their forecasts or risks, one horizon after a given time or after each one's latest record."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any, Self

import numpy as np

from gbmixed_core import events
from gbmixed_core.errors import InputError
from gbmixed_core.forecasting import ClusterForecasts, forecast_ahead
from gbmixed_core.mixed.inference import (
    GroupMessages,
    Result,
    StateTable,
    Summaries,
    Threshold,
    read_thresholds,
)
from gbmixed_core.model import Model
from gbmixed_core.tables import ABOVE, BELOW, read_time
from gbmixed_core.tables.target import as_recorded
from gbmixed_core.tables.values import natural_order

from .cohort import Cohort
from .roster import Roster

_LEVEL = 0.9
_SIDES = {BELOW: "below", ABOVE: "above"}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_THREADS = 2  # the kernels release the interpreter's lock

Ranks = dict[
    str, tuple[float, float]
]  # for each cluster on the list: its last visit, and the value to sort by


@dataclass(frozen=True)
class Worklist:
    """Which clusters a list has, what it forecasts for them, and how it is sorted."""

    horizon: float | None = None
    threshold: Threshold | None = None
    sort: str | None = None
    as_of: Any = None  # this and the next are times, which `checked` reads
    seen_since: Any = None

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

    def checked(self, cohort: Cohort) -> Self:
        """With its times and its threshold as the model reads them. Options that do not fit are refused."""
        schema = cohort.outcome.schema
        time = schema.description.time
        if self.key == "event" and not cohort.model.event:
            raise InputError(f"sort={self.sort} needs a model that was trained with an event.", "sort")
        if time is None and self.horizon is not None:
            raise InputError(
                "horizon: this model has no time, so it forecasts the next visit. Leave the horizon out, and "
                "give a threshold or sort=forecast.",
                "horizon",
            )
        if time is not None and self.horizon is None and self.has_forecasts:
            needing = f"sort={self.sort}" if self.sorts_by_forecast else "A threshold"
            raise InputError(
                f"{needing} needs a horizon: how long after each cluster's latest visit, or after as_of, to "
                f"forecast, in the units of {time!r}, or in days for dates.",
                "horizon",
            )
        if self.key == "risk" and self.threshold is None:
            detail = f"sort={self.sort} needs a threshold: the risk is of {schema.target!r} being above it."
            raise InputError(detail, "threshold")
        given = {"as_of": self.as_of, "seen_since": self.seen_since}
        times: Any = {name: read_time(schema, one, name) for name, one in given.items() if one is not None}
        try:
            return replace(self, threshold=next(iter(read_thresholds(schema, self.threshold)), None), **times)
        except InputError as error:
            raise InputError(f"threshold: {error}", "threshold") from None

    def names_needed(self, model: Model, outcome: str) -> tuple[str, ...]:
        """The states that say who is on the list and in which order. None, if that is everybody, by id."""
        names = [outcome] if self.sorts_by_forecast and self.key != "event" else []
        if self.as_of is not None or self.seen_since is not None:
            names += model.event_names or model.outcomes
        return tuple(dict.fromkeys([*names, *(model.event_names if self.has_forecasts else ())]))

    def ranks(self, roster: Roster, groups: GroupMessages) -> Ranks:
        """`groups` are the outcome's. With forecasts, a cluster whose event has happened is left out."""
        values: dict[str, float] = {}
        if self.sorts_by_forecast:
            tables = roster.tables[
                roster.model.event_names[0] if self.key == "event" else groups.model.schema.target
            ]
            with ThreadPoolExecutor(_THREADS) as pool:
                for table, own in zip(
                    tables, pool.map(partial(self._values, roster, groups), tables), strict=True
                ):
                    values.update(zip(table.ids, own.tolist(), strict=True))
        ended = roster.event_times if self.has_forecasts else {}
        return {
            cluster: (seen, values.get(cluster, np.nan))
            for cluster, seen in roster.last_visits.items()
            if cluster not in ended
        }

    def _values(self, roster: Roster, groups: GroupMessages, table: StateTable) -> np.ndarray:
        if self.key == "event":
            return self._event_risks(roster, table)
        forecasts = self._ahead(roster, groups, table)
        if self.key == "risk":
            assert self.threshold is not None
            return forecasts.probability_above(self.threshold)
        return forecasts.estimate - forecasts.latest if self.key == "change" else forecasts.estimate

    def listed(self, model: Model, ids: Sequence[str], ranks: Ranks | None) -> Sequence[str]:
        """Those of the ids that are on the list."""
        if ranks is None or not (model.event or self.as_of is not None or self.seen_since is not None):
            return ids
        since = -np.inf if self.seen_since is None else self.seen_since
        return [cluster for cluster in ids if cluster in ranks and ranks[cluster][0] >= since]

    def page(self, ids: Sequence[str], ranks: Ranks | None, offset: int, limit: int) -> list[str]:
        """In order. Ties go by id, either way, and a cluster with no forecast comes last."""
        if ranks is None or not self.sorts_by_forecast:
            in_order = in_id_order(ids)[:: -1 if self.is_descending else 1] if self.sort else ids
            return list(in_order[offset : offset + limit])
        values = np.array([ranks[cluster][1] if cluster in ranks else np.nan for cluster in ids])
        values = np.nan_to_num(-values if self.is_descending else values, nan=np.inf)
        # Ids are slow to sort, so only those with a value that is on the page are.
        on_page = np.unique(np.sort(values)[offset : offset + limit])
        tied = (in_id_order([ids[k] for k in np.flatnonzero(values == value).tolist()]) for value in on_page)
        first = offset - np.count_nonzero(values < on_page[:1].min(initial=np.inf))
        return [cluster for some in tied for cluster in some][first : first + limit]

    def _times(
        self, roster: Roster, table: StateTable, latest_visits: np.ndarray | None = None
    ) -> np.ndarray:
        if self.as_of is not None:
            return np.full(len(table), self.as_of + (self.horizon or 0.0))
        if roster.model.event or latest_visits is None:
            latest_visits = np.array(list(map(roster.last_records.__getitem__, table.ids)))
        return latest_visits + (self.horizon or 0.0)

    def _ahead(self, roster: Roster, groups: GroupMessages, table: StateTable) -> ClusterForecasts:
        latest_visits = Summaries.unpack(groups.model, table.summaries).response.latest_time
        return forecast_ahead(groups.model, table, groups.levels, self._times(roster, table, latest_visits))

    def _event_risks(self, roster: Roster, table: StateTable) -> np.ndarray:
        model = roster.model
        assert model.event is not None
        rows = model.target.schema.bare_rows(table.ids, self._times(roster, table))
        outlook = events.Outlook.of(model.event, list(model.outcomes.values()), rows, table, self.as_of)
        return outlook.risks(model.event)

    def forecasts(self, cohort: Cohort, clusters: Sequence[str]) -> Result:
        """For one page: each cluster's `forecast`, if the outcome was measured, and any `event_risk`."""
        model, name = cohort.model, cohort.outcome.schema.target
        roster = Roster.of(model, cohort.store, [name], clusters)
        columns: dict[str, Any] = {}
        for of_event in model.event_names if clusters else ():
            standings = StateTable.of(cohort.standings(clusters), None)
            roster = replace(roster, tables={**roster.tables, of_event: [standings]})
            risks = dict(zip(standings.ids, self._event_risks(roster, standings).tolist(), strict=True))
            columns["event_risk"] = list(map(risks.get, clusters))
        by_cluster, findings = {}, []
        for table in roster.tables[name]:
            ahead = self._ahead(roster, cohort.groups, table)
            records = Result(self._columns(ahead)).records()
            for cluster, record in zip(table.ids, records, strict=True):
                by_cluster[cluster] = record | ({"event_free": 1 - risks[cluster]} if model.event else {})
            # The caller sent no rows, so they are counted and not named.
            findings = [
                replace(one, context={**one.context, "rows": f"{len(one.rows)} of these forecasts"})
                for one in ahead.findings
            ]
        return Result(columns | {"forecast": list(map(by_cluster.get, clusters))}, findings)

    def _columns(self, ahead: ClusterForecasts) -> dict[str, Any]:
        lower, upper = ahead.interval(_LEVEL)
        latest = as_recorded(ahead.latest)
        chances = [None] * len(latest) if self.threshold is None else ahead.probability_above(self.threshold)
        return {
            "time": ahead.schema.decode_times(ahead.time),
            "estimate": ahead.estimate,
            "lower": lower,
            "upper": upper,
            "latest": latest,
            "latest_censoring": list(map(_SIDES.get, ahead.latest_censoring.tolist())),
            "change": ahead.estimate - latest,
            "probability_above": chances,
            "few_followed": ahead.few_followed,
        }


def in_id_order(ids: Sequence[str]) -> list[str]:
    """As numbers if all are numbers, and otherwise as people read them: A|3 comes before A|11."""
    return sorted(sorted(ids), key=Decimal if all(map(_NUMBER.fullmatch, ids)) else natural_order)
