"""The methods compared, behind one interface: `METHODS[name](task, seed)` fits, and returns a `Fit`."""

from collections.abc import Callable
from functools import partial

from benchmarks.methods.gpboost import GPBoost
from benchmarks.methods.interface import Fit, Forecast, Task
from benchmarks.methods.ours import fit_default, fit_lmm, fit_paper_configuration, fit_serial_lmm
from benchmarks.methods.unclustered import LeastSquares, LightGBM, NGBoost

METHODS: dict[str, Callable[[Task, int], Fit]] = {
    "default": fit_default,
    "gradient": partial(fit_paper_configuration, algorithm="gradient"),
    "paper-learners": partial(fit_paper_configuration, algorithm="fisher"),
    "ols": LeastSquares,
    "lmm": fit_lmm,
    "lmm-serial": fit_serial_lmm,
    "lightgbm": LightGBM,
    "ngboost": NGBoost,
    "gpboost": partial(GPBoost, likelihood="gaussian"),
    "gpboost-heteroscedastic": partial(GPBoost, likelihood="gaussian_heteroscedastic"),
}

__all__ = ["METHODS", "Fit", "Forecast", "Task"]
