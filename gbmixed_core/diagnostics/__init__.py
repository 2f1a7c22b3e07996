"""What a fitted model has learned. The plots are in `plots`, which is imported only when one is drawn."""

from .components import importance, partial_dependence, trace, variance_components
from .explanation import explain
from .summary import summarise, summary_needs_history
from .summary_text import summary_text
