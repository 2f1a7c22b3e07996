"""The levels of a group, such as the sites."""

from typing import Literal

from pydantic import BaseModel, Field

from app.api.schemas.shared import Answer, Level, Page, PageQuery, Text, VersionQuery


class GroupQuery(PageQuery, VersionQuery):
    level: Level = 0.9
    limit: int = Field(default=1_000, ge=1, le=100_000)
    sort: Literal["group", "estimate", "-estimate"] = Field(
        default="group", description="By name, as numbers if all are; or by effect, with `-` descending."
    )


class GroupSearch(GroupQuery):
    contains: Text = Field(
        default="", description="Only the levels with this in their name, in any letter case."
    )


class GroupEffect(BaseModel):
    """On the scale of `random_effect`. It is shrunk towards 0 where there is little to go by."""

    group: str = Field(description="The level's name.")
    n_clusters: int
    n_observations: int
    estimate: float
    lower: float
    upper: float
    sd: float


class GroupPage(Page, Answer):
    column: str
    level: float = Field(description="Of the intervals.")
    items: list[GroupEffect] = Field(description="The levels that have a history.")
