"""The forecaster's fit."""

import numpy as np

from gbmixed_core.model import CovariateDynamics, Forecaster
from gbmixed_core.problem import FitData

from .clocks import changing_columns, rate_with_time
from .follow_up import follow_up_of


def fit_forecaster(data: FitData) -> Forecaster:
    clusters = data.subsample.clusters
    columns = changing_columns(clusters)
    rates = np.array([rate_with_time(clusters, column) for column in columns])
    v = len(columns)
    dynamics = CovariateDynamics(
        columns, rates, np.zeros(v), np.zeros((v, 0)), np.zeros(v, bool), np.zeros((v, 2))
    )
    return Forecaster(dynamics, follow_up_of(data.clusters) if data.time_varies else None)
