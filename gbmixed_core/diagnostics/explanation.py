"""A prediction as a sum of parts."""

from collections.abc import Mapping

from gbmixed_core.data import Rows
from gbmixed_core.inference import Result, State, forecast
from gbmixed_core.inference.intervals import in_user_units
from gbmixed_core.inference.prediction import identify
from gbmixed_core.likelihood import MEAN
from gbmixed_core.model import Model


def explain(model: Model, rows: Rows, states: Mapping[str, State]) -> Result:
    """baseline + the features' Shapley values for f + random_effect = the estimate, on the modelled scale.

    The baseline is f when nothing is known about the row.
    """
    schema, parts = model.schema, forecast(model, rows, states)
    shares = model.scaling.scale * model.functions[MEAN][0].contributions(rows.x)
    names = list(schema.description.features or ())
    by_row = shares[[schema.positions[name] for name in names]].T.tolist()
    columns = {
        **identify(rows, parts),
        "estimate": in_user_units(model, parts.mean),
        "baseline": parts.fixed_effect - shares.sum(axis=0),
        "contributions": [dict(zip(names, row, strict=True)) for row in by_row],
        "random_effect": parts.random_effect,
    }
    return Result(columns, rows.warnings)
