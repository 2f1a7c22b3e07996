"""A prediction as a sum of parts."""

from gbmixed_core.mixed.fitted import MixedModel, as_treated
from gbmixed_core.mixed.inference import (
    CohortState,
    Result,
    cluster_columns,
    group_parts,
    prediction_for,
    with_facts,
)
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.tables import Rows


def explain(model: MixedModel, rows: Rows, states: CohortState) -> Result:
    """baseline + the features' Shapley values for f + random_effect = the linear predictor.

    The baseline is f when nothing is known about the row. An exposure contributes its logarithm.
    """
    rows = with_facts(model.schema, rows, states)
    schema, prediction = model.schema, prediction_for(model, rows, states)
    contributions = model.scaling.scale * model.functions[MEAN][0].contributions(as_treated(schema, rows.x))
    names = list(schema.description.features or ())
    if schema.time is not None and schema.treatment is not None:
        # The effect may follow the time even if it is no feature, and the time since a cluster's start.
        of_clocks = contributions[schema.clocks].sum(axis=0)
        contributions[schema.clocks] = 0
        contributions[schema.time if schema.description.time in names else schema.treatment] += of_clocks
    if (exposure := schema.description.exposure) is not None:
        contributions[schema.size_column] += schema.log_exposures(rows.x)
        names = list(dict.fromkeys([*names, exposure]))
    by_row = contributions[[schema.positions[name] for name in names]].T.tolist()
    columns = {
        **cluster_columns(rows, prediction.n_observations),
        "estimate": schema.decode_target(prediction.distribution.mean),
        "baseline": prediction.fixed_effect - contributions.sum(axis=0),
        "contributions": [dict(zip(names, row, strict=True)) for row in by_row],
        "random_effect": prediction.random_effect,
        **group_parts(model, rows, states),
    }
    return Result(columns, rows.warnings)
