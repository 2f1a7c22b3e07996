"""Fitted trees as flat arrays, so that scoring needs no LightGBM."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

COLUMN, LEFT, RIGHT, LEVELS = range(4)  # in `links`; −1 for a leaf's COLUMN and a numeric split's LEVELS
VALUE, COVER, MISSING_LEFT = range(3)  # in `numbers`
MAX_DEPTH = 16
_BLOCK = 1024  # units that stay in the cache while every tree sees them
_MIN_UNITS_SWEPT, _MAX_SPLITS_SWEPT = 16, 64  # outside these, it is quicker to follow each unit's own path


class Forest(NamedTuple):
    """A sum of regression trees, with a row of `links` and of `numbers` for each node.

    VALUE is a leaf's output or a split's threshold. COVER is the share of training units that went left.

    MISSING_LEFT is the share of a missing value that goes left: 0 or 1 as learned where the column had
    enough gaps in training, and otherwise COVER. A category goes left if `levels[LEVELS + its code]` is true.
    """

    roots: np.ndarray  # (trees,)
    links: np.ndarray  # (nodes, 4)
    numbers: np.ndarray  # (nodes, 3)
    levels: np.ndarray  # of booleans

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros((0, 4), np.int32), np.zeros((0, 3)), np.zeros(0, bool))

    @classmethod
    def weighted_sum(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        shifted, n_nodes, n_levels = [cls.empty()], 0, 0
        for weight, forest in parts:
            if len(forest.roots) == 0:
                continue
            shift = np.array([0, n_nodes, n_nodes, n_levels], np.int32)
            numbers = forest.numbers.copy()
            numbers[forest.links[:, COLUMN] < 0, VALUE] *= weight
            links = np.where(forest.links < 0, forest.links, forest.links + shift)
            shifted.append(cls(forest.roots + np.int32(n_nodes), links, numbers, forest.levels))
            n_nodes, n_levels = n_nodes + len(links), n_levels + len(forest.levels)
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))

    def is_sound(self, n_levels: np.ndarray) -> bool:
        """Whether every index is in range and every path ends, which the kernels take on trust."""
        if self.links.shape[1:] != (4,) or self.numbers.shape != (len(self.links), 3):
            return False
        nodes = self.roots
        for _ in range(MAX_DEPTH + 1):
            if ((nodes < 0) | (nodes >= len(self.links))).any():
                return False
            splits = self.links[np.unique(nodes[self.links[nodes, COLUMN] >= 0])]
            if (splits[:, COLUMN] >= len(n_levels)).any():
                return False
            widths, first = n_levels[splits[:, COLUMN]], splits[:, LEVELS]
            if ((first >= 0) != (widths > 0)).any() or (first + widths > len(self.levels)).any():
                return False
            nodes = splits[:, [LEFT, RIGHT]].ravel()
        return len(nodes) == 0


@kernel
def _share_left(links: np.ndarray, numbers: np.ndarray, levels: np.ndarray, node: int, value: float) -> float:
    if np.isnan(value):
        return numbers[node, MISSING_LEFT]
    if links[node, LEVELS] >= 0:
        return 1.0 * levels[links[node, LEVELS] + int(value)]
    return 1.0 * (value <= numbers[node, VALUE])


@kernel
def _sweep(
    links: np.ndarray,
    numbers: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray,
    first: int,
    reached: np.ndarray,
    splits: np.ndarray,
) -> None:
    """Move the units from `first` on down one tree's upper splits. One whose value is missing stays there.

    Each split looks at every unit. That has no branch to mispredict, and runs in vector instructions.
    """
    splits[0], n_done, n_splits = reached[0], 0, 1
    while n_done < n_splits:
        node, n_done = splits[n_done], n_done + 1
        left, right = links[node, LEFT], links[node, RIGHT]
        to_left, to_right = left - node, right - node
        values, threshold = x[links[node, COLUMN], first:], numbers[node, VALUE]
        if links[node, LEVELS] < 0:
            for k in range(len(reached)):
                step = to_left * (values[k] <= threshold) + to_right * (values[k] > threshold)
                reached[k] += step * (reached[k] == node)
        else:
            for k in range(len(reached)):
                if not np.isnan(values[k]):
                    step = to_left if levels[links[node, LEVELS] + int(values[k])] else to_right
                    reached[k] += step * (reached[k] == node)
        for child in (left, right):
            if links[child, COLUMN] >= 0 and n_splits < len(splits):
                splits[n_splits], n_splits = child, n_splits + 1


@kernel
def add_trees(
    roots: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add every tree to `out`. Where a missing value goes both ways, the right branch waits on a stack."""
    waiting, waiting_share = np.empty(MAX_DEPTH + 1, np.int32), np.empty(MAX_DEPTH + 1)
    reached, splits = np.empty(min(_BLOCK, len(out)), np.int64), np.empty(_MAX_SPLITS_SWEPT, np.int64)
    for block in range(0, len(out), _BLOCK):
        size = min(_BLOCK, len(out) - block)
        for root in roots:
            for k in range(size):
                reached[k] = root
            if size >= _MIN_UNITS_SWEPT and links[root, COLUMN] >= 0:
                _sweep(links, numbers, levels, x, block, reached[:size], splits)
            for j in range(block, block + size):
                node, share, n_waiting = reached[j - block], 1.0, 0
                while True:
                    column = links[node, COLUMN]
                    if column < 0:
                        out[j] += share * numbers[node, VALUE]
                        if n_waiting == 0:
                            break
                        n_waiting -= 1
                        node, share = waiting[n_waiting], waiting_share[n_waiting]
                    elif links[node, LEVELS] < 0 and not np.isnan(x[column, j]):
                        goes_right = x[column, j] > numbers[node, VALUE]
                        node = links[node, LEFT + goes_right]  # RIGHT follows LEFT, which saves a branch
                    else:
                        left = _share_left(links, numbers, levels, node, x[column, j])
                        if 0 < left < 1:
                            waiting[n_waiting] = links[node, RIGHT]
                            waiting_share[n_waiting] = share * (1 - left)
                            n_waiting, share = n_waiting + 1, share * left
                        node = links[node, RIGHT if left == 0 else LEFT]


