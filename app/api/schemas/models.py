"""Training a model, and what is known about one."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictFloat

from app.api.schemas.shared import (
    Arm,
    Confirmed,
    Finding,
    InlineTable,
    Page,
    Strict,
    TargetValue,
    Text,
    VersionNumber,
    WithFindings,
    one_error,
)
from app.formats import ReadOptions
from app.formats.options import MissingCodes
from app.store.served import NAME_PATTERN
from gbmixed_core.tables.column import DateOrder, DateOrigin, DecimalMark
from gbmixed_core.tables.description import MAX_LEVELS, FamilyName

Learner = Literal["auto", "constant", "linear", "mars", "tree"]
Tuning = Annotated[bool | dict[str, list[Arm | None]], one_error("a boolean, or {parameter: [values]}")]
Cluster = Annotated[
    str | Annotated[list[str], Field(min_length=1)], one_error("a column, or a list of columns")
]
Start = Annotated[StrictFloat | Text, one_error("a value of the time, or a column")]
Status = Literal["queued", "training", "ready", "failed", "cancelled"]


class FitParams(Strict):
    """Fitting parameters. Whatever is left out takes the library's default."""

    variant: Literal["grboost", "rboost", "gboost", "base", "lmm"] | None = None
    mean_learner: Learner | None = None
    random_effect_learner: Literal[Learner, "none"] | None = None
    residual_learner: Learner | None = None
    algorithm: Literal["fisher", "gradient"] | None = None
    covariance: Literal["log_cholesky", "cholesky"] | None = None
    serial: Literal["auto", "ou", "none"] | None = None
    max_rounds: int | None = None
    patience: int | None = Field(
        default=None, description="An explicit `null` holds nothing out and runs exactly `max_rounds` rounds."
    )
    learning_rate: float | None = None
    random_effect_learning_rate: float | None = None
    residual_learning_rate: float | None = None
    max_depth: int | None = None
    variance_max_depth: int | None = None
    min_leaf_size: int | None = None
    max_bins: int | None = None
    mars_degree: int | None = None
    mars_min_span: int | None = None
    cluster_fraction: float | None = None
    feature_fraction: float | None = None
    tune: Tuning | None = Field(
        default=None, description="`true`, or a grid of `{parameter: [values]}`, chosen by cross-validation."
    )
    random_state: int | None = None
    n_jobs: int | None = Field(default=None, ge=-1, le=256)

    def given(self) -> dict[str, Any]:
        named = self.model_dump(exclude_unset=True)
        return {name: value for name, value in named.items() if value is not None or name == "patience"}


class Description(Strict):
    target: str = Field(description="The response column.")
    cluster: Cluster = Field(
        description="The column that identifies the patient, site or other cluster; or the columns that do "
        "so together, whose values are then joined by `|`."
    )
    groups: list[str] | None = Field(
        default=None,
        description="Up to four more grouping columns, such as the site or the clinician, each with a random "
        "intercept. Nesting and crossing are read from the data.",
    )
    features: list[str] | None = Field(
        default=None,
        description="Used as given. Default: every other column, but those that would mislead the fit.",
    )
    baseline_features: list[str] | None = Field(
        default=None,
        description="Features that count by each cluster's first value, if that precedes any "
        "`treatment_start`. Default: in a parallel trial with one, the default features that change.",
    )
    categorical: list[str] | None = Field(default=None, description="Numeric columns to treat as categories.")
    cluster_features: list[str] | None = Field(
        default=None, description="Covariates of G. Default: `features` less `treatment` and `time`."
    )
    random_slopes: list[str] | None = Field(
        default=None, description="Default: none, or a slope on `time` if validation favours one."
    )
    treatment: str | None = None
    control: Arm | None = None
    treated: Arm | None = None
    time: str | None = Field(
        default=None, description="A number, date or visit's name that orders a cluster's rows."
    )
    treatment_start: Start | None = Field(
        default=None,
        description="A value of `time`, or a column with each cluster's. Rows at or before it precede "
        "treatment, so their effect is 0 whatever arm they name. Without it, a parallel trial's first "
        "visit has an effect of its own, and is left out of the average.",
    )
    transform: Literal["none", "log"] = "none"
    family: FamilyName | None = Field(
        default=None,
        description="The kind of outcome. Default: read from the target, or under `variant` `lmm`, Gaussian.",
    )
    levels: list[TargetValue] | None = Field(
        default=None,
        max_length=MAX_LEVELS,
        description="The values of a binary or ordinal target, lowest first. Default: numbers in order, or "
        "false and true. Never guessed for text.",
    )
    bounds: list[float | None] | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="`[low, high]` of a Gaussian target, either of which may be `null`. A value at a bound "
        "is censored there.",
    )
    exposure: str | None = Field(
        default=None, description="For a count, the column of time at risk or of expected counts."
    )
    weight: str | None = Field(
        default=None, description="For a Gaussian target, a column of precision weights, which divide R²."
    )
    labels: dict[Text, Text] | None = Field(
        default=None, description="`{column: text}` for display. Default: a SAS, SPSS or Stata file's own."
    )
    confirmed: Confirmed = None


class ModelSpec(Description):
    """A model to train, without its data."""

    name: str | None = Field(default=None, pattern=f"^{NAME_PATTERN}$", description="Default: a random name.")
    note: Text | None = Field(default=None, description="Free text shown with the model.")
    params: FitParams | None = None
    read_options: ReadOptions | None = None


class NewModel(ModelSpec):
    data: InlineTable


class RetrainingOptions(Strict):
    missing: MissingCodes | None = Field(default=None, description="Further codes for a missing value.")


class Retraining(Strict):
    """All but `params` hold for later retrains too."""

    features: list[str] | None = Field(
        default=None, description="Any of the columns that the history holds. Default: the model's own."
    )
    baseline_features: list[str] | None = None
    confirmed: Confirmed = None
    read_options: RetrainingOptions | None = None
    params: FitParams | None = Field(default=None, description="Default: those of the active version.")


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
    """On the scale that is modelled. Only a binary, count or ordinal target has the last three.

    For those targets the last value has no distribution, and so only `mae` and `mse`.
    """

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
        description="The mean of these forecast chances of exceeding a level or a count."
    )
    observed: float = Field(description="The share that did exceed it.")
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


class Validation(BaseModel):
    """Out-of-fold figures, beside those of a linear mixed model on the same folds."""

    level: float
    model: ScoresByCluster
    linear_mixed_model: ScoresByCluster
    forecast: ForecastValidation | None = Field(description="`null` if nothing was held out to forecast.")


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


class GridPoint(BaseModel):
    params: dict[str, Arm | None]
    log_likelihood: float | None = Field(description="Per held-out row; `null` if the fit diverged.")
    by_fold: list[float] | None
    best: bool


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
    levels: list[str] = Field(default=[], description="Of a binary or ordinal target, lowest first.")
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
