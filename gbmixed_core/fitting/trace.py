"""The figures that are kept for each round."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbmixed_core.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    Values,
    cholesky_factors,
    log_likelihood,
    residual_sd,
)
from gbmixed_core.model import TRACED, Scaling

from .estimate import Estimate, Round, values_of
from .problem import Problem

_UNITS_AVERAGED = 2_000  # for the means of G and R, which are not worth a pass over a large table


class Tracer:
    def __init__(self, problem: Problem, mask: np.ndarray | None) -> None:
        self._problem, self._mask = problem, mask
        n = problem.units(MEAN)
        self._trained = n if mask is None else int(mask.sum())
        self._held = max(n - self._trained, 1)
        self._last: dict[str, tuple[np.ndarray, float]] = {}

    def round(self, values: Values, training: float, held_out: float) -> Round:
        summaries = [
            self._summary(component, values[component]) for component in (MEAN, RANDOM_EFFECT, RESIDUAL)
        ]
        return Round("", training / max(self._trained, 1), held_out / self._held, *summaries)

    def _summary(self, component: str, values: np.ndarray) -> float:
        if component not in self._last or self._last[component][0] is not values:
            self._last[component] = values, self._summarise(component, values)
        return self._last[component][1]

    def _summarise(self, component: str, values: np.ndarray) -> float:
        design = self._problem.design
        if component == MEAN:
            residual = design.y - values[0]
            return float(
                residual @ (residual if self._mask is None else residual * self._mask) / max(self._trained, 1)
            )
        some = values[:, :: values.shape[1] // _UNITS_AVERAGED | 1]
        if component == RESIDUAL:
            return float(residual_sd(some).sum() / some.shape[1])
        intercept = self._problem.scaling.to_user[0] @ cholesky_factors(some, design.log_diagonal)
        return float(np.vdot(intercept, intercept) / some.shape[1])


def snapshot(problem: Problem, estimate: Estimate, stage: str) -> Round:
    """A line for a fit on all rows."""
    values = values_of(estimate)
    total = float(log_likelihood(problem.design, values).sum())
    return Tracer(problem, None).round(values, total, np.nan)._replace(stage=stage)


def in_stage(trace: Sequence[Round], stage: str) -> list[Round]:
    return [line._replace(stage=stage) for line in trace]


def trace_table(trace: Sequence[Round], scaling: Scaling) -> dict[str, list[Any]]:
    """In the user's units, with None for what was not measured."""
    numbers = np.array([line[1:] for line in trace])
    numbers[:, :2] -= np.log(scaling.scale)
    numbers[:, 2:] *= [scaling.scale**2, 1, scaling.scale]
    columns = np.where(np.isfinite(numbers), numbers, np.array(None)).T.tolist()
    return dict(zip(TRACED, [list(range(len(trace))), [line.stage for line in trace], *columns], strict=True))
