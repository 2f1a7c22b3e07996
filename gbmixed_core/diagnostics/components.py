"""What f, G and R have learned: importance, partial dependence, the trace, and the parts of an answer."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.mixed.fitted import COMPONENTS, MixedModel, as_treated
from gbmixed_core.mixed.inference import (
    CohortState,
    Origins,
    Result,
    State,
    cluster_columns,
    counted_history,
    group_parts,
    prediction_at,
    with_facts,
)
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, unpack_posterior
from gbmixed_core.tables import Column, Rows, Schema, Target, group_rows, named_levels

_UNITS_AVERAGED = 2_000
_GRID_QUANTILES = (0.01, 0.99)
_TINY = 1e-300


def importance(model: MixedModel, component: str = MEAN) -> Result:
    """Each covariate's share of the selections (the paper's measure) and of the gain in log-likelihood."""
    columns = _covariates(model.schema, component)
    usage = np.zeros((2, len(model.schema.columns)))
    for function in model.functions[component]:
        usage += function.usage
    if model.schema.start_column is not None:  # the time since a cluster's start counts as the time
        usage[:, model.schema.time] += usage[:, model.schema.start_column]
        usage[:, model.schema.start_column] = 0
    frequency, gain = usage[:, columns] / np.maximum(usage.sum(axis=1, keepdims=True), _TINY)
    order = np.lexsort((-frequency, -gain))
    names = [model.schema.columns[column].name for column in columns[order]]
    return Result({"feature": names, "frequency": frequency[order], "gain": gain[order]})


def trace(model: MixedModel) -> Result:
    return Result(model.trace)


def partial_dependence(
    model: MixedModel, rows: Rows, target: Target, feature: str, component: str = MEAN, grid_size: int = 30
) -> Result:
    """The mean of f, of the diagonal of G, or of R², with every unit's feature set to each value.

    A cluster's level is its intercept, and also what its visits share of a drift in time.
    """
    schema = model.schema
    names = [schema.columns[column].name for column in _covariates(schema, component)]
    if feature not in names:
        raise InputError(
            f"{feature!r} is not a covariate of {component}.{did_you_mean(str(feature), names)}", "feature"
        )
    history = counted_history(model, rows, target)
    position, rows = schema.positions[feature], history.rows()
    x = _aggregates(schema, rows)[0] if component == RANDOM_EFFECT else rows.x
    grid = grid_of_values(x[position], schema.columns[position], grid_size)
    # Sorted, so that the order in which rows arrived cannot change which are drawn.
    order = np.argsort(np.nansum(x, axis=0), kind="stable")
    x = x.take(order[:: math.ceil(len(order) / _UNITS_AVERAGED)], axis=1)
    means = np.empty((len(model.effect_names) if component == RANDOM_EFFECT else 1, len(grid)))
    for k, value in enumerate(grid):
        checkpoint()
        x[position] = value
        means[:, k] = _in_user_units(model, component, x).mean(axis=1)
    if component == RANDOM_EFFECT:
        drifts = model.structure.processes_in_time(model.constants, schema.times(history.x), history.starts)
        means[0] += model.scaling.scale**2 * sum(variance * shared for variance, shared in drifts.values())
    labels = ["estimate", *(f"variance:{name}" for name in model.effect_names[1:])]
    values = [schema.columns[position].decode(value) for value in grid]
    return Result({"value": values, **dict(zip(labels, means, strict=False))})


def variance_components(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> Result:
    """What each covariance term adds to each row's variance, before any history is used.

    An observed cluster's G comes from its history, and another's from its rows here.
    """
    rows = with_facts(model, rows, states)
    aggregates, ids, cluster = _aggregates(model.schema, rows)
    G = model.G(aggregates)
    for place, name in enumerate(ids):
        if name in states:
            G[place] = unpack_posterior(states[name].record).prior_covariance
    variances = model.structure.variances(model.constants, model.z(rows.x), G[cluster], model.R(rows.x))
    columns = {f"{term}_variance": model.scaling.scale**2 * variance for term, variance in variances.items()}
    if not model.has_residual:
        columns[f"{RESIDUAL}_variance"] = np.full(len(rows), None)
    return Result(columns, rows.findings)


def _covariates(schema: Schema, component: str) -> np.ndarray:
    if component not in COMPONENTS:
        raise InputError(
            f"component must be one of {', '.join(map(repr, COMPONENTS))}, not {component!r}.", "component"
        )
    if component == RESIDUAL and schema.description.levels is not None:
        detail = "A target with levels has no residual SD. Ask for 'mean' or 'random_effect'."
        raise InputError(detail, "component")
    return schema.cluster_features if component == RANDOM_EFFECT else schema.features


def _aggregates(schema: Schema, rows: Rows) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Each cluster's covariates, the ids, and each row's cluster. A row without an id stands alone."""
    has_id = np.array([name is not None for name in rows.names], dtype=bool)[rows.codes]
    with_id = rows.take(np.flatnonzero(has_id))
    clusters = group_rows(schema, with_id, Target.exact(np.zeros(len(with_id))))
    aggregates = np.concatenate([clusters.aggregates(), rows.x[:, ~has_id]], axis=1)

    place_of_id = {name: place for place, name in enumerate(clusters.ids)}
    place_of_code = np.array([place_of_id[name] for name in with_id.names if name], dtype=np.intp)
    cluster = np.empty(len(rows), np.intp)
    cluster[has_id] = place_of_code[with_id.codes]
    cluster[~has_id] = np.arange(len(clusters.ids), aggregates.shape[1])
    return aggregates, list(clusters.ids), cluster


