"""What every way of fitting works on: the `Problem`, which stays fixed, and the `Estimate`, which changes."""

from .assignment import Assignment, Units
from .data import FitData
from .estimate import Component, Estimate
from .folds import Fold, cluster_folds, draw_rows, later_rows
from .params import Params, as_json_value, check_params, grid_points
from .problem import FittedEffect, Problem, candidate_problems
from .progress import Progress, ProgressCallback
from .trace import TraceLine, Tracer, in_stage, trace_line_of, trace_table
