"""Approximate gains of many candidates, from histograms and the diagonal of the curvature.

A candidate is a parent product times one more factor. All the factors of one slot under one parent form a
block, and one pass over the units scores the whole block.
"""

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.learners.gram import inverse_root

from .basis import Basis
from .dictionary import N_BINS, Dictionary

_COLLINEAR = 1e-4  # binning blurs anything finer
_TINY = 1e-300


def screen(dictionary: Dictionary, basis: Basis, parents: np.ndarray) -> np.ndarray:
    """(slots, parents): each block's best gain among a few shapes, allowing only for the parent itself."""
    slope, weight = _two_histograms(dictionary.codes, parents, basis.gradient, basis.objective.curvature)
    table = dictionary.screened
    total = np.maximum(weight.sum(axis=1, keepdims=True), _TINY)
    mean = table @ weight / total
    information = table**2 @ weight
    beside_parent = information - mean**2 * total
    score = table @ slope - mean * slope.sum(axis=1, keepdims=True)
    return (score**2 / np.where(beside_parent > _COLLINEAR * information, beside_parent, np.inf)).max(axis=1)


def scan(
    dictionary: Dictionary, basis: Basis, parents: np.ndarray, blocks: np.ndarray, min_span: float
) -> np.ndarray:
    """(blocks, factors): gains that allow for the whole basis. A block is a row of `parents` and a slot.

    A candidate b must rest on `min_span` units, counted as (Σ h b²)² / Σ (h b²)², or its gain is 0. For that
    count b is centred, or a step that sets a few units apart could pass as its mirror image.
    """
    by_unit = np.ascontiguousarray(basis.values.T)
    sums, cross = _block_histograms(
        dictionary.codes, parents, blocks, basis.gradient, basis.objective.curvature, by_unit
    )
    return _block_gains(
        dictionary.table, blocks, sums, cross @ inverse_root(basis.diagonal_gram), float(min_span)
    )


@kernel
def _two_histograms(
    codes: np.ndarray, parents: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each (slots, bins, parents): by bin, for parent p, Σ p g and Σ h p²."""
    shape, n = (len(codes), N_BINS + 1, len(parents)), len(gradient)
    slope, weight = np.empty(shape), np.empty(shape)
    units, pairs, sums = np.empty(n, np.uint32), np.empty((n, 2)), np.empty((N_BINS + 1, 2))
    for k in range(len(parents)):
        size = 0
        for j in range(n):
            parent = parents[k, j]
            units[size], pairs[size, 0], pairs[size, 1] = j, parent * gradient[j], parent**2 * curvature[j]
            size += pairs[size, 1] > 0  # a unit without weight is overwritten by the next, with no branch
        for slot in range(len(codes)):
            sums.fill(0.0)
            for m in range(size):
                code = codes[slot, units[m]]
                sums[code, 0] += pairs[m, 0]
                sums[code, 1] += pairs[m, 1]
            for code in range(N_BINS + 1):
                slope[slot, code, k], weight[slot, code, k] = sums[code, 0], sums[code, 1]
    return slope, weight


@kernel
def _block_histograms(
    codes: np.ndarray,
    parents: np.ndarray,
    blocks: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    basis: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """By bin, for parent p: Σ p g, Σ h p² and Σ (h p²)²; and Σ h p B for each term B of the basis."""
    sums, cross = np.zeros((len(blocks), N_BINS + 1, 3)), np.zeros((len(blocks), N_BINS + 1, basis.shape[1]))
    for b in range(len(blocks)):
        parent, bins = parents[blocks[b, 0]], codes[blocks[b, 1]]
        for j in range(len(gradient)):
            weight, code = parent[j] * curvature[j], bins[j]
            if weight != 0:
                sums[b, code, 0] += parent[j] * gradient[j]
                sums[b, code, 1] += parent[j] * weight
                sums[b, code, 2] += (parent[j] * weight) ** 2
                for k in range(basis.shape[1]):
                    cross[b, code, k] += weight * basis[j, k]
    return sums, cross


@kernel
def _block_gains(
    table: np.ndarray, blocks: np.ndarray, sums: np.ndarray, cross: np.ndarray, min_span: float
) -> np.ndarray:
    """`cross` is for an orthonormal basis. The inner loops run over the factors, and so are vectorised."""
    width = table.shape[2]
    gains, moments = np.empty((len(blocks), width)), np.empty((3 + cross.shape[2], width))
    fourth_moment = np.empty(width)
    score, total, information, projections = moments[0], moments[1], moments[2], moments[3:]
    for b in range(len(blocks)):
        moments.fill(0.0)
        fourth_moment.fill(0.0)
        values, weight = table[blocks[b, 1]], 0.0
        for code in range(N_BINS + 1):
            slope, curvature = sums[b, code, 0], sums[b, code, 1]
            if curvature > 0:
                weight += curvature
                for k in range(width):
                    score[k] += values[code, k] * slope
                for k in range(width):
                    total[k] += values[code, k] * curvature
                for k in range(width):
                    information[k] += values[code, k] * values[code, k] * curvature
                for a in range(len(projections)):
                    share = cross[b, code, a]
                    for k in range(width):
                        projections[a, k] += values[code, k] * share
        inverse = 1 / weight
        for code in range(N_BINS + 1):
            square = sums[b, code, 2]
            for k in range(width):
                centred = (values[code, k] - total[k] * inverse) ** 2
                fourth_moment[k] += centred * centred * square
        for k in range(width):
            beside_basis = information[k]
            for a in range(len(projections)):
                beside_basis -= projections[a, k] ** 2
            centred_information = information[k] - total[k] ** 2 * inverse
            is_wide_enough = centred_information**2 >= min_span * fourth_moment[k]
            is_new = beside_basis > _COLLINEAR * information[k]
            gains[b, k] = score[k] ** 2 / beside_basis if is_wide_enough and is_new else 0.0
    return gains
