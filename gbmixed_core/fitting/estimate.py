"""What changes during a fit: each component's functions, with their values on the training units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.learners import Function
from gbmixed_core.likelihood import Values
from gbmixed_core.model import Functions, evaluate

from .problem import Problem


class Part(NamedTuple):
    """One component."""

    functions: tuple[Function, ...]
    values: np.ndarray  # (functions, units)

    @classmethod
    def constant(cls, levels: Iterable[float], units: int) -> Self:
        functions = tuple(Function(float(level)) for level in levels)
        return cls(functions, np.array([np.full(units, function.constant) for function in functions]))

    @classmethod
    def blend(cls, parts: Iterable[tuple[float, Self]]) -> Self:
        weights, chosen = zip(*parts, strict=True)
        by_output = zip(*(part.functions for part in chosen), strict=True)
        functions = tuple(Function.blend(zip(weights, each, strict=True)) for each in by_output)
        values = weights[0] * chosen[0].values
        for weight, part in zip(weights[1:], chosen[1:], strict=True):
            values += weight * part.values
        return cls(functions, values)

    @property
    def is_constant(self) -> bool:
        return not any(
            len(function.terms.weights) or len(function.forest.roots) for function in self.functions
        )

    def shifted(self, shifts: np.ndarray) -> Self:
        moved = (
            replace(f, constant=f.constant + by)
            for f, by in zip(self.functions, shifts.tolist(), strict=True)
        )
        return type(self)(tuple(moved), self.values + shifts[:, None])

    def on(self, problem: Problem, component: str) -> Self:
        """The same functions on the units of a problem's sample, or of the problem that was sampled."""
        if self.values.shape[1] == problem.units(component):
            return self
        if self.is_constant:
            return self.constant((function.constant for function in self.functions), problem.units(component))
        return type(self)(self.functions, evaluate(self.functions, problem.data.covariates(component).x))


Estimate = Mapping[str, Part]


def values_of(estimate: Estimate) -> Values:
    return {component: part.values for component, part in estimate.items()}


def functions_of(estimate: Estimate) -> Functions:
    return {component: part.functions for component, part in estimate.items()}


def carried_to(problem: Problem, estimate: Estimate) -> Estimate:
    return {component: part.on(problem, component) for component, part in estimate.items()}


class Round(NamedTuple):
    """A line of the trace. Log-likelihoods are per row, and all is in standardised units but `mean_g`."""

    stage: str
    log_likelihood: float
    validation_log_likelihood: float  # NaN if nothing is held out
    mse: float  # of y about f
    mean_g: float  # the variance of the random intercept
    mean_r: float


class Choice(NamedTuple):
    learners: list[str]
    rounds: int


@dataclass(frozen=True)
class Outcome:
    """What a way of fitting returns."""

    problem: Problem  # with the covariance structure that was chosen
    estimate: Estimate
    choices: Mapping[str, Choice]
    trace: Sequence[Round]
    by_fold: Sequence[Functions] = ()  # for each fold of the data, a fit that did not see its held rows
    warnings: list[str] = field(default_factory=list)
