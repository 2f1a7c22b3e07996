"""What a fitted model says about rows and clusters. The library and the service both answer from here."""

from .evaluated_history import EvaluatedHistory
from .evaluation import (
    check_visits,
    outlier_warnings,
    score_forecasts,
    score_leave_one_out,
    score_new_clusters,
)
from .facts import with_facts
from .groups import GroupStates
from .intervals import check_level
from .level_effects import group_number, level_effects, with_level_names
from .level_warnings import new_level_warnings, visit_level_warnings
from .prediction import (
    Prediction,
    cluster_columns,
    estimates,
    group_parts,
    level_probabilities,
    predict,
    prediction_at,
    prediction_for,
    weight_warnings,
)
from .response_statistics import ResponseStatistics
from .result import Result
from .screening import (
    check_level_limit,
    counted_history,
    doubtful_visits,
    impossible_visits,
    impossible_warnings,
)
from .states import (
    ClusterState,
    State,
    States,
    StateTable,
    cluster_states,
    describe_state,
    posteriors_for,
    random_effects_table,
    states_of,
    summaries_for,
)
from .summaries import Summaries, latest_responses, summary_size
from .thresholds import (
    PROBABILITY_ABOVE,
    Threshold,
    on_modelled_scale,
    probabilities_above,
    read_thresholds,
    threshold_columns,
)
from .warm_up import warm_up

__all__ = [
    "PROBABILITY_ABOVE",
    "ClusterState",
    "EvaluatedHistory",
    "GroupStates",
    "Prediction",
    "ResponseStatistics",
    "Result",
    "State",
    "StateTable",
    "States",
    "Summaries",
    "Threshold",
    "check_level",
    "check_level_limit",
    "check_visits",
    "cluster_columns",
    "cluster_states",
    "counted_history",
    "describe_state",
    "doubtful_visits",
    "estimates",
    "group_number",
    "group_parts",
    "impossible_visits",
    "impossible_warnings",
    "latest_responses",
    "level_effects",
    "level_probabilities",
    "new_level_warnings",
    "on_modelled_scale",
    "outlier_warnings",
    "posteriors_for",
    "predict",
    "prediction_at",
    "prediction_for",
    "probabilities_above",
    "random_effects_table",
    "read_thresholds",
    "score_forecasts",
    "score_leave_one_out",
    "score_new_clusters",
    "states_of",
    "summaries_for",
    "summary_size",
    "threshold_columns",
    "visit_level_warnings",
    "warm_up",
    "weight_warnings",
    "with_facts",
    "with_level_names",
]
