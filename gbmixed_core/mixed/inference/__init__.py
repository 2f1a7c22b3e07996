"""What a fitted model says about rows and clusters."""

from .completion import first_stated, new_level_findings, with_baselines, with_facts
from .evaluation import check_visits, score_forecasts, score_leave_one_out, score_new_clusters
from .extremes import EXTREME_VISIT, extreme_visits
from .groups import GroupMessages, group_number, level_effects, with_level_names
from .intervals import check_level
from .origins import Horizons, MixedForecast, Origins, rows_of
from .prediction import (
    Prediction,
    cluster_columns,
    estimates,
    group_parts,
    level_probabilities,
    mixed_prediction,
    predict,
    prediction_at,
    prediction_for,
    prediction_from,
    weight_findings,
)
from .result import Result, Threshold, on_modelled_scale, probabilities_above, read_thresholds
from .screening import (
    check_level_limit,
    counted_history,
    doubtful_visits,
    impossible_visits,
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
from .summaries import ResponseStatistics, Summaries, latest_responses, summary_size
from .warm_up import warm_up
