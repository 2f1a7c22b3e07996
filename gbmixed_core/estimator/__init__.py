"""The scikit-learn face of the engine."""

from .regressor import GBMixedRegressor

GBMixedRegressor.__module__ = "gbmixed_core"  # so that a pickle names the public path
