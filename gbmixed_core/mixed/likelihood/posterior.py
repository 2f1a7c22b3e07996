"""Each cluster's posterior as one flat record.

A record's head is [n, q, û (q), V (q²), G (q²)]. With the serial term it is followed by one line for each
visit, in time order: [time, Var(s_j), Cov(s_j, s_{j+1}), m_j, B_j (q)]. Given u, s_j has mean m_j − B_jᵀu.
With groups a tail follows, which `groups/messages.py` describes.
The service stores these records, so a change of layout needs a migration that empties its cache of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.tables.ragged import interleaved

from .design import Design
from .groups.levels import LevelPosterior
from .groups.messages import Messages

SIZE, N_EFFECTS, EFFECTS = range(3)  # places in a head
TIME, VARIANCE, COVARIANCE_WITH_NEXT, SERIAL_MEAN, LOADINGS = range(5)  # places in a visit's line

RecordPart = tuple[np.ndarray, np.ndarray]  # values, and how many of them each record has


class Posteriors(NamedTuple):
    """The records of several clusters, end to end. Record i is records[offsets[i]:offsets[i + 1]]."""

    records: np.ndarray
    offsets: np.ndarray
    has_visits: bool  # whether there is a serial term
    levels: LevelPosterior | None = None  # with groups, it must count these records' messages

    @classmethod
    def of(
        cls,
        design: Design,
        effects: np.ndarray,
        V: np.ndarray,
        G: np.ndarray,
        visits: np.ndarray | None,
        tails: Sequence[RecordPart] = (),
    ) -> Self:
        """Pack û, V and G into records. `visits` has each row's line, or is None without the serial term."""
        heads = _heads(design.sizes, effects, V, G)
        if visits is None and not tails:
            return cls._of_heads(heads, has_visits=False)
        of_visits = [] if visits is None else [(visits, design.sizes * visits.shape[1])]
        parts = [(heads, np.full(len(heads), heads.shape[1])), *of_visits, *tails]
        return cls(*interleaved(parts), has_visits=visits is not None)

    @classmethod
    def priors(cls, G: np.ndarray, has_visits: bool) -> Self:
        """The records of clusters with no history, for which û = 0 and V = G. G is (c, q, q)."""
        return cls._of_heads(_heads(np.zeros(len(G), np.int64), np.zeros(G.shape[:2]), G, G), has_visits)

    @classmethod
    def _of_heads(cls, heads: np.ndarray, has_visits: bool) -> Self:
        return cls(heads.ravel(), np.arange(len(heads) + 1) * heads.shape[1], has_visits)

    @classmethod
    def joined(cls, records: list[np.ndarray], has_visits: bool) -> Self:
        offsets = np.array([0, *map(len, records)]).cumsum()
        return cls(np.concatenate(records) if records else np.empty(0), offsets, has_visits)

    def followed_by(self, other: Self) -> Self:
        offsets = np.concatenate([self.offsets, len(self.records) + other.offsets[1:]])
        return self._replace(records=np.concatenate([self.records, other.records]), offsets=offsets)

    def given(self, levels: LevelPosterior | None) -> Self:
        """The same records, to be read together with this posterior of the groups' levels."""
        return self if levels is None else self._replace(levels=levels)

    def messages(self, q: int) -> Messages:
        """The messages in the records' tails. The model must have groups, and each record a history."""
        heads = self.offsets[:-1]
        n_lines = self.records[heads + SIZE].astype(np.int64) * self.has_visits
        head_size, line_size = EFFECTS + q + 2 * q * q, LOADINGS + q
        return Messages.from_records(self.records, heads + head_size + n_lines * line_size, q)


class ClusterPosterior(NamedTuple):
    """The head of one record, unpacked: the posterior and the prior of a cluster's random effects."""

    n_observations: int
    effects: np.ndarray  # û
    covariance: np.ndarray  # V
    prior_covariance: np.ndarray  # G


def _heads(sizes: np.ndarray, effects: np.ndarray, V: np.ndarray, G: np.ndarray) -> np.ndarray:
    c, q = effects.shape
    return np.column_stack([sizes, np.full(c, q), effects, V.reshape(c, q * q), G.reshape(c, q * q)])


def unpack_posterior(record: np.ndarray) -> ClusterPosterior:
    q = int(record[N_EFFECTS])
    first_of_V = EFFECTS + q
    V, G = record[first_of_V : first_of_V + 2 * q * q].reshape(2, q, q)
    return ClusterPosterior(int(record[SIZE]), record[EFFECTS:first_of_V], V, G)
