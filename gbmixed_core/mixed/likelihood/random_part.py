"""What the posterior says about a further row: its random effects, the serial term and its groups."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel

from .groups.messages import FACTOR, KEY, LINE_HEAD, N_MEMBERS, N_PAIRS, TAIL_HEAD
from .posterior import (
    COVARIANCE_WITH_NEXT,
    EFFECTS,
    LOADINGS,
    SERIAL_MEAN,
    SIZE,
    TIME,
    VARIANCE,
    ClusterPosterior,
    Posteriors,
    unpack_posterior,
)

_TINY = 1e-300
_FEW_LEVELS = 16  # for which all pairs are tried, without sorting them into their blocks


class RandomPart(NamedTuple):
    """The posterior mean and variance of what each row shares with its cluster and groups. Each is (n,)."""

    mean: np.ndarray
    variance: np.ndarray
    n_observations: np.ndarray  # in the history that they rest on


class RowLevels(NamedTuple):
    """The level of each of n rows in each of the k grouping columns."""

    keys: np.ndarray  # (k, n): NaN for a level that is missing
    chances: np.ndarray  # (k, n): that the row has that level, and not one of no history
    holds_clusters: np.ndarray  # (k,): whether a cluster's missing levels in this column are one and the same


def random_part(
    posteriors: Posteriors,
    places: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
    row_levels: RowLevels | None = None,
) -> RandomPart:
    """The posterior of zᵀu + s(time) + the effects of its levels for row j, under the record at places[j].

    `z` is (q, n). `time` is ignored if `serial_sd` is 0.
    """
    records, offsets, has_visits, levels = posteriors
    rows = records, offsets, places, z, time, serial_sd, serial_range
    mean, variance, size = _given_levels(*rows)
    if levels is not None:
        no_levels = np.zeros((0, len(places)))
        asked = row_levels or RowLevels(no_levels, no_levels, np.zeros(0, bool))
        layout = levels.blocks.block, levels.blocks.places, levels.blocks.row_starts
        known = levels.keys, levels.mean, levels.prior_sd, levels.scaled_covariance, *layout
        shift, added_variance = _through_levels(*rows, has_visits, *asked, levels.sds, *known)
        mean, variance = mean + shift, variance + added_variance
    return RandomPart(mean, variance, size.astype(np.int64))


def combination(posteriors: Posteriors, places: np.ndarray, weights: np.ndarray) -> RandomPart:
    """The posterior of dᵀu under the record at places[j], for each column d of `weights`, which is (q, n)."""
    return random_part(posteriors, places, weights, time=weights[0], serial_sd=0.0, serial_range=1.0)


def cluster_posterior(posteriors: Posteriors, place: int) -> ClusterPosterior:
    """The posterior of one cluster's random effects, given what is known of its groups too.

    With groups it is recovered from that of each sum u_a + u_b, since Var(u_a + u_b) = V_aa + V_bb + 2 V_ab.
    """
    own = unpack_posterior(posteriors.records[posteriors.offsets[place] : posteriors.offsets[place + 1]])
    if posteriors.levels is None:
        return own
    q = len(own.effects)
    unit_vectors = np.eye(q)
    sums = (unit_vectors[:, :, None] + unit_vectors[:, None, :]).reshape(q, q * q)
    mean, variance, _ = (each.reshape(q, q) for each in combination(posteriors, np.full(q * q, place), sums))
    own_variances = variance.diagonal() / 4
    covariance = (variance - np.add.outer(own_variances, own_variances)) / 2
    return own._replace(effects=mean.diagonal() / 2, covariance=covariance)


@kernel
def _given_levels(
    records: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
) -> np.ndarray:
    """(3, n): the fields of `RandomPart` if every level's effect were known to be 0.

    Given u, the sum is dᵀu plus a normal that is free of u.
    """
    q, n = z.shape
    out, d = np.empty((3, n)), np.empty(q)
    for j in range(n):
        head = offsets[places[j]]
        mean = variance = 0.0
        for a in range(q):
            d[a] = z[a, j]
        if serial_sd > 0:
            left, on_left, on_right, unexplained = _neighbours(records, head, q, time[j], serial_range)
            variance = serial_sd**2 * unexplained
            for visit, weight in ((left, on_left), (left + 1, on_right)):
                if weight > 0:
                    line = _line(head, q, visit)
                    mean += weight * records[line + SERIAL_MEAN]
                    variance += weight * weight * records[line + VARIANCE]
                    for a in range(q):
                        d[a] -= weight * records[line + LOADINGS + a]
            if on_left > 0 and on_right > 0:
                variance += 2 * on_left * on_right * records[_line(head, q, left) + COVARIANCE_WITH_NEXT]
        effects, V = head + EFFECTS, head + EFFECTS + q
        for a in range(q):
            mean += d[a] * records[effects + a]
            for b in range(q):
                variance += d[a] * records[V + a * q + b] * d[b]
        out[0, j], out[1, j], out[2, j] = mean, max(variance, 0.0), records[head + SIZE]
    return out


@kernel
def _through_levels(
    records: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    z: np.ndarray,
    time: np.ndarray,
    serial_sd: float,
    serial_range: float,
    has_visits: bool,
    row_keys: np.ndarray,
    chances: np.ndarray,
    holds_clusters: np.ndarray,
    sds: np.ndarray,
    keys: np.ndarray,
    means: np.ndarray,
    prior_sds: np.ndarray,
    covariance: np.ndarray,
    block: np.ndarray,
    places_in_block: np.ndarray,
    row_starts: np.ndarray,
) -> np.ndarray:
    """(2, n): the mean and variance of gᵀb, which the levels' effects b add.

    g has a loading for each of the row's levels, and one for each of its cluster's: the more of a history
    that its levels explain, the less is the cluster's own.
    """
    q, n = z.shape
    out, width = np.zeros((2, n)), LINE_HEAD + 2 * q
    level, g = np.empty(0, np.int64), np.empty(0)
    for j in range(n):
        head = offsets[places[j]]
        tail = _line(head, q, int(records[head + SIZE]) * has_visits)
        n_members = int(records[tail + N_MEMBERS]) if records[head + SIZE] else 0
        lines = records[tail + TAIL_HEAD : tail + TAIL_HEAD + n_members * width].reshape(n_members, width)
        if len(g) < n_members + len(row_keys):
            level, g = np.empty(n_members + len(row_keys), np.int64), np.empty(n_members + len(row_keys))

        if n_members:
            _loadings(records, head, tail, lines, z[:, j], time[j], serial_sd, serial_range, g)
        n_known = 0
        for entry in range(n_members + len(row_keys)):
            if entry < n_members:
                key, factor, loading = lines[entry, KEY], int(lines[entry, FACTOR]), g[entry]
            else:
                factor = entry - n_members
                key, loading = row_keys[factor, j], chances[factor, j]
                out[1, j] += (1 - loading**2) * sds[factor] ** 2
                if np.isnan(key) and holds_clusters[factor]:
                    key = _unnamed_key(lines, factor)
            place = np.searchsorted(keys, key)
            if place < len(keys) and keys[place] == key:
                out[0, j] += loading * means[place]
                level[n_known], g[n_known] = place, loading * prior_sds[place]
                n_known += 1
            else:
                out[1, j] += (loading * sds[factor]) ** 2
        out[1, j] += _quadratic_form(
            level[:n_known], g[:n_known], covariance, block, places_in_block, row_starts
        )
    return out


@kernel
def _loadings(
    records: np.ndarray,
    head: int,
    tail: int,
    lines: np.ndarray,
    z: np.ndarray,
    time: float,
    serial_sd: float,
    serial_range: float,
    g: np.ndarray,
) -> None:
    """Fill g with how zᵀu + s(time) moves with the effect of each of the cluster's levels."""
    q, n_members = len(z), len(lines)
    M = lines[:, LINE_HEAD + q :]
    for member in range(n_members):
        g[member] = 0.0
        for a in range(q):
            g[member] -= M[member, a] * z[a]
    if serial_sd == 0:
        return
    left, on_left, on_right, _ = _neighbours(records, head, q, time, serial_range)
    first_loading = tail + TAIL_HEAD + lines.size + 2 * int(records[tail + N_PAIRS])
    for visit, weight in ((left, on_left), (left + 1, on_right)):
        if weight > 0:
            for member in range(n_members):
                g[member] -= weight * records[first_loading + visit * n_members + member]
                for a in range(q):
                    g[member] += weight * M[member, a] * records[_line(head, q, visit) + LOADINGS + a]


