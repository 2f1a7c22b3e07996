"""A fitted model, which is immutable and holds no cluster's data, and its file format."""

from .effect import EffectPosterior, as_treated, under_arm, with_arms_received
from .file import FORMAT_VERSION, Attachment, dump_model, load_attachment, load_model, no_history
from .forecaster import Correction, CovariateDynamics, FollowUp, Forecaster, SizeDynamics
from .model import COMPONENTS, Functions, MixedModel, evaluate
from .outliers import DOUBTFUL, IMPOSSIBLE, is_beyond, outlier_limit
from .redaction import without_levels, without_quotations
from .report import COVERAGE_LEVEL, NEW, NEW_GROUP, OBSERVED, TRACE_COLUMNS, Report
from .scaling import Scaling
from .variance_table import variance_table
