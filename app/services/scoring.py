"""Predictions, forecasts, effects and explanations. They read, and never write."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from app.services import sources
from app.services.context import Answer
from app.services.scenarios import require_features_of_new_clusters
from app.services.scoring_inputs import ScoringInputs
from gbmixed_core import diagnostics, forecasting
from gbmixed_core.effects import individual_effects
from gbmixed_core.mixed import inference
from gbmixed_core.mixed.inference import Result, Threshold
from gbmixed_core.tables import Rows


class Scored(NamedTuple):
    """An answer whose rows are still columns, which are quicker to write as CSV."""

    about: Answer  # the model, the version and any options that the answer repeats
    name: str  # of its list of rows
    result: Result
    warnings: list[str]
    thresholds: Sequence[Threshold] = ()

    def answer(self) -> Answer:
        return self._answer_with(self.result.records())

    def answers_by_row(self) -> list[Answer]:
        return [self._answer_with([record]) for record in self.result.records()]

    def _answer_with(self, records: list[Answer]) -> Answer:
        return {**self.about, self.name: records, "warnings": self.warnings}


def predict(inputs: ScoringInputs, level: float, interval: str, thresholds: Sequence[Threshold]) -> Scored:
    result = inference.predict(inputs.served.model, inputs.rows, inputs.states, level, interval, thresholds)
    return _scored(inputs, result, "predictions", thresholds, level=level)


def forecast(inputs: ScoringInputs, level: float, thresholds: Sequence[Threshold]) -> Scored:
    model = inputs.served.model
    with sources.rows_as_in_file(inputs.table):
        require_features_of_new_clusters(model.schema, inputs.table, inputs.scenarios, inputs.states)
        result = forecasting.forecast(model, inputs.scenarios, inputs.states, level, thresholds)
    return _scored(inputs, result, "forecasts", thresholds, level=level)


def effects(
    inputs: ScoringInputs,
    level: float,
    control: Any,
    treated: Any,
    residual_correlation: float,
    carry_forward: bool,
) -> Scored:
    served = inputs.served
    result = individual_effects(
        served.model,
        _carried_forward(inputs) if carry_forward else inputs.rows,
        inputs.states,
        level=level,
        control=sources.read_arm(control, served.definition),
        treated=sources.read_arm(treated, served.definition),
        residual_correlation=residual_correlation,
    )
    return _scored(inputs, result, "effects", level=level)


def explain(inputs: ScoringInputs) -> Scored:
    result = diagnostics.explain(inputs.served.model, inputs.rows, inputs.states)
    return _scored(inputs, result, "explanations")


def _carried_forward(inputs: ScoringInputs) -> Rows:
    model = inputs.served.model
    with sources.rows_as_in_file(inputs.table):
        require_features_of_new_clusters(model.schema, inputs.table, inputs.scenarios, inputs.states)
        return forecasting.carry_forward(model, inputs.scenarios, inputs.states)


def _scored(
    inputs: ScoringInputs, result: Result, name: str, thresholds: Sequence[Threshold] = (), **options: float
) -> Scored:
    """The result, with the cells of each row that the request included."""
    warnings = [*sources.all_warnings(inputs.table, result.warnings), *inputs.history_warnings]
    if copied := inputs.table.copied:
        rows = [dict(zip(copied, cells, strict=True)) for cells in zip(*copied.values(), strict=True)]
        result = Result({**result.columns, "row": rows})
    return Scored({**inputs.served.identity, **options}, name, result, warnings, thresholds)
