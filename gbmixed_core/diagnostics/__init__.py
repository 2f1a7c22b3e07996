"""What a fitted model has learned. The plots are in `plots`, which is imported only when one is drawn."""

from .components import as_forecast, explain, importance, partial_dependence, trace, variance_components
from .summary import summarise
