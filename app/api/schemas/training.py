"""What a request to train or retrain a model says: its description and its parameters."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictFloat

from app.api.schemas.shared import (
    Arm,
    Confirmed,
    InlineTable,
    Strict,
    TargetValue,
    Text,
    one_error,
)
from app.formats import ReadOptions
from app.formats.options import MissingCodes
from app.store.served import NAME_PATTERN
from gbmixed_core.tables.description import MAX_LEVELS, FamilyName

Learner = Literal["auto", "constant", "linear", "mars", "tree"]
Tuning = Annotated[bool | dict[str, list[Arm | None]], one_error("a boolean, or {parameter: [values]}")]
Cluster = Annotated[
    str | Annotated[list[str], Field(min_length=1)], one_error("a column, or a list of columns")
]
Start = Annotated[StrictFloat | Text, one_error("a value of the time, or a column")]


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


class MarkerOptions(Strict):
    """Each is as for the target."""

    family: FamilyName | None = None
    transform: Literal["none", "log"] = "none"
    bounds: list[float | None] | None = Field(default=None, min_length=2, max_length=2)
    levels: list[TargetValue] | None = Field(default=None, max_length=MAX_LEVELS)


class Event(Strict):
    """Two columns that hold for all of a cluster's rows, and are never features."""

    time: str = Field(description="The end of follow-up, in the units of the visits' `time`.")
    status: str = Field(description="How it ended. Every status but `censored` is a competing cause.")
    censored: TargetValue | None = Field(default=None, description="Default: 0 or false.")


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
    trials: str | None = Field(
        default=None,
        description="For a binary target, the column with the number of trials. The target is then the "
        "number of successes, and so are its estimate and interval.",
    )
    weight: str | None = Field(
        default=None, description="For a Gaussian target, a column of precision weights, which divide R²."
    )
    markers: list[str] | dict[str, MarkerOptions | None] | None = Field(
        default=None,
        description="Further measurements to follow, each with a mixed model of its own. They are never "
        "features. "
        "A row needs the target or any one marker.",
    )
    event: Event | None = None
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
    """`confirmed` and `read_options` hold for later retrains too."""

    features: list[str] | None = Field(
        default=None, description="Any of the columns that the history holds. Default: the active version's."
    )
    baseline_features: list[str] | None = None
    confirmed: Confirmed = None
    read_options: RetrainingOptions | None = None
    params: FitParams | None = Field(default=None, description="Default: those of the active version.")
    activate: bool | None = Field(
        default=None,
        description="Whether the new version becomes active. Default: unless it is clearly worse than the "
        "active one.",
    )
