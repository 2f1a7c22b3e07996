"""Between the user's units and the standardised ones that the engine computes in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.families import Family
from gbmixed_core.mixed.likelihood import Design, Grouping
from gbmixed_core.tables import EXACT, Clusters, Schema, Target, mean_and_sd


class Slope(NamedTuple):
    """One column of Z beside the intercept: a number, or the indicator of a category's level."""

    name: str
    column: int
    level: int | None
    origin: float = 0.0  # where the user's intercept is taken: 0, or for dates, their column's `low`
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
    usual_weight: float = 1.0  # the engine's R is that of a row with this weight

    @classmethod
    def of(cls, clusters: Clusters, family: Family, slope_columns: Sequence[str], standardise: bool) -> Self:
        slopes = []
        for name in slope_columns:
            for slope in _slopes(clusters.schema, name):
                mean, sd = mean_and_sd(slope.raw(clusters.x))
                centre, scale = (mean, sd) if standardise else (slope.origin, 1.0)
                slopes.append(slope._replace(centre=centre, scale=scale, mean=mean))
        centre, scale = 0.0, 1.0
        if standardise:
            centre, scale = family.centre_and_scale(clusters)
        weights = clusters.schema.weights(clusters.x)
        usual_weight = 1.0 if weights is None else float(np.exp(np.log(weights).mean()))
        return cls(centre, scale, tuple(slopes), usual_weight)

    @property
    def n_effects(self) -> int:
        """q: the intercept and the slopes."""
        return 1 + len(self.slopes)

    def z(self, x: np.ndarray) -> np.ndarray:
        """(q, n): 1, and then each slope's column, standardised."""
        z = np.ones((self.n_effects, x.shape[1]))
        for row, slope in zip(z[1:], self.slopes, strict=True):
            values = slope.raw(x)
            row[:] = (np.where(np.isnan(values), slope.mean, values) - slope.centre) / slope.scale
        return z

    def slope_columns(self, schema: Schema) -> list[str]:
        return list(dict.fromkeys(schema.columns[slope.column].name for slope in self.slopes))

    def design(self, clusters: Clusters, family: Family, grouping: Grouping | None) -> Design:
        schema, x = clusters.schema, clusters.x
        time = None if schema.time is None else x[schema.time]
        y = self.rough_predictor(schema, family, x, clusters.y)
        offset = family.offset(np.full(len(y), self.centre + schema.log_exposures(x)))
        return Design(clusters.starts, y, self.z(x), time, self.weights(schema, x), offset, grouping)

    def rough_predictor(self, schema: Schema, family: Family, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(n,): each response on the scale of f."""
        known = self.centre + schema.log_exposures(x)
        return (family.rough_predictor(y, schema.trials(x)) - known) / self.scale

    def weights(self, schema: Schema, x: np.ndarray) -> np.ndarray | None:
        weights = schema.weights(x)
        return None if weights is None else weights / self.usual_weight

    def user_log_likelihood(self, log_likelihood: float, target: Target) -> float:
        """A density is per unit of y, so it changes with that unit. A censored row's chance does not."""
        return float(log_likelihood - np.sum(target.censoring == EXACT) * np.log(self.scale))

    @cached_property
    def to_user(self) -> np.ndarray:
        """T, (q, q): the user's random effects are Tu, and their covariance is T G Tᵀ."""
        matrix = np.diag([1.0, *(1 / slope.scale for slope in self.slopes)])
        matrix[0, 1:] = [(slope.origin - slope.centre) / slope.scale for slope in self.slopes]
        return self.scale * matrix


def _slopes(schema: Schema, name: str) -> list[Slope]:
    """A category has a slope for each level but its first, or for a treatment, but the control."""
    position = schema.positions[name]
    column = schema.columns[position]
    if column.kind == "number":
        return [Slope(name, position, level=None)]
    if column.kind == "date":
        return [Slope(name, position, level=None, origin=column.low or 0.0)]
    control = column.code(schema.description.control) if position == schema.treatment else None
    reference = column.codes_by_name[0] if control is None else control
    return [
        Slope(name if len(column.levels) == 2 else f"{name}={level}", position, code)
        for code, level in enumerate(column.levels)
        if code != reference
    ]