@kernel
def explain_trees(
    roots: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each column's Shapley value to `out`, (columns, n). An unknown column goes both ways, by COVER.

    A leaf pays its value times a product with one factor per column on its path: a_i if the column is known
    and b_i if not. Column i's Shapley value is then (a_i − b_i) ∫₀¹ Π_{k≠i} (b_k + t(a_k − b_k)) dt.
    """
    parent = np.full(len(links), -1)
    for node in range(len(links)):
        if links[node, COLUMN] >= 0:
            parent[links[node, LEFT]] = parent[links[node, RIGHT]] = node
    columns, a, b = np.empty(MAX_DEPTH, np.int64), np.empty(MAX_DEPTH), np.empty(MAX_DEPTH)
    polynomial = np.empty(MAX_DEPTH + 1)
    for leaf in range(len(links)):
        if links[leaf, COLUMN] >= 0:  # a split
            continue
        for j in range(x.shape[1]):
            size, child = 0, leaf
            while parent[child] >= 0:
                node, i = parent[child], 0
                while i < size and columns[i] != links[node, COLUMN]:
                    i += 1
                if i == size:
                    columns[i], a[i], b[i], size = links[node, COLUMN], 1.0, 1.0, size + 1
                left = _share_left(links, numbers, levels, node, x[columns[i], j])
                a[i] *= left if child == links[node, LEFT] else 1 - left
                b[i] *= numbers[node, COVER] if child == links[node, LEFT] else 1 - numbers[node, COVER]
                child = node
            for i in range(size):
                polynomial[0], degree = 1.0, 0
                for k in range(size):
                    if k != i:
                        degree += 1  # multiply the polynomial in t by b_k + t(a_k − b_k)
                        rise = a[k] - b[k]
                        polynomial[degree] = 0.0
                        for power in range(degree, 0, -1):
                            polynomial[power] = polynomial[power] * b[k] + polynomial[power - 1] * rise
                        polynomial[0] *= b[k]
                integral = 0.0
                for power in range(size):
                    integral += polynomial[power] / (power + 1)
                out[columns[i], j] += numbers[leaf, VALUE] * (a[i] - b[i]) * integral
