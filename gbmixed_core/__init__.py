"""Gradient Boosted Mixed Models: forecasts, intervals and treatment effects for clustered data.

The names below and `gbmixed_core.datasets` are the public interface. The other modules serve them and the
HTTP service, and may change.
"""

from typing import TYPE_CHECKING, Any

from .errors import GBMixedError, GBMixedWarning, InputError, ModelFileError

if TYPE_CHECKING:
    from .estimator import GBMixedRegressor

__all__ = ["GBMixedError", "GBMixedRegressor", "GBMixedWarning", "InputError", "ModelFileError"]


def __getattr__(name: str) -> Any:
    """The estimator brings in scikit-learn, which the service's processes can start without."""
    if name != "GBMixedRegressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .estimator import GBMixedRegressor

    return GBMixedRegressor
