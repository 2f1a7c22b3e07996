"""A model's variance components as lme4 lists them: by source and term, each with its share of the total."""

import math
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.likelihood import RANDOM_EFFECT, RESIDUAL
from gbmixed_core.tables import Clusters

from .model import MixedModel

_MOST_ROWS = 20_000  # over which a variance that depends on the covariates is averaged
_RANGE_QUANTILES = (0.05, 0.95)
_NEGLIGIBLE_SHARE = 1e-8  # of the total variance. A correlation with so small an effect means nothing


class _Component(NamedTuple):
    source: str  # the name of a covariance term, or "group"
    term: str | None  # the random effect's name, or the group's column
    variances: np.ndarray  # at each cluster or row; or just one, if it is constant
    adds: float | None  # to a row's variance on average. A cluster's intercept counts its slopes too
    correlations: tuple[float | None, ...] = ()  # with the random effects that are listed before it


def variance_table(model: MixedModel, clusters: Clusters) -> dict[str, Any]:
    """`variance_components` and `share_between_clusters` over these rows, on the scale that is modelled.

    The share between clusters is the part of a row's variance that lasts through its cluster's visits: the
    random intercept and slopes, and of a drift in time, what two visits have in common on average.
    """
    clusters = _thinned(clusters)
    random_effects, drifts = _random_effects(model, clusters), []
    lasting = random_effects[0].adds or 0.0
    processes = model.structure.processes_in_time(
        model.constants, model.schema.times(clusters.x), clusters.starts
    )
    for name, (standardised, correlation) in processes.items():
        variance = model.scaling.scale**2 * standardised
        drifts.append(_Component(name, None, np.array([variance]), variance))
        lasting += correlation * variance

    components = [*random_effects, *drifts, *_groups(model), _residual(model, clusters)]
    total = sum(component.adds or 0.0 for component in components)
    return {
        "variance_components": [_as_record(component, total) for component in components],
        "share_between_clusters": lasting / total,
    }


def _thinned(clusters: Clusters) -> Clusters:
    """All of them or, if there are many rows, evenly spaced ones."""
    stride = math.ceil(len(clusters.y) / _MOST_ROWS)
    if stride == 1:
        return clusters
    return clusters.select(clusters.to_rows(np.arange(len(clusters.ids)) % stride == 0))


def _random_effects(model: MixedModel, clusters: Clusters) -> list[_Component]:
    aggregates = clusters.aggregates()
    z, standardised_G = model.z(clusters.x), model.G(aggregates)
    G_of_row = standardised_G[clusters.to_rows(np.arange(len(clusters.ids)))]
    adds = float(model.scaling.scale**2 * np.einsum("aj,jab,bj->j", z, G_of_row, z).mean())

    G = model.G(aggregates, in_user_units=True)
    mean_G, is_negligible = G.mean(axis=0), standardised_G.mean(axis=0).diagonal() < _NEGLIGIBLE_SHARE

    def correlation(j: int, k: int) -> float | None:
        if is_negligible[j] or is_negligible[k]:
            return None
        return float(np.clip(mean_G[j, k] / np.sqrt(mean_G[j, j] * mean_G[k, k]), -1, 1))

    return [
        _Component(
            RANDOM_EFFECT,
            name,
            G[:, k, k],
            adds if k == 0 else None,
            tuple(correlation(j, k) for j in range(k)),
        )
        for k, name in enumerate(model.effect_names)
    ]


def _groups(model: MixedModel) -> list[_Component]:
    variances = ((model.scaling.scale * model.group_sds) ** 2).tolist()
    return [
        _Component("group", name, np.array([variance]), variance)
        for name, variance in zip(model.schema.groups, variances, strict=True)
    ]


def _residual(model: MixedModel, clusters: Clusters) -> _Component:
    """The noise or, for a level or a count, the variance that its distribution adds on the link scale."""
    variances = model.family.residual_variance(clusters, model.scaling.scale * model.R(clusters.x))
    weights = model.schema.weights(clusters.x)
    at_weight_one = variances if weights is None else variances * weights
    return _Component(RESIDUAL, None, at_weight_one, float(variances.mean()))


def _as_record(component: _Component, total: float) -> dict[str, Any]:
    variance = float(component.variances.mean())
    low, high = np.sqrt(np.quantile(component.variances, _RANGE_QUANTILES)).tolist()
    varies = not math.isclose(low, high)
    return {
        "source": component.source,
        "term": component.term,
        "variance": variance,
        "sd": math.sqrt(variance),
        "sd_low": low if varies else None,
        "sd_high": high if varies else None,
        "correlations": list(component.correlations),
        "share": None if component.adds is None else component.adds / total,
    }
