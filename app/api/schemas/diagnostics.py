"""What a version has learned: its summary, its diagnostics, and the effects of its treatment and groups."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app.api.schemas.models import Chosen, Validation
from app.api.schemas.scoring import Ratios
from app.api.schemas.shared import Answer, Level, OutcomeQuery, Page, PageQuery, Text, WithFindings

Component = Literal["mean", "random_effect", "residual", "event"]


class ComponentQuery(OutcomeQuery):
    component: Component = "mean"


class DependenceQuery(ComponentQuery):
    feature: str = Field(examples=["age"])
    grid_size: int = Field(default=30, ge=2, le=200)


class EffectQuery(OutcomeQuery):
    level: Level = 0.9
    control: str | None = None
    treated: str | None = None
    by: str | None = Field(
        default=None,
        description="For `subgroups`: a feature, the time, or `visit` for the time since the start.",
        examples=["age"],
    )


class FeatureImportance(BaseModel):
    feature: str
    frequency: float = Field(
        description="The feature's share of the times that any was selected or, for the event, moved the "
        "risk most."
    )
    gain: float = Field(
        description="Its share of the improvement in fit or, for the event, of the variance of the log "
        "hazard."
    )


class Importance(WithFindings, Answer):
    component: Component
    importance: list[FeatureImportance]


class DependencePoint(BaseModel):
    """With random slopes, the `random_effect` component adds a `variance:<slope>` field for each."""

    model_config = ConfigDict(extra="allow")

    value: float | str
    estimate: float = Field(description="f, the variance of the random intercept, or R².")


class PartialDependence(WithFindings, Answer):
    component: Component
    feature: str
    points: list[DependencePoint]


class Round(BaseModel):
    round: int
    stage: str
    log_likelihood: float | None
    validation_log_likelihood: float | None
    mse: float | None
    mean_g: float | None
    mean_r: float | None


class Trace(WithFindings, Answer):
    rounds: list[Round]


class MeanEffect(Ratios):
    estimate: float
    lower: float
    upper: float
    sd: float
    p_value: float = Field(description="Two-sided, for no effect.")
    control_estimate: float = Field(description="The mean outcome of these rows, had all been controls.")
    treated_estimate: float = Field(
        description="Likewise. Under the log transform, both means are geometric."
    )
    n_rows: int
    n_clusters: int = Field(description="With one of these rows, on any arm.")
    n_control: int = Field(description="The clusters seen on the control arm in these rows.")
    n_treated: int


class Subgroup(MeanEffect):
    label: str = Field(description="The category, the value or the range; or `missing`.")
    value: float | str | None = Field(description="The category, the value or a range's median.")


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


class RiskDifference(BaseModel):
    """The risk of any event if treated, less that under control. It is adjusted only for what came before."""

    horizon: float = Field(
        description="From the start of treatment, or else the first visit. For dates, in days."
    )
    estimate: float
    lower: float
    upper: float
    sd: float
    p_value: float
    control_estimate: float
    treated_estimate: float


class AverageEffect(WithFindings, MeanEffect, Answer):
    level: float
    control: str
    treated: str
    by: str | None
    subgroups: list[Subgroup] | None = Field(description="Null without `by`.")
    heterogeneity: Heterogeneity | None = Field(description="Null if the model cannot tell.")
    risk_differences: list[RiskDifference] | None = Field(
        description="Null unless there is an `event`, and arms were given to whole clusters."
    )


class SummaryQuery(OutcomeQuery):
    level: Level = 0.9


class TrainingData(BaseModel):
    target: str
    family: Literal["gaussian", "binary", "count", "ordinal"]
    n_rows: int
    n_censored: int = Field(description="Rows at a bound, or given as a limit.")
    n_clusters: int
    n_group_levels: dict[str, int] = Field(description="For each of `groups`.")
    features: list[str]


class VarianceComponent(BaseModel):
    """On the scale that is modelled. A variance that depends on the covariates is averaged over the rows."""

    source: Literal["random_effect", "serial", "group", "residual"] = Field(
        description="For a binary, count or ordinal target, the residual is what its distribution adds on "
        "the link scale."
    )
    term: str | None = Field(description="`intercept`, a random slope's name, or a group's column.")
    variance: float = Field(description="With weights, the residual's is for a weight of 1.")
    sd: float
    sd_low: float | None = Field(description="The 5th percentile of an SD that varies; otherwise `null`.")
    sd_high: float | None = Field(description="Its 95th percentile.")
    correlations: list[float | None] = Field(
        description="Of a random slope with the random effects before it; `null` where a variance is 0."
    )
    share: float | None = Field(
        description="Of a row's variance, on average. The random intercept's includes that of the slopes, "
        "which have `null`."
    )


class Coefficient(BaseModel):
    """On the scale that is modelled. The numbers are `null` for a term that is collinear with others."""

    term: str = Field(examples=["intercept", "week", "sex=male", "albumin missing", "mild|severe"])
    estimate: float | None
    sd: float | None = Field(description="The standard error.")
    lower: float | None
    upper: float | None


class Summary(WithFindings, Answer):
    text: str = Field(description="All of the rest, as `print(model.summary())` shows it in Python.")
    data: TrainingData
    chosen: Chosen
    variance_components: list[VarianceComponent]
    share_between_clusters: float | None = Field(
        description="The share of the variance that lasts through a cluster's visits: its random intercept "
        "and slopes, and what two visits have in common of the serial term."
    )
    coefficients: list[Coefficient] | None = Field(description="`null` unless the mean is linear.")
    level: float = Field(description="Of the coefficients' intervals.")
    log_likelihood: float
    aic: float | None = Field(description="`null` unless the mean is linear, and no variance is boosted.")
    validation: Validation | None


class GroupQuery(PageQuery, OutcomeQuery):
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
