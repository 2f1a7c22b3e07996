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
        """A mask of the rows on which effects are scored and averaged."""
        if self.treatment_start is None:
            return np.ones(len(self.task.y), dtype=bool)
        return self.task.X[self.task.time].to_numpy() > self.treatment_start


class Effects(NamedTuple):
    """The expected effect and its interval at LEVEL. Each is (treated arms, training rows)."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
