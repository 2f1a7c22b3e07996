"""The grid on which a row's likelihood times its normal cavity is integrated.

It is the trapezoid rule, walked outwards until the integrand is negligible. For a smooth integrand that
converges as fast as Gauss–Hermite's rule, and it also follows a skewed one, or a wide cavity that the
likelihood cuts off on one side. The site's precision is minus the slope of the log-likelihood's derivative on
η under that product, which stays accurate however narrow either factor is.
"""

import numpy as np

from gbmixed_core.compiled import kernel

NEGLIGIBLE_WEIGHT = 1e-6  # of a node, beside the sum so far. The next is a hundred times less again
MOST_NODES = 2_000  # in each direction
LEAST_VARIANCE = 1e-12  # of a cavity

_STEP_IN_SDS = 1.1


@kernel
def grid_step(curvature: float, longest: float) -> float:
    """For an integrand whose log has this curvature, and which has no detail finer than `longest`."""
    return 1 / np.sqrt(curvature / _STEP_IN_SDS**2 + 1 / longest**2)
