"""The fitted model of one outcome, which is immutable and holds no cluster's data."""

from .effect import EffectPosterior, as_treated, under_arm, with_arms_received
from .forecaster import (
    Calibration,
    Correction,
    Courses,
    CovariateDynamics,
    FollowUp,
    Forecaster,
    Gaps,
    SizeDynamics,
)
from .model import COMPONENTS, Functions, MixedModel, evaluate
from .outliers import DOUBTFUL, IMPOSSIBLE, is_beyond, outlier_limit
from .report import COVERAGE_LEVEL, NEW, NEW_GROUP, OBSERVED, TRACE_COLUMNS, Report
from .scaling import Scaling, Slope
from .variance_table import variance_table
