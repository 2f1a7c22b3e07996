"""What a method for effects is given, and what it must answer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.methods import Task

LEVEL = 0.9


@dataclass(frozen=True)
class Study:
    """A task with a treatment, and the arms to compare: each of `treated` with `control`."""

    task: Task
    control: int | str = 0
    treated: tuple[int | str, ...] = (1,)
    treatment_start: float | None = None  # rows at or before this time are untreated, whatever arm they name

    @property
    def after_start(self) -> np.ndarray:
        """A mask of the rows on which effects are scored."""
        if self.treatment_start is None:
            return np.ones(len(self.task.y), dtype=bool)
        return self.task.X[self.task.time].to_numpy() > self.treatment_start

    @property
    def averaged(self) -> np.ndarray:
        """And of those in the average, which without a start leaves out a parallel trial's first visit."""
        X, time = self.task.X, self.task.time
        is_parallel = X.groupby(self.task.cluster)[self.task.treatment].nunique().max() == 1
        if self.treatment_start is None and time is not None and is_parallel:
            return X[time].to_numpy() > X[time].min()
        return self.after_start


class Effects(NamedTuple):
    """The expected effect and its interval at LEVEL. Each is (treated arms, training rows)."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
