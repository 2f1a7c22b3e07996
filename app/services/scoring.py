"""Predictions, forecasts, effects and explanations. They read, and never write."""

from collections.abc import Sequence
from typing import Any

from app.services import sources
from app.services.context import Answer
from app.services.scenarios import require_features_of_new_clusters
from app.services.scoring_inputs import ScoringInputs
from gbmixed_core import diagnostics, forecasting, inference
from gbmixed_core.data import Rows
from gbmixed_core.effects import individual_effects
from gbmixed_core.inference import Result, Threshold


def predict(inputs: ScoringInputs, level: float, interval: str, thresholds: Sequence[Threshold]) -> Answer:
    result = inference.predict(inputs.served.model, inputs.rows, inputs.states, level, interval, thresholds)
    return _answer(inputs, result, "predictions", level=level)


def forecast(inputs: ScoringInputs, level: float, thresholds: Sequence[Threshold]) -> Answer:
    model = inputs.served.model
    with sources.rows_as_in_file(inputs.table):
        require_features_of_new_clusters(model.schema, inputs.table, inputs.scenarios, inputs.states)
        result = forecasting.forecast(model, inputs.scenarios, inputs.states, level, thresholds)
    return _answer(inputs, result, "forecasts", level=level)


def effects(
    inputs: ScoringInputs,
    level: float,
    control: Any,
    treated: Any,
    residual_correlation: float,
    carry_forward: bool,
) -> Answer:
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
    return _answer(inputs, result, "effects", level=level)


def explain(inputs: ScoringInputs) -> Answer:
    result = diagnostics.explain(inputs.served.model, inputs.rows, inputs.states)
    return _answer(inputs, result, "explanations")


def _carried_forward(inputs: ScoringInputs) -> Rows:
    model = inputs.served.model
    with sources.rows_as_in_file(inputs.table):
        require_features_of_new_clusters(model.schema, inputs.table, inputs.scenarios, inputs.states)
        return forecasting.carry_forward(model, inputs.scenarios, inputs.states)


def _answer(inputs: ScoringInputs, result: Result, name: str, **options: float) -> Answer:
    """The result's records under `name`, each with the cells of its row that the request included."""
    records = result.records()
    if copied := inputs.table.copied:
        for record, cells in zip(records, zip(*copied.values(), strict=True), strict=True):
            record["row"] = dict(zip(copied, cells, strict=True))
    warnings = [*sources.all_warnings(inputs.table, result.warnings), *inputs.history_warnings]
    return {**inputs.served.identity, **options, name: records, "warnings": warnings}
