"""What a fitted version can say about itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app.api.schemas.scoring import Ratios
from app.api.schemas.shared import Answer, Level, VersionQuery

Component = Literal["mean", "random_effect", "residual"]


class ComponentQuery(VersionQuery):
    component: Component = "mean"


class DependenceQuery(ComponentQuery):
    feature: str = Field(examples=["albumin"])
    grid_size: int = Field(default=30, ge=2, le=200)


class EffectQuery(VersionQuery):
    level: Level = 0.9
    control: str | None = None
    treated: str | None = None
    by: str | None = Field(
        default=None, description="A feature, or the time, by which to give `subgroups`.", examples=["age"]
    )


class FeatureImportance(BaseModel):
    feature: str
    frequency: float = Field(description="The feature's share of the times that any was selected.")
    gain: float = Field(description="Its share of the improvement in fit.")


class Importance(Answer):
    component: Component
    importance: list[FeatureImportance]
    warnings: list[str]


class DependencePoint(BaseModel):
    """With random slopes, the `random_effect` component adds a `variance:<slope>` field for each."""

    model_config = ConfigDict(extra="allow")

    value: float | str
    estimate: float = Field(description="f, the variance of the random intercept, or R².")


class PartialDependence(Answer):
    component: Component
    feature: str
    points: list[DependencePoint]
    warnings: list[str]


class Round(BaseModel):
    round: int
    stage: str
    log_likelihood: float | None
    validation_log_likelihood: float | None
    mse: float | None
    mean_g: float | None
    mean_r: float | None


class Trace(Answer):
    rounds: list[Round]
    warnings: list[str]


class Subgroup(Ratios):
    label: str = Field(description="The category, the value or the range; or `missing`.")
    value: float | str | None = Field(description="The category, the value or a range's median.")
    estimate: float
    lower: float
    upper: float
    sd: float
    n_rows: int
    n_clusters: int


class FeatureShare(BaseModel):
    feature: str
    share: float = Field(description="Of the variance of the expected effect between clusters.")


class Heterogeneity(BaseModel):
    sd: float = Field(
        description="Of the expected effect over clusters, in the units of `estimate`. For a binary, count, "
        "ordinal or bounded target, it includes what follows from each cluster's baseline level."
    )
    lower: float = Field(description="0 unless differences were detected.")
    upper: float
    detected: bool = Field(description="Whether the data show any differences. If not, rank nobody.")
    features: list[FeatureShare] = Field(description="Those that move the effect, through the baseline too.")
    unexplained_share: float = Field(
        description="The share that only a cluster's own visits reveal: any response of its own and, where "
        "the baseline counts, its own level."
    )


class AverageEffect(Ratios, Answer):
    estimate: float
    lower: float
    upper: float
    sd: float
    level: float
    control: str
    treated: str
    n_rows: int
    n_clusters: int
    by: str | None
    subgroups: list[Subgroup] | None = Field(description="Null without `by`.")
    heterogeneity: Heterogeneity | None = Field(description="Null if the model cannot tell.")
    warnings: list[str]
