"""What the log of a cumulative hazard owes to each marker and covariate."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.tables import Schema

from .hazard import Hazard, increments
from .predictors import Predictors

_PATH = (np.arange(8) + 0.5) / 8


def contributions(
    predictors: Predictors, schemas: Sequence[Schema], hazard: Hazard, z: np.ndarray, horizons: np.ndarray
) -> dict[str, np.ndarray]:
    """By column: Aumann–Shapley values, along the line from a usual cluster. The trees' are Shapley's."""
    usual = np.zeros_like(z)
    usual[[0, predictors.hat_places[0]]] = 1.0
    at_start, at_end = hazard.coefficients @ usual, hazard.log_rates(z)
    shares = np.zeros_like(at_end)
    for along in _PATH:
        added = increments(hazard.cuts, at_start + along * (at_end - at_start), horizons)
        shares += added / added.sum(axis=(0, 1)) / len(_PATH)
    parts = np.einsum("cjn,cjk->kn", shares, hazard.coefficients) * (z - usual)
    for trees, of_cause in zip(hazard.trees, shares.sum(axis=1), strict=False):
        parts += of_cause * trees.contributions(z)
    schema, sources = schemas[0], predictors.sources
    names = {-2 - k: each.target for k, each in enumerate(schemas)}
    names |= {column: schema.columns[column].name for column in predictors.columns.tolist()}
    names[-1] = schema.description.time or ""
    return {name: parts[sources == source].sum(axis=0) for source, name in names.items()}
