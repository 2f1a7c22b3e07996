"""Each of f, G and R: what drives it, what it looks like, and how it was reached."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np

from gbmixed_core.data import Rows, Schema, group_rows
from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.inference import Result, State
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, unpack_posterior
from gbmixed_core.model import COMPONENTS, Model

_UNITS_AVERAGED = 2_000


def importance(model: Model, component: str = MEAN) -> Result:
    """Each covariate's share of the selections (the paper's measure) and of the gain in log-likelihood."""
    columns = _covariates(model.schema, component)
    usage = sum(
        (function.usage for function in model.functions[component]), np.zeros((2, len(model.schema.columns)))
    )
    frequency, gain = usage[:, columns] / np.maximum(usage.sum(axis=1, keepdims=True), 1e-300)
    order = np.lexsort((-frequency, -gain))
    names = [model.schema.columns[column].name for column in columns[order]]
    return Result({"feature": names, "frequency": frequency[order], "gain": gain[order]})


def trace(model: Model) -> Result:
    return Result(model.trace)


def partial_dependence(
    model: Model, rows: Rows, feature: str, component: str = MEAN, grid_size: int = 30
) -> Result:
    """The mean of f, of the diagonal of G, or of R², with every unit's feature set to each value."""
    schema = model.schema
    names = [schema.columns[column].name for column in _covariates(schema, component)]
    if feature not in names:
        raise InputError(
            f"{feature!r} is not a covariate of {component}.{did_you_mean(str(feature), names)}", "feature"
        )
    if not (isinstance(grid_size, Integral) and grid_size >= 2):
        raise InputError(f"grid_size must be a whole number, 2 or more, not {grid_size!r}.", "grid_size")
    position = schema.positions[feature]
    x = _aggregates(schema, rows)[0] if component == RANDOM_EFFECT else rows.x
    grid = _grid(x[position], schema.n_levels[position], grid_size)
    # Sorted, so that the order in which rows arrived cannot change which are drawn.
    some = np.argsort(np.nansum(x, axis=0), kind="stable")[:: 1 + (x.shape[1] - 1) // _UNITS_AVERAGED]
    x = x.take(some, axis=1)
    means = np.empty((len(model.effect_names) if component == RANDOM_EFFECT else 1, len(grid)))
    for k, value in enumerate(grid):
        x[position] = value
        means[:, k] = _in_user_terms(model, component, x).mean(axis=1)
    labels = ["estimate", *(f"variance:{name}" for name in model.effect_names[1:])]
    values = [schema.columns[position].decode(value) for value in grid]
    return Result({"value": values, **dict(zip(labels, means, strict=False))})


def variance_components(model: Model, rows: Rows, states: Mapping[str, State]) -> Result:
    """zᵀGz, the serial variance and R² for each row: what its response varies by before any history is used.

    An observed cluster's G comes from its history, and another's from its rows here.
    """
    aggregates, ids, cluster = _aggregates(model.schema, rows)
    L = model.L(aggregates)
    G = L @ L.transpose(0, 2, 1)
    for place, name in enumerate(ids):
        if name in states:
            G[place] = unpack_posterior(states[name].record)[3]
    z, scale = model.scaling.z(rows.x), model.scaling.scale
    columns = {
        "random_effect_variance": scale**2 * np.einsum("aj,jab,bj->j", z, G[cluster], z),
        "serial_variance": np.full(len(rows), (scale * model.serial[0]) ** 2),
        "residual_variance": (scale * model.R(rows.x)) ** 2,
    }
    return Result(columns, rows.warnings)


def _covariates(schema: Schema, component: str) -> np.ndarray:
    if component not in COMPONENTS:
        raise InputError(
            f"component must be one of {', '.join(map(repr, COMPONENTS))}, not {component!r}.", "component"
        )
    return schema.cluster_features if component == RANDOM_EFFECT else schema.features


def _aggregates(schema: Schema, rows: Rows) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Each cluster's covariates, the ids, and each row's cluster. A row without an id stands alone."""
    named = np.array([name is not None for name in rows.names], dtype=bool)[rows.codes]
    some = rows.take(np.flatnonzero(named))
    clusters = group_rows(schema, some, np.zeros(len(some)))
    places = {name: place for place, name in enumerate(clusters.ids)}
    cluster = len(places) + np.cumsum(~named) - 1
    cluster[named] = np.array([places[name] for name in some.names if name], dtype=np.intp)[some.codes]
    return np.concatenate([clusters.aggregates(), rows.x[:, ~named]], axis=1), list(clusters.ids), cluster


def _grid(values: np.ndarray, n_levels: int, size: int) -> np.ndarray:
    if n_levels:
        return np.arange(n_levels, dtype=float)
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    if len(distinct) <= size:
        return distinct
    low, high = np.quantile(known, [0.01, 0.99])
    return np.linspace(low, high, size) if low < high else np.linspace(distinct[0], distinct[-1], size)


def _in_user_terms(model: Model, component: str, x: np.ndarray) -> np.ndarray:
    if component == RANDOM_EFFECT:
        return np.einsum("iaa->ai", model.G_for_user(x))
    scaling = model.scaling
    return (
        scaling.centre + scaling.scale * model.f(x)
        if component == MEAN
        else (scaling.scale * model.R(x)) ** 2
    )[None]
