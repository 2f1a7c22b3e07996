"""How good a fitted model is, on visits that it did not learn from.

`backtests.py` forecasts each visit from its cluster's earlier ones, and `forecasting/scores.py` scores those
forecasts as it scores the folds'. `report.py` sums them up, and `staging.py` judges a retrain by them.
"""

from .backtests import Sequences, scored_forecasts
from .moves import what_visits_moved
from .report import Evaluated, evaluate
from .staging import compare_retrain
