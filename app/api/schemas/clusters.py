"""Clusters: their states and their histories."""

from typing import Literal

from pydantic import BaseModel, Field

from app.api.schemas.shared import (
    Answer,
    Cell,
    Ending,
    EventFree,
    Finding,
    OutcomeQuery,
    Page,
    PageQuery,
    Strict,
    Text,
)

Sort = Literal["id", "-id", "forecast", "-forecast", "change", "-change", "risk", "-risk", "event", "-event"]
_LONGEST_HORIZON = 10**15  # any study, even if its time counts microseconds


class ClusterQuery(PageQuery, OutcomeQuery):
    prefix: Text = Field(default="", description="Only the ids that start with this.")
    contains: Text = Field(
        default="", description="Only those that hold this, whatever its case and accents."
    )
    as_of: float | Text | None = Field(
        default=None,
        union_mode="left_to_right",
        description="A time. Nothing that was recorded later is used, and `horizon` counts from it.",
    )
    seen_since: float | Text | None = Field(
        default=None,
        union_mode="left_to_right",
        description="Only clusters with a visit at or after this time.",
    )
    include_latest: bool = Field(default=False, description="Add each cluster's latest row.")
    horizon: float | None = Field(
        default=None,
        ge=0,
        le=_LONGEST_HORIZON,
        description="Forecast this long after `as_of`, or else after each cluster's latest record: in the "
        "units of `time`, or in days for dates. A model without `time` takes none, and forecasts the next "
        "visit.",
    )
    threshold: float | Text | None = Field(
        default=None,
        union_mode="left_to_right",  # a query string has only text
        description="Add the chance that the target is above this number or level.",
    )
    sort: Sort | None = Field(
        default=None,
        description="With `-`, descending. `risk` is the chance of being above `threshold`, and `event` that "
        "of the event. `id` reads digits as numbers, and breaks ties in the others. Default: by id as text.",
    )


class IdQuery(Strict):
    id: str = Field(description="The cluster's id, whatever characters it holds.", examples=["2"])


class OneClusterQuery(OutcomeQuery, IdQuery):
    pass


class ClusterState(BaseModel):
    cluster: str
    n_observations: int
    effects: dict[str, float] = Field(description="The intercept, and a slope for each of `random_slopes`.")
    covariance: list[list[float]] = Field(description="Of the effects, given the history.")
    prior_covariance: list[list[float]] = Field(description="G for this cluster.")


class Observation(BaseModel):
    id: int
    row: dict[str, Cell] = Field(
        description="The cluster, the inputs, the outcomes and any end, fit to be posted back. A censored "
        "target is text, such as `<0.1`."
    )


class ClusterForecast(BaseModel):
    """What `/forecast` gives at `time`, for a cluster that is still being seen."""

    time: float | str | None = Field(description="`as_of` or the latest record's, plus `horizon`.")
    estimate: float
    lower: float = Field(description="Of the 90% interval.")
    upper: float
    latest: float = Field(
        description="The target at the latest visit, on the scale of `estimate`; the mean of visits that tie."
    )
    latest_censoring: Literal["below", "above"] | None = Field(
        description="If `latest` is a limit or a bound, the side on which the true value lies."
    )
    change: float = Field(description="`estimate` less `latest`.")
    probability_above: float | None = Field(description="`null` without `threshold`.")
    few_followed: bool = Field(description="Whether few clusters in training were followed that far.")
    event_free: EventFree = None


class ClusterSummary(Ending, ClusterState):
    first: Observation | None = Field(default=None, description="Given along with `latest`.")
    latest: Observation | None = Field(
        default=None, description="That measured the outcome: by `time`, or else by arrival."
    )
    forecast: ClusterForecast | None = Field(
        default=None,
        description="Only with `horizon`, `threshold` or a `sort` other than by id, and once the outcome "
        "has been measured.",
    )
    event_risk: float | None = Field(
        default=None, description="Only with an `event`: its risk by the horizon."
    )


class ClusterPage(Page, Answer):
    items: list[ClusterSummary]
    findings: list[Finding] = Field(default_factory=list, description="Like `warnings`, as data.")
    warnings: list[str] = Field(
        default_factory=list, description="Only with forecasts, and about those on this page."
    )


class Cluster(Ending, ClusterState, Answer):
    history: list[Observation] = Field(description="Ordered by `time` if there is one, or by arrival.")
