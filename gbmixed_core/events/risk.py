"""The risk of the event for each row of a request."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from gbmixed_core.findings import Finding, note
from gbmixed_core.forecasting.scenarios import require_as_of, require_features
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import Result, State, StateTable, check_level, cluster_columns
from gbmixed_core.tables import CENSORED, History, Rows, Schema

from .fitted import EventModel
from .hazard import incidences, increments
from .standings import Standings, standings_of

_TREES_ERROR = 0.5  # the share of the trees' part that counts as its SD
# Beyond the follow-up the hazard may drift. After as long again, one SD of that is a factor of 1 + this.
_DRIFT = 2.0
_MOST_HORIZONS = 3.0  # usual ones, over which the uncertainty of a marker's level grows


class Outlook(NamedTuple):
    """The hazards of n rows, from the time until which each is known to be free of the event."""

    schema: Schema
    standings: Standings  # with the covariates that the rows state
    as_of: np.ndarray  # NaN for a new cluster whose entry cannot be told
    time: np.ndarray
    z: np.ndarray
    arm_change: np.ndarray | None  # (arms, n): 1 at a stated arm and −1 at the one that it replaces
    log_rates: np.ndarray  # (causes, pieces, n)

    @classmethod
    def of(
        cls,
        event: EventModel,
        outcomes: Sequence[MixedModel],
        rows: Rows,
        states: Mapping[str, State],
        as_of: float | None,
    ) -> Self:
        schema, entry = outcomes[0].schema, event.usual_entry if as_of is None else as_of
        standings = Standings.unpack(schema, _packed(event, outcomes, rows, states, entry))
        start = standings.until if as_of is None else np.full(len(rows), as_of)
        x, arm_change = np.where(np.isnan(rows.x), standings.covariates, rows.x), None
        if event.of_arms is not None:
            own, stated = standings.covariates[schema.treatment], x[schema.treatment].copy()
            x[schema.treatment] = np.where(
                standings.is_new | np.isnan(own), schema.reference_arm + 0 * stated, own
            )
            arms = np.arange(len(schema.arms))[:, None]
            arm_change = 1.0 * (stated == arms) - (x[schema.treatment] == arms)
        standings = standings._replace(covariates=x)
        z = event.predictors(standings, np.fmax(start, standings.latest_visit))
        log_rates = event.observed.log_rates(z)
        if (is_new := standings.is_new).any():
            log_rates = np.where(is_new, event.new.log_rates(z), log_rates)
        if event.of_arms is not None and arm_change is not None:
            log_rates += event.of_arms.log_rates(arm_change)
        if entry is None:
            start = np.where(is_new, np.nan, start)
        return cls(schema, standings, start, schema.times(rows.x), z, arm_change, log_rates)

    @property
    def horizons(self) -> np.ndarray:
        return np.maximum(self.time - self.as_of, 0.0)

    @property
    def has_ended(self) -> np.ndarray:
        return self.standings.status > CENSORED

    def settled(self, chances: np.ndarray, is_its_cause: np.ndarray | bool = True) -> np.ndarray:
        """The chances, with 0 or 1 for a cluster whose event has happened."""
        return np.where(self.has_ended, is_its_cause & (self.time >= self.standings.until), chances)

    def risks(self, event: EventModel) -> np.ndarray:
        """(n,): of any event by each row's time."""
        return self.settled(_any_event(event, self.log_rates, self.horizons))

    def ending(self) -> dict[str, list[Any]]:
        """An answer's columns that say whether the event has happened."""
        (end, status), codes = self.schema.ending, self.standings.status.astype(int).tolist()
        times = self.standings.until.tolist()
        return {
            "event": [status.levels[code] if code else None for code in codes],
            "event_time": [
                end.decode(time) if code else None for code, time in zip(codes, times, strict=True)
            ],
        }

    def ending_findings(self, consequence: str) -> list[Finding]:
        words = f"The cluster in {{rows}} has already had the event, so {consequence}."
        rows = np.flatnonzero(self.has_ended)
        return [note("event_has_happened", words, self.schema.ending[1].name, rows)] if len(rows) else []


def _packed(
    event: EventModel,
    outcomes: Sequence[MixedModel],
    rows: Rows,
    states: Mapping[str, State],
    entry: float | None,
) -> np.ndarray:
    """(figures, n): each row's standing. That of a new cluster is its own first visit, with no values."""
    if isinstance(states, StateTable) and states.ids is rows.names:  # as in a worklist
        return states.summaries.T[:, rows.codes]
    found = [None if name is None else states.get(name) for name in rows.names]
    known = [state.summary for state in found if state is not None]
    if len(known) == len(found):
        return np.array(known).T[:, rows.codes]
    schema, has_state = outcomes[0].schema, np.array([state is not None for state in found])
    require_features(rows, is_new := ~has_state[rows.codes])
    x = rows.x.compress(is_new, axis=1)
    x[schema.time] = x[schema.time] if entry is None else entry
    alone = Rows(list(map(str, range(x.shape[1]))), np.arange(x.shape[1]), x)
    new = standings_of(
        outcomes, event.predictors.horizon, History.unmeasured([one.schema for one in outcomes], alone)
    )
    places = np.where(is_new, len(known) + is_new.cumsum(), has_state.cumsum()[rows.codes]) - 1
    return np.vstack([*known, new.T]).T[:, places]


