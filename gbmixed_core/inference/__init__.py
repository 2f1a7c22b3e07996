"""What a fitted model says about rows and clusters. The library and the service both answer from here."""

from .effects import effects
from .prediction import Forecast, forecast, predict
from .result import Result
from .states import ClusterState, State, cluster_states, describe_state, effects_table
from .warm_up import warm_up

__all__ = [
    "ClusterState",
    "Forecast",
    "Result",
    "State",
    "cluster_states",
    "describe_state",
    "effects",
    "effects_table",
    "forecast",
    "predict",
    "warm_up",
]