@kernel
def _unnamed_key(lines: np.ndarray, factor: int) -> float:
    """The key of the level that stands for the cluster's gaps in this column; NaN if it has none."""
    for line in lines:
        if line[KEY] < 0 and line[FACTOR] == factor:
            return float(line[KEY])
    return np.nan


@kernel
def _quadratic_form(
    level: np.ndarray,
    g: np.ndarray,
    covariance: np.ndarray,
    block: np.ndarray,
    places: np.ndarray,
    row_starts: np.ndarray,
) -> float:
    """gᵀCg over these levels, where the covariance C is stored by blocks as `Blocks` describes."""
    is_sorted = len(level) > _FEW_LEVELS
    if is_sorted:
        order = np.argsort(block[level])
        level, g = level[order], g[order]
    total = 0.0
    for a in range(len(level)):
        total += g[a] ** 2 * covariance[row_starts[level[a]] + places[level[a]]]
        for b in range(a + 1, len(level)):
            if block[level[a]] == block[level[b]]:
                total += 2 * g[a] * g[b] * covariance[row_starts[level[a]] + places[level[b]]]
            elif is_sorted:
                break
    return max(total, 0.0)


@kernel
def _line(head: int, q: int, visit: int) -> int:
    """Where this visit's line starts."""
    return head + EFFECTS + q + 2 * q * q + visit * (LOADINGS + q)


@kernel
def _neighbours(
    records: np.ndarray, head: int, q: int, time: float, serial_range: float
) -> tuple[int, float, float, float]:
    """The last visit that is not after `time`, or −1, and the `_bridge` from that visit to the next.

    The process is Markov, so only those two matter.
    """
    low, high = 0, int(records[head + SIZE])
    while low < high:
        middle = (low + high) // 2
        if records[_line(head, q, middle) + TIME] <= time:
            low = middle + 1
        else:
            high = middle
    since = (time - records[_line(head, q, low - 1) + TIME]) / serial_range if low > 0 else np.inf
    until = (
        (records[_line(head, q, low) + TIME] - time) / serial_range if low < records[head + SIZE] else np.inf
    )
    on_left, on_right, unexplained = _bridge(since, until)
    return low - 1, on_left, on_right, unexplained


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