def risk(event: EventModel, rows: Rows, outlook: Outlook, level: float) -> Result:
    """The chance of any event by each row's time, its interval, and its parts by cause."""
    check_level(level)
    require_as_of(rows, outlook.as_of)
    schema, causes = outlook.schema, outlook.schema.causes
    by_cause = incidences(increments(event.observed.cuts, outlook.log_rates, outlook.horizons))
    by_cause = outlook.settled(by_cause, outlook.standings.status == np.arange(1, len(causes) + 1)[:, None])
    estimate = outlook.risks(event)
    lower, upper = map(outlook.settled, _interval(event, outlook, float(ndtri((1 + level) / 2))))
    columns = {
        **cluster_columns(rows, ~outlook.standings.is_new),
        "time": schema.decode_times(outlook.time),
        "as_of": schema.decode_times(outlook.as_of),
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "causes": [dict(zip(causes, chances, strict=True)) for chances in by_cause.T.tolist()],
        **outlook.ending(),
    }
    return Result(
        columns,
        [*rows.findings, *outlook.ending_findings("its risk is 1 from then on"), *_findings(event, outlook)],
    )


def event_free(event: EventModel, outlook: Outlook) -> Result:
    """What goes beside an answer about a marker: the chance that there is still one to measure."""
    chances = 1 - outlook.risks(event)
    columns = {"event_free": np.where(np.isnan(chances), None, chances), **outlook.ending()}
    return Result(columns, outlook.ending_findings("the answer is only what it would have been without it"))


def _any_event(event: EventModel, log_rates: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    return -np.expm1(-increments(event.observed.cuts, log_rates, horizons).sum(axis=(0, 1)))


def _interval(event: EventModel, outlook: Outlook, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """Each end is the risk under a hazard of its own, and so it too never falls as the horizon grows.

    It allows for the errors of the coefficients, and of the cluster's true levels. Beyond the follow-up, time
    runs ever slower for the lower end, and ever faster for the upper.
    """
    hazard, z, standings = event.observed, outlook.z, outlook.standings
    longest, since_entry = hazard.cuts[-1], outlook.as_of - standings.entry
    variance = hazard.variances(z) + (np.maximum(since_entry - longest, 0.0) / longest) ** 2
    if standings.is_new.any():
        variance = np.where(standings.is_new, event.new.variances(z), variance)
    if event.of_arms is not None and outlook.arm_change is not None:
        variance += event.of_arms.variances(outlook.arm_change)
    if hazard.trees:
        variance = variance + (_TREES_ERROR * hazard.of_trees(z)[:, None]) ** 2
    now, ahead = event.predictors.level_sds(standings)[:, :, None]
    elapsed = (hazard.middles[:, None] + outlook.as_of - standings.latest_visit) / event.predictors.horizon
    level_variances = (now + np.maximum(ahead - now, 0.0) * np.minimum(elapsed, _MOST_HORIZONS)) ** 2
    of_levels = np.einsum(
        "cjm,mjn->cjn", hazard.coefficients[..., event.predictors.places("level")] ** 2, level_variances
    )
    # The fitted hazard is a mean over the true levels, and so lies above the median.
    centre, margin = (
        outlook.log_rates - np.minimum(of_levels, 1.0) / 2,
        quantile * np.sqrt(variance + of_levels),
    )
    followed = np.minimum(outlook.horizons, np.maximum(longest - since_entry, 0.0))
    pace = longest / (_DRIFT * quantile)
    beyond = (outlook.horizons - followed) / pace
    slower, faster = followed + pace * np.log1p(beyond), followed + pace * beyond * (1 + beyond / 2)
    return _any_event(event, centre - margin, slower), _any_event(event, centre + margin, faster)


def _findings(event: EventModel, outlook: Outlook) -> list[Finding]:
    longest, findings = event.observed.cuts[-1], []
    unit = "days" if outlook.schema.ending[0].kind == "date" else f"in {outlook.schema.description.time!r}"
    if len(rows := np.flatnonzero((outlook.time - outlook.standings.entry > longest) & ~outlook.has_ended)):
        words = (
            "No cluster in training was followed for more than {limit}, so the risk for {rows} is an "
            "extrapolation."
        )
        findings.append(note("beyond_follow_up", words, rows=rows, limit=f"{longest:g} {unit}"))
    if len(rows := np.flatnonzero((outlook.time < outlook.as_of) & ~outlook.has_ended)):
        words = (
            "The cluster in {rows} is known to be free of the event until after that time, so its risk is "
            "0. For "
            "the risk as it stood earlier, give as_of."
        )
        findings.append(note("known_event_free", words, rows=rows))
    return findings
