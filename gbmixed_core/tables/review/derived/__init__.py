"""Features that were computed from the target, and so give it away in training but not in a forecast.

A strong predictor has noise of its own, which now and then ranks two rows against their targets, or leaves a
residual that rounding cannot explain. A computed column does neither.
"""

from .columns import derived_columns
