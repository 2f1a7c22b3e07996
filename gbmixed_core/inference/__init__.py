"""What a fitted model says about rows and clusters. The library and the service both answer from here."""

from .evaluation import RowScores, check_visits, score_forecasts, score_leave_one_out, score_new_clusters
from .facts import with_facts
from .intervals import check_level
from .prediction import Prediction, cluster_columns, predict, prediction_at, prediction_for
from .result import Result
from .states import ClusterState, State, cluster_states, describe_state, posteriors_for, random_effects_table
from .warm_up import warm_up

__all__ = [
    "ClusterState",
    "Prediction",
    "Result",
    "RowScores",
    "State",
    "check_level",
    "check_visits",
    "cluster_columns",
    "cluster_states",
    "describe_state",
    "posteriors_for",
    "predict",
    "prediction_at",
    "prediction_for",
    "random_effects_table",
    "score_forecasts",
    "score_leave_one_out",
    "score_new_clusters",
    "warm_up",
    "with_facts",
]
