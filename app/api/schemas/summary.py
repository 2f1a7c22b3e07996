"""A version's summary."""

from typing import Literal

from pydantic import BaseModel, Field

from app.api.schemas.models import Chosen, Validation
from app.api.schemas.shared import Answer, Level, VersionQuery


class SummaryQuery(VersionQuery):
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


class Summary(Answer):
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
    warnings: list[str]
