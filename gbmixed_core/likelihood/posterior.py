"""Each cluster's posterior as one flat record, and what it says about a further row.

A record is [n, q, û (q), V (q²), G (q²)], followed, with the serial term, by one line per visit in time
order: [time, Var(s_j), Cov(s_j, s_{j+1}), m_j, B_j (q)]. Given u, s_j has mean m_j − B_jᵀu.
"""

from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

from .covariance import Covariance
from .parameters import MEAN, Design, Values


class Posteriors(NamedTuple):
    """Record i is records[offsets[i]:offsets[i + 1]]."""

    records: np.ndarray
    offsets: np.ndarray

    @classmethod
    def given(cls, design: Design, values: Values) -> Self:
        sigma = Covariance(design, values)
        residual = design.y - values[MEAN]
        _, effects = sigma.solve_with_effects(residual)
        heads = _heads(design.sizes, effects, sigma.V, sigma.L)
        offsets = np.arange(len(heads) + 1) * heads.shape[1]
        if sigma.serial is None:
            return cls(heads.ravel(), offsets)
        visits = sigma.serial.posterior(np.concatenate([residual, design.z]))
        before = np.repeat(design.starts[:-1] * visits.shape[1], heads.shape[1])
        return cls(
            np.insert(visits.ravel(), before, heads.ravel()), offsets + design.starts * visits.shape[1]
        )

    @classmethod
    def priors(cls, L: np.ndarray) -> Self:
        """Clusters with no history: û = 0 and V = G."""
        heads = _heads(np.zeros(len(L), np.int64), np.zeros(L.shape[:2]), L @ L.transpose(0, 2, 1), L)
        return cls(heads.ravel(), np.arange(len(heads) + 1) * heads.shape[1])

    @classmethod
    def joined(cls, records: list[np.ndarray]) -> Self:
        offsets = np.array([0, *map(len, records)]).cumsum()
        return cls(np.concatenate(records) if records else np.empty(0), offsets)


def _heads(sizes: np.ndarray, effects: np.ndarray, V: np.ndarray, L: np.ndarray) -> np.ndarray:
    c, q = effects.shape
    G = L @ L.transpose(0, 2, 1)
    return np.column_stack([sizes, np.full(c, q), effects, V.reshape(c, q * q), G.reshape(c, q * q)])


def unpack_posterior(record: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """n, û, V and G."""
    q = int(record[1])
    V, G = record[2 + q : 2 + q + 2 * q * q].reshape(2, q, q)
    return int(record[0]), record[2 : 2 + q], V, G


@kernel
def random_part(
    records: np.ndarray,
    offsets: np.ndarray,
    cluster: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
) -> np.ndarray:
    """(3, n): the mean and variance of zᵀu + s(time) under record cluster[j], and that record's size."""
    q, n = z.shape
    head, width = 2 + q + 2 * q * q, 4 + q
    out, d = np.empty((3, n)), np.empty(q)
    for j in range(n):
        start = offsets[cluster[j]]
        mean = variance = 0.0
        for a in range(q):
            d[a] = z[a, j]
        if serial_sd > 0:
            first = start + head
            n_visits = (offsets[cluster[j] + 1] - first) // width
            after, high = 0, n_visits
            while after < high:  # bisect for the first visit later than the row
                middle = (after + high) // 2
                after, high = (
                    (middle + 1, high) if records[first + middle * width] <= time[j] else (after, middle)
                )
            left, right = first + (after - 1) * width, first + after * width
            # The process is Markov, so only the visits on either side matter: an Ornstein–Uhlenbeck bridge.
            since = (time[j] - records[left]) / serial_range if after > 0 else np.inf
            until = (records[right] - time[j]) / serial_range if after < n_visits else np.inf
            lost_left, lost_right = -np.expm1(-2 * since), -np.expm1(-2 * until)
            lost_both = max(-np.expm1(-2 * (since + until)), 1e-300)
            on_left, on_right = (
                np.exp(-since) * lost_right / lost_both,
                np.exp(-until) * lost_left / lost_both,
            )
            variance = serial_sd**2 * lost_left * lost_right / lost_both
            for visit, weight in ((left, on_left), (right, on_right)):
                if weight > 0:
                    mean += weight * records[visit + 3]
                    variance += weight * weight * records[visit + 1]
                    for a in range(q):
                        d[a] -= weight * records[visit + 4 + a]
            if on_left > 0 and on_right > 0:
                variance += 2 * on_left * on_right * records[left + 2]
        for a in range(q):
            mean += d[a] * records[start + 2 + a]
            for b in range(q):
                variance += d[a] * records[start + 2 + q + a * q + b] * d[b]
        out[0, j], out[1, j], out[2, j] = mean, max(variance, 0.0), records[start]
    return out
