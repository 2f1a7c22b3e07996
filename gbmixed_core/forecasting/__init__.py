"""From a cluster's history to a later value. `forecast.py` serves it, and `learning/` fits it."""

from .ahead import Outlook, forecast_ahead
from .forecast import forecast
from .scenarios import Scenarios, carry_forward, read_scenarios

__all__ = ["Outlook", "Scenarios", "carry_forward", "forecast", "forecast_ahead", "read_scenarios"]
