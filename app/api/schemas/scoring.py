"""Predictions, forecasts, effects, explanations and posted visits."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.api.schemas.clusters import ClusterState
from app.api.schemas.shared import (
    Answer,
    Arm,
    Cell,
    Confirmed,
    Ending,
    EventFree,
    InlineTable,
    Level,
    Marker,
    Strict,
    TargetValue,
    Text,
    VersionNumber,
    WithFindings,
    one_error,
)

_MOST_THRESHOLDS = 20
Thresholds = Annotated[
    list[TargetValue] | None,
    Field(
        max_length=_MOST_THRESHOLDS,
        description="Values of the target, or levels of a binary or ordinal one. Each answer gains "
        "`probability_above`, with a chance for each.",
    ),
]
ProbabilitiesAbove = Annotated[
    list[float] | None,
    Field(description="Only with `thresholds`, in their order. In CSV, columns `probability_above_<c>`."),
]
Probabilities = Annotated[
    dict[str, float] | None,
    Field(description="Only for an ordinal target, by level. In CSV, columns `probabilities.<level>`."),
]
GroupEffects = Annotated[
    dict[str, float] | None,
    Field(
        description="Only with `groups`: each one's part of `random_effect`, or 0 at a level of no history."
    ),
]


class RowsForModel(Strict):
    model: str
    version: VersionNumber | None = Field(default=None, description="Default: the active version.")
    rows: InlineTable
    confirmed: Confirmed = None


class RowsToScore(RowsForModel):
    history: InlineTable | None = Field(
        default=None,
        description="Rows with the target, as for `/blup`. They count for this request alone, on top of any "
        "stored history. Nothing is stored.",
    )
    include: list[str] | None = Field(
        default=None, description="Columns of `rows`. Their cells are copied into each answer, under `row`."
    )
    marker: Marker = None


# The body of /explain, and the base of the others that take `as_of`. Generated clients use its name.
class RowsRequest(RowsToScore):
    as_of: Annotated[float | Text, one_error("a value of the time")] | None = Field(
        default=None,
        description="Use nothing that was recorded after this time. A cluster is taken to be free of the "
        "event until then, unless it had already happened. Default: each cluster's latest record.",
    )


class PredictRequest(RowsToScore):
    level: Level = 0.9
    interval: Literal["normal", "conformal"] = "normal"
    thresholds: Thresholds = None


class ForecastRequest(RowsRequest):
    level: Level = 0.9
    thresholds: Thresholds = None


class RiskRequest(RowsRequest):
    level: Level = 0.9
    above: TargetValue | None = Field(
        default=None,
        description="Give instead the chance that the target, or `marker`, is above this at some visit by "
        "then, at "
        "the study's usual rate of visits. It needs no `event`.",
    )
    below: TargetValue | None = Field(
        default=None, description="Likewise. With both, the chance of passing either."
    )


class IteRequest(RowsRequest):
    level: Level = 0.9
    control: Arm | None = None
    treated: Arm | None = None
    residual_correlation: float = Field(
        default=0.0, ge=-1, le=1, description="Between a row's two potential outcomes. Data cannot tell it."
    )
    carry_forward: bool = Field(
        default=False,
        description="Take what a row leaves out or null from its cluster's history. An exposure or weight is "
        "then the latest, taken as known.",
    )


class BlupRequest(RowsForModel):
    dry_run: bool = Field(default=False, description="Answer with the states, but store nothing.")
    replace: bool = Field(
        default=False,
        description="Each row takes the place of the visit at its time, or of the end on record. Markers "
        "that it leaves out are kept.",
    )


class Scored(BaseModel):
    cluster: str | None
    cluster_status: Literal["observed", "new"]
    estimate: float
    row: dict[str, Cell] | None = Field(
        default=None, description="Only with `include`: those cells, as sent. In CSV, columns `row.<name>`."
    )


class Prediction(Scored):
    """Under the log transform, only `estimate`, `lower` and `upper` are in the user's units.

    For a binary target they are the chance of the higher level, and an interval for that chance. For an
    ordinal one they are on the scale of the levels' values, or of their ranks from 0 if they are text. Unless
    the family is Gaussian, `fixed_effect`, `random_effect` and `random_effect_sd` are on the link scale.
    """

    n_observations: int
    lower: float
    upper: float
    sd: float
    fixed_effect: float
    random_effect: float
    group_effects: GroupEffects = None
    random_effect_sd: float
    residual_sd: float | None = Field(description="`null` unless the family is Gaussian.")
    probabilities: Probabilities = None
    probability_above: ProbabilitiesAbove = None


class Forecast(Ending, Scored):
    """All figures are in the user's units. `estimate` is a Gaussian target's median, and any other's mean."""

    n_observations: int
    time: float | str | None = Field(description="ISO text for a date; `null` for a model without `time`.")
    lower: float
    upper: float
    probabilities: Probabilities = None
    probability_above: ProbabilitiesAbove = None
    event_free: EventFree = None


