"""What changes during a fit: each component's functions, with their values on the training units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import Functions, evaluate
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.likelihood import MEAN, Values

from .problem import Problem


class Component(NamedTuple):
    """The fitted mean, or a fitted covariance term, which has a function for each of its parameters."""

    functions: tuple[Function, ...]
    values: np.ndarray  # (functions, units)

    @classmethod
    def constant(cls, level: Iterable[float], n_units: int) -> Self:
        functions = tuple(Function(float(constant)) for constant in level)
        return cls(functions, np.array([np.full(n_units, function.constant) for function in functions]))

    @classmethod
    def zero_mean(cls, problem: Problem) -> Self:
        return cls.constant([0], problem.n_units(MEAN))

    @classmethod
    def weighted_sum(cls, parts: Iterable[tuple[float, Self]]) -> Self:
        weights, components = zip(*parts, strict=True)
        by_parameter = zip(*(component.functions for component in components), strict=True)
        functions = tuple(Function.weighted_sum(zip(weights, each, strict=True)) for each in by_parameter)
        values = weights[0] * components[0].values
        for weight, component in zip(weights[1:], components[1:], strict=True):
            values += weight * component.values
        return cls(functions, values)

    @property
    def is_constant(self) -> bool:
        return all(function.is_constant for function in self.functions)

    def shifted(self, shifts: np.ndarray) -> Self:
        """The component with one of the `shifts` added to each function, and to its values."""
        functions = tuple(
            replace(function, constant=function.constant + shift)
            for function, shift in zip(self.functions, shifts.tolist(), strict=True)
        )
        return type(self)(functions, self.values + shifts[:, None])

    def stretched(self, factor: float) -> Self:
        """The component with each function's departures from its mean multiplied by `factor`."""
        return self.weighted_sum([(factor, self)]).shifted((1 - factor) * self.values.mean(axis=1))

    def centred(self) -> Self:
        return self.shifted(-self.values.mean(axis=1))

    def on(self, problem: Problem, name: str) -> Self:
        """The same functions on the units of a problem's subsample, or of the problem that was sampled."""
        if self.values.shape[1] == problem.n_units(name):
            return self
        if self.is_constant:
            return self.constant((function.constant for function in self.functions), problem.n_units(name))
        return type(self)(self.functions, evaluate(self.functions, problem.covariates(name).x))


@dataclass(frozen=True)
class Estimate:
    """Every component of a model, by name."""

    components: Mapping[str, Component]

    def __getitem__(self, name: str) -> Component:
        return self.components[name]

    @property
    def values(self) -> Values:
        return {name: component.values for name, component in self.components.items()}

    @property
    def functions(self) -> Functions:
        return {name: component.functions for name, component in self.components.items()}

    @classmethod
    def with_constant_terms(cls, problem: Problem, mean: Component, levels: Mapping[str, np.ndarray]) -> Self:
        terms = {name: Component.constant(level, problem.n_units(name)) for name, level in levels.items()}
        return cls({MEAN: mean, **terms})

    def updated(self, components: Mapping[str, Component]) -> Self:
        return type(self)({**self.components, **components})

    def with_mean(self, mean: Component) -> Self:
        return self.updated({MEAN: mean})

    def shifted(self, shifts: Mapping[str, np.ndarray]) -> Self:
        return self.updated({name: self[name].shifted(shift) for name, shift in shifts.items()})

    def on(self, problem: Problem) -> Self:
        """The same functions, evaluated on the units of this problem."""
        return type(self)({name: component.on(problem, name) for name, component in self.components.items()})
