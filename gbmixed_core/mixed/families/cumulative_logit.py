"""The likelihood of a level: P(y > k) = σ(η − c_k), for the logistic function σ and rising cutpoints c."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood import (
    CUTPOINTS,
    Design,
    Sites,
    Tilted,
    Values,
    cutpoint_gaps,
    usable_precision,
)

from .tilted_grid import LEAST_VARIANCE, MOST_NODES, NEGLIGIBLE_WEIGHT, grid_step

_FIRST_PRECISION = 3 / 16  # at a chance of 3 in 4, where a logistic regression starts too
_LONGEST_STEP = 1.5  # of the grid, for a logistic curve
_MOST_CURVATURE = 0.5  # of the log of a level's chance
_FARTHEST = 200.0  # from a level's cutpoints. Beyond it the log of the chance is a straight line
_WIDEST_SD = 30.0  # beside which a logistic curve is as good as a step


def cutpoints_of(values: Values) -> np.ndarray:
    """The rising cutpoints c, from the gaps in `values`. The middle one is 0, since f has an intercept."""
    if CUTPOINTS not in values:
        return np.zeros(1)
    cutpoints = np.append(0.0, np.cumsum(cutpoint_gaps(values[CUTPOINTS])))
    return cutpoints - cutpoints[middle_of(len(cutpoints))]


def middle_of(n_cutpoints: int) -> int:
    return (n_cutpoints - 1) // 2


def chance_between(
    low: np.ndarray | float, high: np.ndarray | float, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """(n,): the chance of the level between these cutpoints, for a normal linear predictor.

    Either cutpoint may be infinite.
    """
    shrinkage = _WIDEST_SD / np.maximum(sd, _WIDEST_SD)
    lows, highs = (low - mean) * shrinkage, (high - mean) * shrinkage
    return np.exp(_tilted(lows, highs, (sd * shrinkage) ** 2)[0]) * -np.expm1(lows - highs)


def mean_squared_chance(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E σ(η)², which is E σ(η) less E σ(η)σ(−η)."""
    shrinkage = _WIDEST_SD / np.maximum(sd, _WIDEST_SD)
    cutpoint = -mean * shrinkage
    log_chance, _, _, slope, _ = _tilted(cutpoint, np.full(len(mean), np.inf), (sd * shrinkage) ** 2)
    return np.exp(log_chance) * (1 - slope * shrinkage)


@dataclass(frozen=True)
class LevelObservations:
    """The `Observations` of a binary or ordinal response.

    A level between the cutpoints low and high has the chance σ(η − low) σ(high − η) (1 − e^(low − high)).
    """

    design: Design
    ranks: np.ndarray

    n_own = 2

    def starting_sites(self, values: Values, y: np.ndarray, previous: Sites | None) -> Sites:
        return previous or Sites(y, np.full(len(y), _FIRST_PRECISION))

    def tilted(self, values: Values, mean: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Tilted:
        edges, ranks = _edges(values), self.ranks[rows]
        log_chance, gradient, precision, below, above = _tilted(
            edges[ranks] - mean, edges[ranks + 1] - mean, variance
        )
        precision = usable_precision(precision, gradient)
        if CUTPOINTS not in values:
            return Tilted(log_chance, gradient, precision, np.zeros((self.n_own, len(rows))))
        gaps = np.diff(edges)
        of_gap = (1 / np.expm1(gaps))[ranks]
        for_cutpoints = np.array([-below - of_gap, above + of_gap])  # the row's lower one, and its upper one
        return Tilted(log_chance + np.log(-np.expm1(-gaps))[ranks], gradient, precision, for_cutpoints)

    def log_density(self, values: Values, predictor: np.ndarray) -> np.ndarray:
        edges = _edges(values)
        low, high = edges[self.ranks], edges[self.ranks + 1]
        of_sides = np.logaddexp(0, low - predictor) + np.logaddexp(0, predictor - high)
        return np.log(-np.expm1(low - high)) - of_sides

    def own_score(
        self, values: Values, own_gradients: np.ndarray, information: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The gradient and curvature for the log gaps. Each moves all the cutpoints further out."""
        if CUTPOINTS not in values:
            return {}
        gaps, c = cutpoint_gaps(values[CUTPOINTS]), self.design.n_clusters
        n_edges, lower_edge = len(gaps) + 3, self.ranks * c + self.design.cluster
        by_edge = np.bincount(lower_edge, own_gradients[0], n_edges * c)
        by_edge += np.bincount(lower_edge + c, own_gradients[1], n_edges * c)
        by_cutpoint = by_edge.reshape(n_edges, c)[1:-1]

        up_to = np.cumsum(by_cutpoint, axis=0)
        is_above_middle = np.arange(len(gaps)) >= middle_of(len(by_cutpoint))
        gradient = gaps[:, None] * (is_above_middle[:, None] * up_to[-1] - up_to[:-1])
        return {CUTPOINTS: (gradient, gradient**2)}  # the empirical Fisher information


def _edges(values: Values) -> np.ndarray:
    return np.concatenate([[-np.inf], cutpoints_of(values), [np.inf]])


@kernel
def _tilted(lows: np.ndarray, highs: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(5, n), for σ(η − low) σ(high − η) times a normal density of η about 0, on the grid of `tilted_grid`.

    They are the log of its integral; the gradient and the site's precision, as in `Tilted`; and the means
    under it of σ(low − η) and of σ(η − high). Each node follows from the last by multiplications alone.
    """
    out = np.empty((5, len(lows)))
    for j in range(len(lows)):
        too_low, too_high = max(lows[j] - _FARTHEST, 0.0), max(-highs[j] - _FARTHEST, 0.0)
        variance = max(variances[j], LEAST_VARIANCE)
        step = grid_step(1 / variance + _MOST_CURVATURE, _LONGEST_STEP)
        growth, decay = np.exp(step), np.exp(-step * step / (2 * variance))
        first_below = np.exp(lows[j] - too_low + too_high) if lows[j] > -np.inf else 0.0
        first_above = np.exp(too_low - too_high - highs[j]) if highs[j] < np.inf else 0.0

        total = first = second = sum_below = sum_above = cross = 0.0
        for direction in (1.0, -1.0):
            up, down = (growth, 1 / growth) if direction > 0 else (1 / growth, growth)
            odds_below, odds_above, density, ratio = first_below, first_above, 1.0, decay
            for k in range(MOST_NODES):
                chance = 1 / ((1 + odds_below) * (1 + odds_above))
                if not chance > 0:
                    break
                weight = density * chance * (0.5 if k == 0 else 1.0)  # both directions count the centre
                below = odds_below * (1 + odds_above) * chance
                above = odds_above * (1 + odds_below) * chance
                node = direction * k
                total += weight
                first += weight * node
                second += weight * node * node
                sum_below += weight * below
                sum_above += weight * above
                cross += weight * node * (below - above)
                if weight < NEGLIGIBLE_WEIGHT * total:
                    break
                odds_below, odds_above = odds_below * down, odds_above * up
                density, ratio = density * ratio, ratio * decay * decay

        centre, gradient = first / total, (sum_below - sum_above) / total
        out[0, j] = np.log(total * step / np.sqrt(2 * np.pi * variance)) - too_low - too_high
        out[1, j] = gradient
        out[2, j] = (centre * gradient - cross / total) / (step * (second / total - centre * centre))
        out[3, j], out[4, j] = sum_below / total, sum_above / total
    return out
