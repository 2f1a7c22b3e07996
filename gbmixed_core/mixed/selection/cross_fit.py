"""A component that was fitted once without each fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbmixed_core.mixed.problem import Component, Problem

from .candidates import Candidate


@dataclass(frozen=True)
class CrossFit:
    """A component's fits on the folds, which give both its average and its out-of-fold values."""

    problem: Problem
    name: str  # of the component
    by_fold: Sequence[Component]  # in the order of the folds; a variance has none for the fold of forecasts
    candidates: Sequence[Candidate] = ()  # those that it is a blend of

    def average(self) -> Component:
        """The mean fit over the folds of whole clusters. The fold for forecasts only helps to choose."""
        used = self.by_fold[: len(self.problem.data.cluster_folds)]
        return Component.weighted_sum((1 / len(used), fit) for fit in used)

    def out_of_fold_values(self) -> np.ndarray:
        """Each unit's value from the fit that did not see it, or if all saw it, from the first."""
        values = self.by_fold[0].values.copy()
        for fold, fit in zip(self.problem.data.cluster_folds, self.by_fold, strict=False):
            np.copyto(values, fit.values, where=self.problem.unit_mask(self.name, fold.held))
        return values

    def out_of_fold(self) -> Component:
        """The average's functions with the out-of-fold values, which show the errors that it will make."""
        return Component(self.average().functions, self.out_of_fold_values())
