"""Gradient Boosted Mixed Models: forecasts, intervals and treatment effects for clustered data.

The names below and `gbmixed_core.datasets` are the public interface. The other modules serve them and the
HTTP service, and may change.
"""

from typing import TYPE_CHECKING, Any

from . import pickled_names
from .errors import GBMixedError, GBMixedWarning, InputError, ModelFileError, SecondValueError
from .findings import Choice, Finding

if TYPE_CHECKING:
    from .estimator import GBMixedRegressor

__all__ = [
    "Choice",
    "Finding",
    "GBMixedError",
    "GBMixedRegressor",
    "GBMixedWarning",
    "InputError",
    "ModelFileError",
    "SecondValueError",
]

pickled_names.register()


def __getattr__(name: str) -> Any:
    """The estimator brings in scikit-learn, which the service's processes can start without."""
    if name != "GBMixedRegressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .estimator import GBMixedRegressor

    return GBMixedRegressor
