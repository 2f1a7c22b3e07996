"""Clusters: their states and their histories."""

from pydantic import BaseModel, Field

from app.api.schemas.shared import Answer, Cell, Page, PageQuery, Text, VersionQuery


class ClusterQuery(PageQuery, VersionQuery):
    prefix: Text = Field(default="", description="Only the ids that start with this.")
    include_latest: bool = Field(default=False, description="Add each cluster's latest row.")


class ClusterState(BaseModel):
    cluster: str
    n_observations: int
    effects: dict[str, float] = Field(description="The intercept, and a slope for each of `random_slopes`.")
    covariance: list[list[float]] = Field(description="Of the effects, given the history.")
    prior_covariance: list[list[float]] = Field(description="G for this cluster.")


class Observation(BaseModel):
    id: int
    row: dict[str, Cell] = Field(description="The cluster, the inputs and the target, fit to be posted back.")


class ClusterSummary(ClusterState):
    latest: Observation | None = Field(default=None, description="By `time` if there is one, or by arrival.")


class ClusterPage(Page, Answer):
    items: list[ClusterSummary]


class Cluster(ClusterState, Answer):
    history: list[Observation] = Field(description="Ordered by `time` if there is one, or by arrival.")
