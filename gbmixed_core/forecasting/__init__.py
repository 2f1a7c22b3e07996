"""From a cluster's history to a later value. `forecast.py` serves it, and `learning/` fits it.

A forecast is made in four steps: `covariates.py` gives the covariates to be expected, `mixed_model.py`
forecasts at those and under a row's scenario, `correction.py` applies what was learned from out-of-fold
errors, and `extrapolation.py` widens the result beyond the follow-up. For a level or a count, `chances.py`
takes the last two steps, as a prediction does.

Throughout, `stated` is the (columns, n) covariates that the rows give. It has any time, and has NaN
for all that is left to the history.
"""

from .ahead import ClusterForecasts, forecast_ahead
from .forecast import forecast, forecast_from
from .passing import chance_of_passing
from .scenarios import carry_forward
