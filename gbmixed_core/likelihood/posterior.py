"""Each cluster's posterior as one flat record, and what it says about a further row.

A record's head is [n, q, û (q), V (q²), G (q²)]. With the serial term it is followed by one line for each
visit, in time order: [time, Var(s_j), Cov(s_j, s_{j+1}), m_j, B_j (q)]. Given u, s_j has mean m_j − B_jᵀu.
The service stores these records, so a change of layout needs a migration that empties its cache of them.
"""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

from .design import Design

_SIZE, _N_EFFECTS, _EFFECTS = range(3)  # places in a head
_TIME, _VARIANCE, _COVARIANCE_WITH_NEXT, _MEAN, _LOADINGS = range(5)  # places in a visit's line
_TINY = 1e-300


class Posteriors(NamedTuple):
    """Record i is records[offsets[i]:offsets[i + 1]]."""

    records: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(
        cls, design: Design, effects: np.ndarray, V: np.ndarray, G: np.ndarray, visits: np.ndarray | None
    ) -> Self:
        """`visits` has the line of each row of the design, or is None without the serial term."""
        heads = _heads(design.sizes, effects, V, G)
        head_offsets = np.arange(len(heads) + 1) * heads.shape[1]
        if visits is None:
            return cls(heads.ravel(), head_offsets)
        visit_offsets = design.starts * visits.shape[1]
        records = np.insert(visits.ravel(), np.repeat(visit_offsets[:-1], heads.shape[1]), heads.ravel())
        return cls(records, head_offsets + visit_offsets)

    @classmethod
    def priors(cls, G: np.ndarray) -> Self:
        """Clusters with no history: û = 0 and V = G."""
        heads = _heads(np.zeros(len(G), np.int64), np.zeros(G.shape[:2]), G, G)
        return cls(heads.ravel(), np.arange(len(heads) + 1) * heads.shape[1])

    @classmethod
    def joined(cls, records: list[np.ndarray]) -> Self:
        offsets = np.array([0, *map(len, records)]).cumsum()
        return cls(np.concatenate(records) if records else np.empty(0), offsets)

    def followed_by(self, other: Self) -> Self:
        offsets = np.concatenate([self.offsets, len(self.records) + other.offsets[1:]])
        return type(self)(np.concatenate([self.records, other.records]), offsets)

    def combination(self, places: np.ndarray, weights: np.ndarray) -> "RandomPart":
        """dᵀu under the record at places[j], for each column d of `weights`, which is (q, n)."""
        return random_part(self, places, weights, time=weights[0], serial_sd=0.0, serial_range=1.0)


class ClusterPosterior(NamedTuple):
    n_observations: int
    effects: np.ndarray  # û
    covariance: np.ndarray  # V
    prior_covariance: np.ndarray  # G


class RandomPart(NamedTuple):
    """Each is (n,)."""

    mean: np.ndarray
    variance: np.ndarray
    n_observations: np.ndarray  # in the history that they rest on


def _heads(sizes: np.ndarray, effects: np.ndarray, V: np.ndarray, G: np.ndarray) -> np.ndarray:
    c, q = effects.shape
    return np.column_stack([sizes, np.full(c, q), effects, V.reshape(c, q * q), G.reshape(c, q * q)])


def unpack_posterior(record: np.ndarray) -> ClusterPosterior:
    q = int(record[_N_EFFECTS])
    first_of_V = _EFFECTS + q
    V, G = record[first_of_V : first_of_V + 2 * q * q].reshape(2, q, q)
    return ClusterPosterior(int(record[_SIZE]), record[_EFFECTS:first_of_V], V, G)


def random_part(
    posteriors: Posteriors,
    places: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
) -> RandomPart:
    """zᵀu + s(time) for row j, under the record at places[j]. `time` is ignored if `serial_sd` is 0."""
    mean, variance, size = _random_part(*posteriors, places, z, time, serial_sd, serial_range)
    return RandomPart(mean, variance, size.astype(np.int64))


@kernel
def _random_part(
    records: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
) -> np.ndarray:
    """(3, n): the fields of `RandomPart`. Given u, the sum is dᵀu plus a normal that is free of u."""
    q, n = z.shape
    head_width, line_width = _EFFECTS + q + 2 * q * q, _LOADINGS + q
    out, d = np.empty((3, n)), np.empty(q)
    for j in range(n):
        head, end = offsets[places[j]], offsets[places[j] + 1]
        mean = variance = 0.0
        for a in range(q):
            d[a] = z[a, j]
        if serial_sd > 0:
            # The process is Markov, so only the visits on either side matter.
            first_line = head + head_width
            right = _first_line_after(records, first_line, end, line_width, time[j])
            left = right - line_width
            since = (time[j] - records[left + _TIME]) / serial_range if right > first_line else np.inf
            until = (records[right + _TIME] - time[j]) / serial_range if right < end else np.inf
            on_left, on_right, unexplained = _bridge(since, until)
            variance = serial_sd**2 * unexplained
            for line, weight in ((left, on_left), (right, on_right)):
                if weight > 0:
                    mean += weight * records[line + _MEAN]
                    variance += weight * weight * records[line + _VARIANCE]
                    for a in range(q):
                        d[a] -= weight * records[line + _LOADINGS + a]
            if on_left > 0 and on_right > 0:
                variance += 2 * on_left * on_right * records[left + _COVARIANCE_WITH_NEXT]
        effects, V = head + _EFFECTS, head + _EFFECTS + q
        for a in range(q):
            mean += d[a] * records[effects + a]
            for b in range(q):
                variance += d[a] * records[V + a * q + b] * d[b]
        out[0, j], out[1, j], out[2, j] = mean, max(variance, 0.0), records[head + _SIZE]
    return out


@kernel
def _first_line_after(records: np.ndarray, first_line: int, end: int, line_width: int, time: float) -> int:
    """Bisect for the line of the first visit that is later than `time`; `end` if there is none."""
    low, high = 0, (end - first_line) // line_width
    while low < high:
        middle = (low + high) // 2
        if records[first_line + middle * line_width + _TIME] <= time:
            low = middle + 1
        else:
            high = middle
    return first_line + low * line_width


@kernel
def _bridge(since: float, until: float) -> tuple[float, float, float]:
    """The Ornstein–Uhlenbeck bridge between two visits that are this many ranges away.

    Returns the weight of each in the mean, and the share of the variance that they leave unexplained.
    """
    lost_left, lost_right = -np.expm1(-2 * since), -np.expm1(-2 * until)
    lost_both = max(-np.expm1(-2 * (since + until)), _TINY)
    on_left = np.exp(-since) * lost_right / lost_both
    on_right = np.exp(-until) * lost_left / lost_both
    return on_left, on_right, lost_left * lost_right / lost_both