def grid_of_values(values: np.ndarray, column: Column, size: int) -> np.ndarray:
    if not (isinstance(size, Integral) and size >= 2):
        raise InputError(f"grid_size must be a whole number, 2 or more, not {size!r}.", "grid_size")
    if column.levels:
        return np.array(list(named_levels(column)), dtype=float)
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    if len(distinct) <= size:
        return distinct
    low, high = np.quantile(known, _GRID_QUANTILES)
    return np.linspace(low, high, size) if low < high else np.linspace(distinct[0], distinct[-1], size)


def _in_user_units(model: MixedModel, component: str, x: np.ndarray) -> np.ndarray:
    """(1, units) for f or R², and (q, units) for the diagonal of G."""
    scaling = model.scaling
    if component == MEAN:
        return (scaling.centre + scaling.scale * model.f(x))[None]
    if component == RANDOM_EFFECT:
        return model.G(x, in_user_units=True).diagonal(axis1=1, axis2=2).T
    return ((scaling.scale * model.R(x)) ** 2)[None]


def explain(model: MixedModel, rows: Rows, states: CohortState) -> Result:
    """baseline + the features' Shapley values for f + random_effect = the linear predictor.

    The baseline is f when nothing is known about the row. An exposure contributes its logarithm.
    """
    rows = with_facts(model, rows, states)
    schema, prediction = model.schema, prediction_at(model, rows.x, Origins.of(model, rows, states))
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
        **cluster_columns(rows, prediction.mixed.n_observations),
        "estimate": schema.decode_target(prediction.estimate),
        "baseline": prediction.mixed.fixed_effect - contributions.sum(axis=0),
        "contributions": [dict(zip(names, row, strict=True)) for row in by_row],
        "random_effect": prediction.mixed.random_effect,
        **group_parts(model, rows, states),
    }
    return Result(columns, rows.findings)


def as_forecast(
    model: MixedModel, rows: Rows, parts: Mapping[str, Any], forecasts: np.ndarray
) -> dict[str, Any]:
    """The columns of `explain`, with its forecast as the estimate of each row that leaves a covariate out.

    Where the parts add up to the estimate, the forecast's correction counts towards the random effect.
    """
    is_forecast = np.any([np.zeros(len(rows), bool), *rows.omitted.values()], axis=0)
    columns = {**parts, "estimate": np.where(is_forecast, forecasts, parts["estimate"])}
    if model.family.is_linear:
        new, old = (
            list(map(model.schema.description.on_modelled_scale, one["estimate"])) for one in (columns, parts)
        )
        columns["random_effect"] = parts["random_effect"] + np.subtract(new, old)
    return columns
