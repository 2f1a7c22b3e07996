"""The mean and SD by which a column is standardised."""

import numpy as np


def mean_and_sd(values: np.ndarray) -> tuple[float, float]:
    """Missing values are passed over. A constant column has an SD of 1, so that it can be divided by."""
    mean = float(np.nanmean(values))
    largest_deviation = float(np.nanmax(np.abs(values - mean)))
    if largest_deviation == 0:
        return mean, 1.0
    # The largest deviation is taken out first, or the squares of tiny values would underflow.
    return mean, largest_deviation * float(np.nanstd((values - mean) / largest_deviation))
