"""Σ = Σ₀ + WΛWᵀ, by Woodbury's identity: Σ⁻¹ = Σ₀⁻¹ − Σ₀⁻¹W C WᵀΣ₀⁻¹."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.likelihood.covariance import Covariance

from .grouping import Grouping, RowPattern
from .information import Information
from .system import LevelSystem


class Loadings(NamedTuple):
    """A linear function of the effects at each row."""

    on_levels: np.ndarray  # at the entries of a `RowPattern`
    on_effects: np.ndarray  # (q, n): on the cluster's own


class SolvedLevels(NamedTuple):
    """W, passed through Σ₀. The last two have the Kalman smoother's results, if there is a serial term."""

    information: Information
    pattern: RowPattern
    solved: np.ndarray  # K⁻¹W
    filtered_before: np.ndarray | None = None  # at the row above
    rho: np.ndarray | None = None

    def serial_loadings(self, within: Covariance) -> list[tuple[np.ndarray, np.ndarray]]:
        """The last part of a record's tail, which only the serial term needs."""
        if (kalman := within.kalman) is None:
            return []
        phi, predicted = np.repeat([kalman.phi, kalman.predicted], np.diff(self.pattern.starts), axis=1)
        sizes = np.diff(self.pattern.starts[within.design.starts])
        return [(phi * self.filtered_before + predicted * self.rho, sizes)]


def solve_levels(within: Covariance, grouping: Grouping) -> SolvedLevels:
    """K⁻¹W, and each cluster's information on its levels. Neither depends on the groups' variances."""
    smoothed: list[np.ndarray] = []
    if within.kalman is None:
        pattern, solved = grouping.own_pattern, np.repeat(within.w, grouping.row_members.shape[1])
    else:
        pattern = grouping.full_pattern
        solved, *smoothed = within.kalman.smooth_indicators(grouping.member_starts, grouping.row_members)
    information = Information.of(grouping, pattern, solved, within.design.z, within.V)
    return SolvedLevels(information, pattern, solved, *smoothed)


class GroupedCovariance:
    """The marginal covariance Σ with groups, which has the methods of `Covariance`.

    `within` is Σ₀, and `sds` are those of the grouping columns.
    """

    def __init__(self, within: Covariance, grouping: Grouping, sds: np.ndarray, levels: SolvedLevels) -> None:
        self.within, self.grouping, self.levels, self.w = within, grouping, levels, within.w
        self.system = LevelSystem(
            levels.information, grouping.level, grouping.blocks, grouping.runs, grouping.level_sds(sds)
        )

    def level_effects(self, columns: np.ndarray) -> np.ndarray:
        """b̂ = CWᵀΣ₀⁻¹v for each row v of a (K, n) array, shaped (K, m)."""
        return self.system.solve(self.grouping.level_sums(self.within.solve(columns)))

    def less_level_effects(self, columns: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """v − Wb̂ for each row v, with the effects of all grouping columns or of those in a mask."""
        effects = self.level_effects(columns)
        if factors is not None:
            effects = effects * factors[self.grouping.factor]
        return columns - self.grouping.at_rows(effects)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self.within.solve(self.less_level_effects(columns))

    @cached_property
    def diagonal(self) -> np.ndarray:
        solved = Loadings(self.levels.solved, self.within.kz)
        diagonal = self.within.diagonal - self.covariance_through_levels(solved, solved)
        if self.grouping.blocks.is_exact:
            return np.maximum(diagonal, 0.0)
        # Independent blocks can each explain the same row. It is no less certain than if nothing were known.
        prior_variance = self.grouping.at_rows(self.system.sd[None] ** 2)[0]
        return np.maximum(diagonal, self.within.diagonal / (1 + self.within.diagonal * prior_variance))

    def covariance_through_levels(self, left: Loadings, right: Loadings) -> np.ndarray:
        """(n,): the covariance of two linear functions at each row that stems from the uncertainty of b.

        b counts both directly and through u, which it moves by −Mᵀb.
        """
        grouping, blocks, level = self.grouping, self.grouping.blocks, self.grouping.level
        by_member = blocks.block[level], blocks.row_starts[level], blocks.places[level], self.system.sd[level]
        covariance = self.system.scaled_covariance
        return _row_covariances(
            grouping.row_starts,
            *self.levels.pattern,
            *left,
            *right,
            covariance,
            *by_member,
            *self._of_effects,
        )

    @cached_property
    def _of_effects(self) -> tuple[np.ndarray, np.ndarray]:
        return self.system.by_cluster(self.levels.information.M)

    @property
    def information_lost(self) -> np.ndarray:
        """(c, q, q): ZᵀΣ₀⁻¹Z less ZᵀΣ⁻¹Z."""
        information = self.levels.information
        through_effects = np.einsum("pa,pab->pb", information.M, self.within.A[information.member_cluster])
        return self.system.by_cluster(information.H - through_effects)[1]

    @cached_property
    def cluster_shares(self) -> np.ndarray:
        """(c,): equal weights on the clusters that are present, to share out what belongs to the levels."""
        is_present = self.within.design.cluster_sums(self.w) > 0
        return is_present / max(is_present.sum(), 1)

    def log_likelihood(self, residual: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """(c,): each cluster's log-likelihood given b̂ = ΛWᵀα, plus its share of the levels' own terms."""
        scores = self.grouping.level_sums(alpha[None])
        effects = self.system.sd**2 * scores
        given_levels = self.within.log_likelihood(residual - self.grouping.at_rows(effects)[0], alpha)
        deviance_of_levels = np.vdot(effects, scores) + self.system.log_determinant
        return given_levels - 0.5 * deviance_of_levels * self.cluster_shares


@kernel
def _row_covariances(
    starts: np.ndarray,
    entry_starts: np.ndarray,
    members: np.ndarray,
    left: np.ndarray,
    left_z: np.ndarray,
    right: np.ndarray,
    right_z: np.ndarray,
    covariance: np.ndarray,
    block: np.ndarray,
    row_starts: np.ndarray,
    places: np.ndarray,
    sd: np.ndarray,
    CM: np.ndarray,
    MCM: np.ndarray,
) -> np.ndarray:
    """(left − M left_z)ᵀ C (right − M right_z) at each row."""
    out, q = np.empty(len(entry_starts) - 1), len(left_z)
    for i in range(len(starts) - 1):
        for j in range(starts[i], starts[i + 1]):
            total = 0.0
            for entry in range(entry_starts[j], entry_starts[j + 1]):
                member, with_right = members[entry], 0.0
                for other in range(entry_starts[j], entry_starts[j + 1]):
                    partner = members[other]
                    if block[member] == block[partner]:
                        with_right += (
                            covariance[row_starts[member] + places[partner]] * sd[partner] * right[other]
                        )
                total += left[entry] * sd[member] * with_right
                for a in range(q):
                    total -= CM[member, a] * (left[entry] * right_z[a, j] + right[entry] * left_z[a, j])
            for a in range(q):
                for b in range(q):
                    total += left_z[a, j] * MCM[i, a, b] * right_z[b, j]
            out[j] = total
    return out