class Risk(Ending, Scored):
    """`estimate` is the chance of any event after `as_of` and by `time`, or 1 once it has happened."""

    time: float | str
    as_of: float | str
    lower: float = Field(description="Of an interval for the cluster's true risk.")
    upper: float
    causes: dict[str, float] | None = Field(description="Each one's part of `estimate`. `null` for a limit.")
    event_free: EventFree = None


class RiskExplanation(BaseModel):
    """`baseline` and the contributions, by marker and covariate, add up to log(−log(1 − `estimate`))."""

    estimate: float
    baseline: float
    contributions: dict[str, float]


class Ratios(BaseModel):
    ratio: float | None = Field(
        default=None, description="Treated over control; only for a count, or under the log transform."
    )
    ratio_lower: float | None = None
    ratio_upper: float | None = None


class Effect(Ratios, Scored):
    """The `expected_` fields say whether the treatment helps this cluster. They are null, with a warning, for
    a model without an effect model, as from the gradient algorithm. The other interval adds a visit's noise.
    """

    lower: float
    upper: float
    sd: float
    probability_positive: float
    treated_estimate: float
    control_estimate: float
    expected_lower: float | None
    expected_upper: float | None
    expected_sd: float | None
    expected_probability_positive: float | None


class Move(BaseModel):
    time: float | str | None
    value: float = Field(description="On the scale of the estimates. Rows at one time count as their mean.")
    moved: float = Field(description="The forecast with this visit, less that from the visits before it.")


class ForecastExplanation(BaseModel):
    """In the user's units. The other parts add up to the estimate, which is that of `/forecast`."""

    estimate: float
    population: float = Field(description="The forecast for a new cluster with the same covariates.")
    earlier_visits: float
    visits: list[Move] = Field(description="The five latest, oldest first.")


class Explanation(Ending, Scored):
    """The parts add up to a prediction's `fixed_effect + random_effect`: on the log or link scale, if any."""

    baseline: float
    contributions: dict[str, float]
    random_effect: float
    group_effects: GroupEffects = None
    event_free: EventFree = None
    forecast: ForecastExplanation | None = Field(default=None, description="Only for a forecast's rows.")
    risk: RiskExplanation | None = Field(
        default=None, description="Only with an `event`: the risk by the row's time, unless that is certain."
    )


class Predictions(WithFindings, Answer):
    level: float
    predictions: list[Prediction]


class Forecasts(WithFindings, Answer):
    level: float
    forecasts: list[Forecast]


class Risks(WithFindings, Answer):
    level: float
    risks: list[Risk]


class Effects(WithFindings, Answer):
    level: float
    effects: list[Effect]


class Explanations(WithFindings, Answer):
    explanations: list[Explanation]


class PostedValue(BaseModel):
    """With the forecast from the cluster's earlier visits, unless it is a repeat."""

    row: int = Field(description="The position among the request's rows, from 0.")
    cluster: str
    time: float | str | None
    marker: str = Field(description="The target's or the marker's column.")
    value: float | str
    observation_id: int | None = Field(description="Of the observation that holds it. `null` in a dry run.")
    status: Literal["added", "replaced", "repeated"]
    estimate: float | None
    lower: float | None = Field(description="Of the 90% interval.")
    upper: float | None
    percentile: float | None = Field(
        description="From 0 to 100. A level or a count stands in the middle of its own chance."
    )


class Update(WithFindings, Answer):
    observation_ids: list[int] = Field(
        description="One per row, in order, or under `wide` or `long` one per visit. A repeat has the id of "
        "the observation on record. Empty for a dry run."
    )
    visits: list[PostedValue]
    clusters: list[ClusterState]
