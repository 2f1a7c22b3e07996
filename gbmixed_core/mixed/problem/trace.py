"""The figures that are kept for each round of a fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import TRACE_COLUMNS
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, Values

from .estimate import Estimate
from .problem import Problem

_UNITS_AVERAGED = 2_000  # for the means of G and R, which are not worth a pass over a large table


class TraceLine(NamedTuple):
    """One round's figures. Log-likelihoods are per row, and all but `mean_g` are in standardised units."""

    stage: str
    log_likelihood: float
    validation_log_likelihood: float  # NaN if nothing is held out
    mse: float  # of y about f
    mean_g: float  # the variance of the random intercept
    mean_r: float

    @property
    def figures(self) -> tuple[float, ...]:
        return self[1:]


class Tracer:
    """Makes the lines of one fit, which is trained on the rows in `mask`."""

    def __init__(self, problem: Problem, mask: np.ndarray | None) -> None:
        self._problem, self._mask = problem, mask
        n_rows = problem.design.n_rows
        n_trained = n_rows if mask is None else int(mask.sum())
        self._n_trained, self._n_held = max(n_trained, 1), max(n_rows - n_trained, 1)
        self._latest: dict[str, tuple[np.ndarray, float]] = {}  # by component: its values and their summary

    def line(self, values: Values, log_likelihood: float, held_out: float, stage: str = "") -> TraceLine:
        summarisers = {MEAN: self._mse, RANDOM_EFFECT: self._mean_g, RESIDUAL: self._mean_r}
        summaries = []
        for name, summarise in summarisers.items():
            if name not in self._latest or self._latest[name][0] is not values[name]:
                self._latest[name] = values[name], summarise(values[name])
            summaries.append(self._latest[name][1])
        return TraceLine(stage, log_likelihood / self._n_trained, held_out / self._n_held, *summaries)

    def _mse(self, mean: np.ndarray) -> float:
        residuals = self._problem.likelihood.residuals(mean[0])
        in_training = residuals if self._mask is None else residuals * self._mask
        return float(residuals @ in_training / self._n_trained)

    def _mean_g(self, parameters: np.ndarray) -> float:
        users_intercept = self._problem.scaling.to_user[0]
        return self._problem.structure.random_effect.mean_variance(_some_units(parameters), users_intercept)

    def _mean_r(self, parameters: np.ndarray) -> float:
        R = self._problem.structure.residual.sd(_some_units(parameters))
        return float(R.sum() / len(R))


def _some_units(parameters: np.ndarray) -> np.ndarray:
    stride = parameters.shape[1] // _UNITS_AVERAGED
    if stride % 2 == 0:  # it could fall in step with pairs of rows
        stride += 1
    return parameters[:, ::stride]


def trace_line_of(problem: Problem, estimate: Estimate, stage: str) -> TraceLine:
    """The figures of an estimate that was fitted to all rows, and so has no held-out log-likelihood."""
    values = estimate.values
    return Tracer(problem, None).line(values, problem.likelihood.total(values), np.nan, stage)


def in_stage(trace: Sequence[TraceLine], stage: str) -> list[TraceLine]:
    return [line._replace(stage=stage) for line in trace]


def trace_table(trace: Sequence[TraceLine], problem: Problem) -> dict[str, list[Any]]:
    """In the user's units, with None for what was not measured, or has no meaning for the family."""
    training, held_out, mse, mean_g, mean_r = np.array([line.figures for line in trace]).T
    scaling, target = problem.scaling, problem.data.clusters.target
    per_row = scaling.user_log_likelihood(0.0, target) / len(target.values)
    mse *= scaling.scale**2 if problem.data.family.adds_noise else np.nan
    mean_r *= scaling.scale * scaling.usual_weight**0.5 if problem.structure.residual.is_estimated else np.nan
    figures = [training + per_row, held_out + per_row, mse, mean_g, mean_r]
    columns: list[list[Any]] = [
        list(range(len(trace))),
        [line.stage for line in trace],
        *([value if np.isfinite(value) else None for value in column.tolist()] for column in figures),
    ]
    return dict(zip(TRACE_COLUMNS, columns, strict=True))
