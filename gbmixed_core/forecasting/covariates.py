"""A cluster's covariates at a later time."""

import numpy as np

from gbmixed_core.data import Schema
from gbmixed_core.inference import Summaries
from gbmixed_core.model import Model


def times_of(schema: Schema, x: np.ndarray) -> np.ndarray:
    """(n,): zeros if the model has no time."""
    return np.zeros(x.shape[1]) if schema.time is None else x[schema.time]


def carried_covariates(model: Model, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): the latest values. One that moves with the time, as an age does, has moved on."""
    x = summaries.latest.T.copy()
    if model.schema.time is not None:
        x[model.schema.time] = time
    if model.forecaster is not None:
        dynamics = model.forecaster.covariates
        x[dynamics.columns] += dynamics.rates[:, None] * (time - summaries.recorded_at.T)
    return x
