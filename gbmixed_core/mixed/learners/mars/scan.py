"""Approximate gains of many candidates, from histograms and the diagonal of the curvature.

A candidate is a parent product times one more factor. All the factors of one slot under one parent form a
block, and one pass over the units scores the whole block.
"""

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.learners.gram import inverse_root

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
    information = dictionary.screened_squares @ weight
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
    """Each (slots, bins, parents): by bin, for parent p, Σ p g and Σ h p².

    Four slots share each pass over the units, so that one's additions need not wait for each other.
    """
    shape, last = (len(codes), N_BINS + 1, len(parents)), len(codes) - 1
    slope, weight, sums = np.empty(shape), np.empty(shape), np.empty((4, N_BINS + 1, 2))
    for k in range(len(parents)):
        units, terms = _units_with_weight(parents[k], gradient, curvature)
        for first in range(0, len(codes), 4):
            second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            bins = codes[first], codes[second], codes[third], codes[fourth]
            sums.fill(0.0)
            for m in range(len(units)):
                unit, of_slope, of_weight = units[m], terms[m, 0], terms[m, 1]
                for place in range(4):
                    code = bins[place][unit]
                    sums[place, code, 0] += of_slope
                    sums[place, code, 1] += of_weight
            for slot in range(first, fourth + 1):
                for code in range(N_BINS + 1):
                    slope[slot, code, k] = sums[slot - first, code, 0]
                    weight[slot, code, k] = sums[slot - first, code, 1]
    return slope, weight


@kernel
def _units_with_weight(
    parent: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The units at which h p is not 0, and for each of them p g, h p² and h p."""
    units, terms, size = np.empty(len(parent), np.uint32), np.empty((len(parent), 3)), 0
    for j in range(len(parent)):
        weight = parent[j] * curvature[j]
        units[size] = j
        terms[size, 0], terms[size, 1], terms[size, 2] = parent[j] * gradient[j], parent[j] * weight, weight
        size += weight != 0  # a unit without weight is overwritten by the next, with no branch
    return units[:size], terms[:size]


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
    for parent in range(len(parents)):
        units, terms = _units_with_weight(parents[parent], gradient, curvature)
        for b in range(len(blocks)):
            if blocks[b, 0] != parent:
                continue
            bins, own_sums, own_cross = codes[blocks[b, 1]], sums[b], cross[b]
            for m in range(len(units)):
                unit, of_slope, of_weight, weight = units[m], terms[m, 0], terms[m, 1], terms[m, 2]
                code = bins[unit]
                own_sums[code, 0] += of_slope
                own_sums[code, 1] += of_weight
                own_sums[code, 2] += of_weight**2
                for k in range(basis.shape[1]):
                    own_cross[code, k] += weight * basis[unit, k]
    return sums, cross


@kernel
def _block_gains(
    table: np.ndarray, blocks: np.ndarray, sums: np.ndarray, cross: np.ndarray, min_span: float
) -> np.ndarray:
    """(blocks, factors): the gains of `scan`, from its histograms.

    `cross` is for an orthonormal basis. The inner loops run over the factors, and so are vectorised.
    """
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
