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
from .groups import GroupMessages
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
    CohortState,
    State,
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
