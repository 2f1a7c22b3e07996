"""The scores of a model's versions on visits that they did not train on."""

from typing import Literal

from pydantic import BaseModel, Field

from app.api.schemas.models import CalibrationBin
from app.api.schemas.shared import (
    Confirmed,
    InlineTable,
    Level,
    Marker,
    Strict,
    Text,
    VersionNumber,
    WithFindings,
)
from app.formats import FormatOptions
from app.formats.options import MissingCodes


class EvaluationOptions(FormatOptions):
    """In all else, the table is read as that of training was."""

    missing: MissingCodes | None = Field(default=None, description="Further codes for a missing value.")
    hidden_rows: Literal["use", "skip"] | None = None


class EvaluationSpec(Strict):
    versions: list[VersionNumber] | None = Field(
        default=None,
        max_length=10,
        description="Default: the active one. Several are scored on the visits that none of them trained on.",
    )
    level: Level = 0.9
    by: Text | None = Field(
        default=None, description="A column, such as the time or the site, within whose values to score too."
    )
    marker: Marker = None
    horizon: float | None = Field(
        default=None,
        gt=0,
        description="Within which the `event` is scored. Default: the usual one, if the follow-up allows.",
    )
    read_options: EvaluationOptions | None = None
    confirmed: Confirmed = None


class EvaluationRequest(EvaluationSpec):
    data: InlineTable | None = Field(
        default=None, description="Rows as for `/blup`, with each cluster's whole history."
    )


class Errors(BaseModel):
    """In the target's units. Each is `null` if there was no visit to score."""

    bias: float | None = Field(description="The mean of estimate less value.")
    mae: float | None
    mse: float | None = Field(description="For a binary target, the Brier score.")


class VisitScores(Errors):
    n: int = Field(description="The visits that were scored. Those of `first_visits` are kept apart.")
    n_clusters: int
    bias_lower: float | None = Field(description="Of a 95% interval.")
    bias_upper: float | None
    interval_score: float | None = Field(description="The weighted one, of a Gaussian target.")
    crps: float | None = Field(description="This and `log_loss` are for a binary, count or ordinal target.")
    log_loss: float | None
    coverage: float | None = Field(description="The share inside the interval. `null` for a binary target.")
    last_value: Errors = Field(description="Of the latest value, carried forward.")


class SubgroupScores(VisitScores):
    label: str
    value: float | str | None = Field(description="The level, or the median of the range.")


class Difference(BaseModel):
    """One version's score less another's, with an interval at `level`. Below 0, it is the better."""

    version: int
    against: int
    score: Literal["mae", "log_loss"]
    estimate: float
    lower: float | None
    upper: float | None


class VersionScores(VisitScores):
    version: int
    first_visits: VisitScores = Field(
        description="Forecast from their covariates alone. They show a unit that differs from the start, "
        "which later visits hide, since those are forecast from it."
    )
    subgroups: list[SubgroupScores] | None = Field(description="Only with `by`.")
    difference: Difference | None = Field(default=None, description="From the first of `versions`.")
    forecast_calibration: list[CalibrationBin] | None = Field(
        default=None, description="Only for a binary, count or ordinal target."
    )
    horizon: float | None = Field(default=None, description="This and the rest are of the `event`, if any.")
    n_events: int | None = Field(default=None, description="That came within the horizon of a visit.")
    brier: float | None = None
    auc: float | None = None
    calibration: list[CalibrationBin] | None = None


class Evaluation(WithFindings):
    model: str
    level: float
    versions: list[VersionScores]
    difference: Difference | None = Field(description="Of the last of several `versions` from the first.")
