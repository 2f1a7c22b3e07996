"""Every factor that MARS may choose, tabulated by bin so that a histogram scores them all at once."""

from functools import cache, cached_property

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.mixed.learners.bins import bin_column
from gbmixed_core.mixed.learners.covariates import Covariates
from gbmixed_core.mixed.learners.terms import (
    ANCHOR,
    COLUMN,
    HIGH,
    KIND,
    LEVEL,
    LOW,
    MEAN,
    MISSING,
    RAMP,
    SCALE,
    Factor,
    Term,
    factor_value,
)
from gbmixed_core.tables import FEWEST_CLUSTERS, rounded_points

N_BINS = 32
_RAMPS = {1: 1, 3: 1, 6: 2, 10: 2, 15: 4, 22: 3, 29: 1}  # width in bins: distance between such ramps
_FEW_BINS = 12  # up to here, a column gets every ramp that there is
LINE = 0  # a number's first factor
_TINY_SPAN, _TINY_SD = 1e-150, 1e-6
_SCREENED = 24  # the first entries of a slot, which are spread over the shapes
_KNOTS = len(Factor._fields)  # where a row holds its factor's number of knots

Entry = tuple[int, int]  # a slot, which is a place in `Covariates.columns`, and one of that slot's factors
Product = tuple[Entry, ...]  # sorted


class Dictionary:
    """The candidate factors of each column: lines, hinges and ramps with knots at its bins, or its levels."""

    def __init__(self, covariates: Covariates, extrapolate: bool) -> None:
        """Unless they `extrapolate`, lines and hinges are flat beyond the outer bins."""
        self.covariates, self._extrapolate = covariates, extrapolate
        columns = covariates.columns.tolist()
        self.codes = np.empty((len(columns), covariates.x.shape[1]), np.uint8)
        for codes, column in zip(self.codes, columns, strict=True):
            codes[:], _ = covariates.cached_by_column(_binned, column)
        slots = [covariates.cached_by_column(_slot, column, extrapolate) for column in columns]
        width = max([1, *(len(factors) for factors, _, _ in slots)])
        self.factors = [factors for factors, _, _ in slots]
        self.table = np.zeros((len(slots), N_BINS + 1, width))  # a factor's value in each bin, gaps last
        self.knots = np.zeros((len(slots), width))  # how many a factor has
        for slot, (factors, table, knots) in enumerate(slots):
            self.table[slot, :, : len(factors)], self.knots[slot, : len(factors)] = table, knots
        self.screened = np.ascontiguousarray(self.table[:, :, :_SCREENED].mT)
        self.screened_squares = self.screened**2

    @cached_property
    def ranks(self) -> np.ndarray:
        """(slots, units): the codes, standardised."""
        ranks = self.codes.astype(np.float32)
        ranks -= ranks.mean(axis=1, keepdims=True)
        return ranks / np.maximum(ranks.std(axis=1, keepdims=True), _TINY_SD)

    def factor(self, entry: Entry) -> Factor:
        column, kind, *numbers = self.factors[entry[0]][entry[1]].tolist()
        return Factor(int(column), int(kind), *numbers)

    def values(self, entry: Entry) -> np.ndarray:
        factor = self.factors[entry[0]][entry[1]]
        return _factor_values(factor, self.covariates.x[int(factor[COLUMN])])

    def term(self, product: Product, values: np.ndarray) -> Term:
        """A product as a `Term`, bounded by the range of its training values, or near it for a trend."""
        factors = tuple(map(self.factor, product))
        if len(factors) < 2:
            return Term(factors)
        least, most = float(values.min()), float(values.max())
        follows_trend = any(factor.column in self.covariates.trends for factor in factors)
        margin = most - least if follows_trend and self._extrapolate else 0.0
        return Term(factors, least - margin, most + margin)


