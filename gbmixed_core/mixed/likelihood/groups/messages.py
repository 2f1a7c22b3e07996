"""What a cluster says about its levels, as the tail of its record in `posterior.py`.

The rest of the record is the cluster's posterior given that every level's effect is 0. The tail is:

    [d, number of pairs, whether it is approximate]
    for each of the d memberships: [key, column, rows, score, number of partners, H (q), M (q)]
    for each pair: [the partner's place among the memberships, its entry of S]
    with the serial term, for each visit: d loadings. Given u and b, s_j has mean m_j − B_jᵀu − loadingsᵀb
"""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.tables.ragged import ranges, starts_of

from .grouping import Grouping
from .information import Information

N_MEMBERS, N_PAIRS, IS_APPROXIMATE, TAIL_HEAD = range(4)
KEY, FACTOR, N_ROWS, SCORE, N_PARTNERS, LINE_HEAD = range(6)


class Messages(NamedTuple):
    """The likelihoods of c clusters as functions of their levels' effects: each is exp(scoreᵀb − ½ bᵀAb)."""

    heads: np.ndarray  # (c, TAIL_HEAD)
    lines: np.ndarray  # (p, LINE_HEAD + 2q)
    pairs: np.ndarray  # (pairs, 2)

    @classmethod
    def of(
        cls,
        grouping: Grouping,
        information: Information,
        alpha: np.ndarray,
        is_approximate: np.ndarray | None,
    ) -> Self:
        """Each cluster's message, from its information and from `alpha`, which is Σ₀⁻¹(y − f)."""
        starts, level = information.starts, grouping.level
        scores = np.bincount(grouping.row_members.ravel(), np.repeat(alpha, grouping.row_members.shape[1]))
        if grouping.message_weights is not None:
            weights = grouping.message_weights[information.member_cluster]
            scores, information = weights * scores, information.weighted(weights)
        flags = np.zeros(len(starts) - 1) if is_approximate is None else is_approximate
        heads = np.column_stack([np.diff(starts), np.diff(information.pair_starts[starts]), flags])
        about = grouping.keys[level], grouping.factor[level], grouping.n_rows, scores
        lines = np.column_stack([*about, np.diff(information.pair_starts), information.H, information.M])
        places = information.partners - starts[information.member_cluster[information.partners]]
        return cls(heads.astype(np.int64), lines, np.column_stack([places, information.pair_values]))

    @classmethod
    def none(cls, n_effects: int) -> Self:
        return cls(
            np.zeros((0, TAIL_HEAD), np.int64), np.zeros((0, LINE_HEAD + 2 * n_effects)), np.zeros((0, 2))
        )

    @classmethod
    def from_records(cls, records: np.ndarray, tails: np.ndarray, n_effects: int) -> Self:
        """Unpack the messages from flat records, in which their tails start at the places `tails`."""
        heads = records[tails[:, None] + np.arange(TAIL_HEAD)].astype(np.int64)
        width = LINE_HEAD + 2 * n_effects
        line_sizes = width * heads[:, N_MEMBERS]
        lines = records[ranges(tails + TAIL_HEAD, line_sizes)]
        pairs = records[ranges(tails + TAIL_HEAD + line_sizes, 2 * heads[:, N_PAIRS])]
        return cls(heads, lines.reshape(-1, width), pairs.reshape(-1, 2))

    def as_record_parts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The parts of each record's tail, as `interleaved` takes them."""
        return [
            (self.heads, np.full(len(self.heads), TAIL_HEAD)),
            (self.lines, self.lines.shape[1] * self.n_members),
            (self.pairs, 2 * self.heads[:, N_PAIRS]),
        ]

    @classmethod
    def joined(cls, parts: "list[Messages]") -> Self:
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def select(self, keep: np.ndarray) -> Self:
        """The clusters in this mask."""
        masks = keep, np.repeat(keep, self.n_members), np.repeat(keep, self.heads[:, N_PAIRS])
        return type(self)(*(field.compress(mask, axis=0) for field, mask in zip(self, masks, strict=True)))

    @property
    def n_members(self) -> np.ndarray:
        return self.heads[:, N_MEMBERS]

    @property
    def member_cluster(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.heads)), self.n_members)

    @property
    def is_approximate(self) -> np.ndarray:
        """(c,): whether it is a Gaussian approximation, made for the levels' effects as they then stood."""
        return self.heads[:, IS_APPROXIMATE] > 0

    @property
    def keys(self) -> np.ndarray:
        return self.lines[:, KEY]

    @property
    def factor(self) -> np.ndarray:
        return self.lines[:, FACTOR].astype(np.int64)

    @property
    def n_rows(self) -> np.ndarray:
        return self.lines[:, N_ROWS].astype(np.int64)

    @property
    def scores(self) -> np.ndarray:
        return self.lines[:, SCORE]

    def information(self) -> Information:
        starts = starts_of(self.n_members)
        H, M = map(np.ascontiguousarray, np.split(self.lines[:, LINE_HEAD:], 2, axis=1))
        partners = self.pairs[:, 0].astype(np.int64) + np.repeat(starts[:-1], self.heads[:, N_PAIRS])
        pair_starts = starts_of(self.lines[:, N_PARTNERS].astype(np.int64))
        return Information(starts, H, M, pair_starts, partners, np.ascontiguousarray(self.pairs[:, 1]))
