"""What is known about a model and its versions, and the choice of the active one."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.api.schemas.shared import (
    Arm,
    Finding,
    Page,
    Strict,
    VersionNumber,
    WithFindings,
)
from app.api.schemas.training import Description
from gbmixed_core.tables.column import DateOrder, DateOrigin, DecimalMark

Status = Literal["queued", "training", "ready", "failed", "cancelled"]


class ModelChange(Strict):
    active_version: VersionNumber


class InputColumn(BaseModel):
    name: str
    kind: Literal["number", "category", "date"]
    levels: list[str] | None = Field(
        description="The categories seen in training. `null` for one of `groups`, which takes any."
    )
    low: float | str | None = Field(
        description="The least value in training, rounded down unless five clusters share it; ISO text for a "
        "date."
    )
    high: float | str | None


class Scores(BaseModel):
    n_rows: int
    mse: float | None
    crps: float | None
    coverage: float | None = Field(description="`null` for a binary target.")
    log_loss: float | None = Field(default=None, description="Only for a binary, count or ordinal target.")


class ScoresByCluster(BaseModel):
    new: Scores | None
    observed: Scores | None
    new_group: Scores | None = Field(
        default=None,
        description="Only with `groups`: new clusters at new levels. Those in `new` are at known ones.",
    )


class ForecastScores(BaseModel):
    """On the scale that is modelled. Only a binary, count or ordinal target has the last two.

    For those targets the last value has no distribution, and so only its errors.
    """

    bias: float | None = Field(default=None, description="The mean of estimate less value.")
    mae: float
    interval_score: float | None = Field(
        description="The weighted interval score of a Gaussian target. Lower is better."
    )
    coverage: list[float] | None = Field(
        description="The share inside the interval at each of `levels`. `null` for a binary target."
    )
    mse: float | None = None
    crps: float | None = None
    log_loss: float | None = None


class HorizonBand(BaseModel):
    shortest: float | None = Field(description="Horizon, in the units of `time`, or in days for dates.")
    longest: float | None
    n_forecasts: int
    model: ForecastScores
    last_value: ForecastScores | None = Field(description="Of the latest value, carried forward.")
    linear_mixed_model: ForecastScores | None


class CalibrationBin(BaseModel):
    predicted: float = Field(
        description="The mean of these forecast chances: of exceeding a level or a count, or of the event."
    )
    observed: float = Field(description="The share in which that happened.")
    n: int


class ForecastValidation(BaseModel):
    """Out-of-fold forecasts from the history alone, as `/forecast` makes them."""

    levels: list[float]
    overall: HorizonBand
    by_horizon: list[HorizonBand] = Field(description="Empty for a model without `time`.")
    calibration: list[CalibrationBin] | None = Field(
        default=None, description="Only for a binary, count or ordinal target."
    )


class FollowUp(BaseModel):
    """When the training clusters were seen. A time is a number, or ISO text for a date."""

    visit_times: list[float | str] = Field(description="The study's schedule; empty if visits are irregular.")
    usual_gap: float = Field(description="Between visits, in the units of `time`, or in days for dates.")
    well_followed_until: float | str = Field(description="Few clusters were seen after this time.")
    well_followed_for: float = Field(description="Few were followed for longer. For dates, in days.")
    end: float | str = Field(description="The time of the last visit.")


class RiskScores(BaseModel):
    brier: float = Field(description="With inverse Kaplan–Meier weights for censoring. Lower is better.")
    auc: float | None


class RiskHorizon(BaseModel):
    horizon: float = Field(description="From a landmark, in the units of `time`, or in days for dates.")
    n_landmarks: int
    predicted: float = Field(description="The mean risk.")
    observed: float = Field(description="The Kaplan–Meier share with an event.")
    model: RiskScores
    last_value: RiskScores = Field(
        description="Of a hazard with the covariates and each marker's last value."
    )
    calibration: list[CalibrationBin]


class EventValidation(BaseModel):
    """The risk of any event, from landmarks of clusters that the hazard did not see."""

    n_events: dict[str, int] = Field(description="By cause.")
    usual_horizon: float = Field(description="The median time from a landmark to its event.")
    has_trees: bool = Field(description="Whether trees improved on the linear hazard.")
    by_horizon: list[RiskHorizon]


class Validation(BaseModel):
    """Out-of-fold figures, beside those of a linear mixed model on the same folds."""

    level: float
    model: ScoresByCluster
    linear_mixed_model: ScoresByCluster
    forecast: ForecastValidation | None = Field(description="`null` if nothing was held out to forecast.")
    event: EventValidation | None = None


class Choice(BaseModel):
    learners: list[str] = Field(description="Those whose sum makes the component.")
    rounds: int


class Chosen(BaseModel):
    mean: Choice
    random_effect: Choice
    residual: Choice
    random_slopes: list[str]
    serial: Literal["ou", "none"]
    serial_sd: float | None
    serial_range: float | None = Field(description="In the units of `time`, or in days if it holds dates.")
    group_sds: dict[str, float] | None = Field(
        default=None, description="Only with `groups`: the SD between each one's levels."
    )
    treatment_given_by: str | None = Field(
        default=None,
        description="The one of `groups` that was given the arms. The effects' intervals count its levels.",
    )
    cutpoints: list[float] | None = Field(
        default=None, description="Only for a binary or ordinal target: between its levels, as logits."
    )
    negative_binomial_size: float | None = Field(
        default=None, description="Only for a count, whose variance is μ + μ² / size. Poisson is its limit."
    )
    dispersion: float | None = Field(
        default=None, description="Only for a count. Below 1, it multiplies the first μ of that variance."
    )
    calibration: list[str] | None = Field(
        default=None,
        description="What validation added to the mixed model's distribution: `shift`, `spread`, "
        "`excess_zeros`, `repeats` or `cutpoints_by_arm`.",
    )


class GridPoint(BaseModel):
    params: dict[str, Arm | None]
    log_likelihood: float | None = Field(description="Per held-out row; `null` if the fit diverged.")
    by_fold: list[float] | None
    best: bool


class Comparison(BaseModel):
    """A retrain beside the active version, on visits that neither trained on. Losses are CRPS."""

    against: int
    marker: str = Field(description="The target's or the marker's column.")
    answers: Literal["forecasts", "predictions", "new_clusters"]
    n: int
    loss: float
    active_loss: float
    estimate: float = Field(description="The excess of `loss`, as a share of `active_loss`.")
    lower: float = Field(description="Of a 95% interval. Above 0.05, the retrain is held back.")
    upper: float


class Version(BaseModel):
    version: int
    status: Status
    progress: float = Field(description="From 0 to 1.")
    stage: str | None = Field(description="What the fit is doing now.")
    error: str | None
    params: dict[str, Any] = Field(description="The parameters that were asked for.")
    created_at: datetime
    finished_at: datetime | None
    n_rows: int | None = None
    n_clusters: int | None = None
    log_likelihood: float | None = None
    chosen: Chosen | None = Field(default=None, description="The learners and terms that the fit chose.")
    validation: Validation | None = None
    follow_up: FollowUp | None = Field(
        default=None, description="`null` unless some cluster was seen at two times."
    )
    tuning: list[GridPoint] | None = Field(default=None, description="The score of each point of the grid.")
    comparison: list[Comparison] | None = Field(default=None, description="Only for a retrain.")
    held_back: str | None = Field(default=None, description="Why it did not become active when it was ready.")
    findings: list[Finding] = []
    warnings: list[str] = []


ColumnKind = Literal["number", "date", "boolean", "category", "text"]


class ColumnReading(BaseModel):
    """How a column was read at training, and so how it is read in later requests."""

    name: str
    kind: ColumnKind = Field(description="`text` is kept as written; it is the kind of the cluster id.")
    decimal: DecimalMark | None = Field(
        default=None, description="The decimal mark, if the column showed one."
    )
    delimiter: str | None = Field(default=None, description="The delimiter of the file that used that mark.")
    date_order: DateOrder | None = Field(
        default=None, description="The order of day and month, if it mattered."
    )
    binary: bool = Field(
        default=False, description="A number column of 0 and 1, which also takes yes and no."
    )
    date_origin: DateOrigin | None = Field(default=None, description="Of day counts, if it was given.")
    latest_year: int | None = Field(default=None, description="That two digits stand for, if it was given.")
    unit: str | None = Field(default=None, description="The unit that every number was written with.")
    time_unit: str | None = Field(default=None, description="In which the names of visits were read.")
    times: dict[str, float] = Field(default={}, description="The times that were given for such names.")
    value_labels: dict[str, str] = Field(default={}, description="The category that each code stands for.")
    levels: list[str] = Field(
        default=[], description="Of a binary or ordinal outcome, lowest first; or the statuses."
    )
    missing: list[str | float] = Field(default=[], description="Further codes for a missing value.")
    missing_range: list[float] | None = Field(default=None, description="The ends of a range of such codes.")
    empty: bool = Field(default=False, description="It had no value, so later ones may be of any kind.")
    is_group: bool = Field(default=False, description="Its categories are never read as numbers, like ids.")


class Model(WithFindings):
    name: str
    note: str | None
    status: Status = Field(description="`ready` once any version is; until then, the newest version's.")
    progress: float = Field(description="Of the newest version.")
    stage: str | None
    error: str | None
    active_version: int | None
    created_at: datetime
    n_observations: int
    n_clusters: int
    description: Description = Field(description="With the defaults filled in.")
    columns: list[InputColumn] = Field(
        description="What a row must hold, beside the cluster. It may leave out a `treatment_start`, any "
        "`groups` and `baseline_features` and, unless it has the target, a `weight`."
    )
    arms: list[str]
    readings: list[ColumnReading] = Field(description="How each uploaded column was read.")
    validation: Validation | None = Field(description="Of the active version.")
    follow_up: FollowUp | None = Field(description="Of the active version.")
    versions: list[Version]


class ModelPage(Page):
    items: list[Model]