def _binned(covariates: Covariates, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The column's codes and its cut, as in `Bins`."""
    codes = np.empty(covariates.x.shape[1], np.uint16)
    cut = bin_column(covariates.x[column], covariates.n_levels[column], N_BINS, codes)
    return codes.astype(np.uint8), cut


def _slot(
    covariates: Covariates, column: int, extrapolate: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One column's factors as rows, the value of each in every bin, and each one's number of knots."""
    values, (codes, cut) = covariates.x[column], covariates.cached_by_column(_binned, column)
    counts = np.bincount(codes, minlength=N_BINS + 1)
    centres = np.bincount(codes, values, N_BINS + 1) / np.maximum(counts, 1)
    if covariates.n_levels[column]:
        levels = np.flatnonzero(np.bincount(cut)[cut] == 1)  # those that have a bin to themselves
        rows = np.array([(*Factor(column, LEVEL, level, level), 0.0) for level in levels.tolist()])
        centres[:N_BINS], centres[cut[levels]] = -1, levels
    elif len(cut):
        n_bins = len(cut) + 1
        # A knot is stored in the model, and the centre of a small bin may be one cluster's own value.
        if len(small := np.flatnonzero(counts[:n_bins] < FEWEST_CLUSTERS * covariates.largest_cluster)):
            centres[small] = rounded_points(
                centres[small], values, covariates.clusters, np.isin(codes, small)
            )
        low, high = covariates.extrapolation_range(column) if extrapolate else centres[[0, n_bins - 1]]
        mean = (centres[:n_bins] * counts[:n_bins]).sum() / counts[:n_bins].sum()
        rows = _ramps(column, np.array([low, *centres[:n_bins].tolist(), high]), mean, _shapes(n_bins))
    else:
        rows = np.zeros(0)
    rows = rows.reshape(-1, _KNOTS + 1)
    if counts[N_BINS] < len(values) and covariates.learns_from_gaps(column):
        rows = np.insert(rows, min(1, len(rows)), (*Factor(column, MISSING), 0), axis=0)
    centres[N_BINS] = np.nan
    factors, knots = rows[:, :_KNOTS].copy(), rows[:, _KNOTS]
    return factors, _tabulate(factors, centres, counts), knots


@kernel
def _ramps(column: int, points: np.ndarray, mean: float, shapes: np.ndarray) -> np.ndarray:
    """A row for each of the `_shapes`: its `Factor`, and its number of knots. The line is centred."""
    rows, n_centres = np.zeros((len(shapes), _KNOTS + 1)), len(points) - 2
    for k in range(len(shapes)):
        row, start, end, is_rising = rows[k], shapes[k, 0], shapes[k, 1], shapes[k, 2]
        span = points[min(end, n_centres)] - points[max(start, 1)]
        row[COLUMN], row[KIND], row[LOW], row[HIGH] = column, RAMP, points[start], points[end]
        row[ANCHOR] = points[start] if is_rising else points[end]
        row[SCALE] = (1 if is_rising else -1) / max(span, _TINY_SPAN)
        row[_KNOTS] = (start > 1) + (end < n_centres)
    rows[LINE, ANCHOR] = mean
    return rows


@cache
def _shapes(n_centres: int) -> np.ndarray:
    """Rows of where a ramp starts and ends, and whether it rises. Points 1 to n are the centres of the bins.

    Points 0 and n + 1 are the ends of the extrapolation range. A hinge runs on to one, and the line to both.
    """
    n = n_centres
    hinges = [shape for k in range(2, n) for shape in ((k, n + 1, True), (0, k, False))]
    widths = _RAMPS if n > _FEW_BINS else dict.fromkeys(range(1, n), 1)
    ramps = [
        (k, k + w, up) for w, gap in widths.items() for k in range(1, n - w + 1, gap) for up in (True, False)
    ]
    # These come first, and so are screened: hinges of both directions and ramps of each width, evenly
    # spaced. A screen allows for the parent, so it needs only one of each mirrored pair of ramps.
    rising_hinges, falling_hinges = hinges[4::10], hinges[7::10]
    n_steps = 2 * (N_BINS - 1)  # the ramps that are one bin wide, in a column that fills every bin
    steps, wider_ramps = ramps[4:n_steps:12], ramps[n_steps::32]
    line = (0, n + 1, True)
    screened = [line, *rising_hinges, *falling_hinges, *steps, *wider_ramps]
    return np.array(list(dict.fromkeys([*screened, *hinges, *ramps])))


@kernel
def _factor_values(factor: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    kind, low, high = factor[KIND], factor[LOW], factor[HIGH]
    anchor, scale, mean = factor[ANCHOR], factor[SCALE], factor[MEAN]
    for j in range(len(x)):
        out[j] = factor_value(kind, low, high, anchor, scale, mean, x[j])
    return out


@kernel
def _tabulate(factors: np.ndarray, centres: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(bins + 1, factors): each factor at each bin's centre, gaps last. Also fills in its MEAN."""
    table = np.empty((len(centres), len(factors)))
    for k in range(len(factors)):
        f, total, seen = factors[k], 0.0, 0
        kind, low, high, anchor, scale = f[KIND], f[LOW], f[HIGH], f[ANCHOR], f[SCALE]
        for code in range(len(centres)):
            table[code, k] = value = factor_value(kind, low, high, anchor, scale, 0.0, centres[code])
            if code < N_BINS or kind == MISSING:
                total, seen = total + counts[code] * value, seen + counts[code]
        f[MEAN] = total / max(seen, 1)
        if kind != MISSING:
            table[N_BINS, k] = f[MEAN]
    return table
