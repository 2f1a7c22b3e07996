"""A fitted function of the covariates: a constant, plus terms, plus trees."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gbmixed_core.checkpoints import checkpoint

from .forest import Forest, add_trees, explain_trees
from .terms import Terms, add_terms, explain_terms

SELECTIONS, GAIN = 0, 1  # the rows of `Function.usage`
_UNITS_EXPLAINED_AT_ONCE = 32


@dataclass(frozen=True)
class Function:
    """What every learner fits: f, log R or an entry of L, as a function of the covariates.

    Functions can be added and scaled, which is all that boosting, blending and averaging need.
    """

    constant: float = 0.0
    terms: Terms = field(default_factory=lambda: Terms.of({}))
    forest: Forest = field(default_factory=Forest.empty)
    # (2, columns), or (2, 1) zeros: how often each column was chosen, and twice the log-likelihood it added.
    usage: np.ndarray = field(default_factory=lambda: np.zeros((2, 1)))

    @property
    def is_constant(self) -> bool:
        return len(self.terms.weights) == 0 and not self.has_trees

    @property
    def has_trees(self) -> bool:
        return len(self.forest.roots) > 0

    def gains(self, n_columns: int) -> np.ndarray:
        """(columns,): twice the log-likelihood that each column added to the fit."""
        return np.broadcast_to(self.usage[GAIN], n_columns)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(n,): the function at each unit of x, which is (columns, n)."""
        out = self.without_trees(x)
        if self.has_trees:
            add_trees(*self.forest, x, out)
        return out

    def without_trees(self, x: np.ndarray) -> np.ndarray:
        out = np.full(x.shape[1], self.constant)
        if len(self.terms.weights):
            add_terms(*self.terms, x, out)
        return out

    def trees(self, x: np.ndarray) -> np.ndarray:
        out = np.zeros(x.shape[1])
        add_trees(*self.forest, x, out)
        return out

    def contributions(self, x: np.ndarray) -> np.ndarray:
        """(columns, n): Shapley values. At every unit they add up to the function less one same baseline."""
        out = np.zeros(x.shape)
        explain_terms(*self.terms, x, out)
        for start in range(0, x.shape[1], _UNITS_EXPLAINED_AT_ONCE):
            checkpoint()
            units = slice(start, start + _UNITS_EXPLAINED_AT_ONCE)
            of_trees = np.zeros(out[:, units].shape)
            explain_trees(*self.forest, np.ascontiguousarray(x[:, units]), of_trees)
            out[:, units] += of_trees
        return out

    @classmethod
    def sum(cls, functions: Iterable[Self]) -> Self:
        return cls.weighted_sum((1, function) for function in functions)

    @classmethod
    def weighted_sum(cls, parts: Iterable[tuple[float, Self]]) -> Self:
        used = [(weight, part) for weight, part in parts if weight != 0]
        return cls(
            float(sum(weight * part.constant for weight, part in used)),
            Terms.weighted_sum([(weight, part.terms) for weight, part in used]),
            Forest.weighted_sum([(weight, part.forest) for weight, part in used]),
            sum((weight * part.usage for weight, part in used), np.zeros((2, 1))),
        )
