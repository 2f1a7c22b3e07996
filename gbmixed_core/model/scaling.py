"""Between the user's units and the standardised ones that the engine computes in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.data import Clusters, Schema
from gbmixed_core.likelihood import Design


class Slope(NamedTuple):
    """One column of Z beside the intercept: a number, or the indicator of a category's level."""

    name: str
    column: int
    level: int | None
    origin: float = 0.0  # where the user's intercept is taken: 0, or for dates, the first in training
    centre: float = 0.0
    scale: float = 1.0
    mean: float = 0.0  # in training, which stands in for a missing value

    def raw(self, x: np.ndarray) -> np.ndarray:
        values = x[self.column]
        return values if self.level is None else np.where(np.isnan(values), np.nan, values == self.level)


@dataclass(frozen=True)
class Scaling:
    """The engine's y is (y − centre) / scale, and likewise for each slope."""

    centre: float
    scale: float
    slopes: tuple[Slope, ...]

    @classmethod
    def of(cls, clusters: Clusters, slope_columns: Sequence[str], standardise: bool = True) -> Self:
        slopes = [slope for name in slope_columns for slope in _slopes(clusters, name)]
        for k, slope in enumerate(slopes):
            mean, sd = _moments(slope.raw(clusters.x))
            centre, scale = (mean, sd) if standardise else (slope.origin, 1.0)
            slopes[k] = slope._replace(centre=centre, scale=scale, mean=mean)
        return cls(*_moments(clusters.y), tuple(slopes)) if standardise else cls(0.0, 1.0, tuple(slopes))

    def z(self, x: np.ndarray) -> np.ndarray:
        """(q, n)."""
        z = np.ones((1 + len(self.slopes), x.shape[1]))
        for row, slope in zip(z[1:], self.slopes, strict=True):
            values = slope.raw(x)
            row[:] = (np.where(np.isnan(values), slope.mean, values) - slope.centre) / slope.scale
        return z

    def slope_columns(self, schema: Schema) -> list[str]:
        return list(dict.fromkeys(schema.columns[slope.column].name for slope in self.slopes))

    def design(self, clusters: Clusters, log_diagonal: bool) -> Design:
        time = None if clusters.schema.time is None else clusters.x[clusters.schema.time]
        y = (clusters.y - self.centre) / self.scale
        return Design(clusters.starts, y, self.z(clusters.x), time, log_diagonal)

    @cached_property
    def to_user(self) -> np.ndarray:
        """T, (q, q): the user's random effects are Tu, and their covariance is T G Tᵀ."""
        matrix = np.diag([1.0, *(1 / slope.scale for slope in self.slopes)])
        matrix[0, 1:] = [(slope.origin - slope.centre) / slope.scale for slope in self.slopes]
        return self.scale * matrix


def _slopes(clusters: Clusters, name: str) -> list[Slope]:
    """A category has a slope for each level but its first, or for a treatment, but the control."""
    schema = clusters.schema
    position = schema.positions[name]
    column = schema.columns[position]
    if column.kind != "category":
        return [Slope(name, position, None, (column.low or 0.0) if column.kind == "date" else 0.0)]
    reference = (column.code(schema.description.control) if position == schema.treatment else None) or 0
    return [
        Slope(name if len(column.levels) == 2 else f"{name}={level}", position, code)
        for code, level in enumerate(column.levels)
        if code != reference
    ]


def _moments(values: np.ndarray) -> tuple[float, float]:
    centre = float(np.nanmean(values))
    spread = float(np.nanmax(np.abs(values - centre)))  # taken out first, lest the squares underflow
    return centre, spread * float(np.nanstd((values - centre) / spread)) if spread else 1.0
