"""Every factor that MARS may choose, tabulated by bin so that a histogram scores them all at once."""

from functools import cache, cached_property

import numpy as np

from gbmixed_core.compiled import kernel
from gbmixed_core.learners.bins import bin_column
from gbmixed_core.learners.covariates import Covariates
from gbmixed_core.learners.terms import (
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

N_BINS = 32
_RAMPS = {1: 1, 3: 1, 6: 2, 10: 2, 15: 4, 22: 3, 29: 1}  # width in bins: distance between such ramps
_FEW_BINS = 12  # up to here, a column gets every ramp that there is
LINE = 0  # a number's first factor
_TINY_SPAN, _TINY_SD = 1e-150, 1e-6
_SCREENED = 24  # the first entries of a slot, which are spread over the shapes

Entry = tuple[int, int]  # a slot, which is a place in `Covariates.columns`, and one of that slot's factors
Product = tuple[Entry, ...]  # sorted


class Dictionary:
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
            self.table[slot, :, : len(factors)], self.knots[slot, : len(factors)] = table.T, knots
        self.screened = np.ascontiguousarray(self.table[:, :, :_SCREENED].mT)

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
        """A product stays within the range of its training values, or near it if it follows a trend."""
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
        rows = np.array([(LEVEL, level, level, 0, 1, 0) for level in levels], dtype=float).reshape(-1, 6)
        centres[:N_BINS], centres[cut[levels]] = -1, levels
    elif len(cut):
        low, high = covariates.extrapolation_range(column) if extrapolate else centres[[0, len(cut)]]
        rows = _ramps(low, high, centres[: len(cut) + 1], counts[: len(cut) + 1])
    else:
        rows = np.zeros((0, 6))
    if 0 < counts[N_BINS] < len(values):
        rows = np.insert(rows, min(1, len(rows)), (MISSING, 0, 0, 0, 1, 0), axis=0)
    centres[N_BINS] = np.nan
    shapes, knots = rows[:, :-1], rows[:, -1]
    factors = np.column_stack([np.full(len(rows), column), shapes, np.zeros(len(rows))])
    return factors, _tabulate(factors, centres, counts), knots


def _ramps(low: float, high: float, centres: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Rows of kind, low, high, anchor, scale and the number of knots. The first is the centred line."""
    points = np.concatenate([[low], centres, [high]])
    start, end, rising = _shapes(len(centres))
    span = points[np.minimum(end, len(centres))] - points[np.maximum(start, 1)]
    knots = (start > 1).astype(float) + (end < len(centres))
    anchor = np.where(rising, points[start], points[end])
    scale = np.where(rising, 1, -1) / np.maximum(span, _TINY_SPAN)
    anchor[LINE] = (centres * counts).sum() / counts.sum()
    return np.column_stack([np.full(len(start), RAMP), points[start], points[end], anchor, scale, knots])


@cache
def _shapes(n_centres: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each ramp starts and ends, and whether it rises. Points 1 to n are the centres of the bins.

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
    shapes = list(dict.fromkeys([*screened, *hinges, *ramps]))
    start, end, rising = np.array(shapes).T
    return start, end, rising > 0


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
    """(factors, bins + 1): each factor at each bin's centre, gaps last. Also fills in its MEAN."""
    table = np.zeros((len(factors), len(centres)))
    for k in range(len(factors)):
        f, total, seen = factors[k], 0.0, 0
        for code in range(len(centres)):
            table[k, code] = factor_value(f[KIND], f[LOW], f[HIGH], f[ANCHOR], f[SCALE], 0.0, centres[code])
            if code < N_BINS or f[KIND] == MISSING:
                total, seen = total + counts[code] * table[k, code], seen + counts[code]
        f[MEAN] = total / max(seen, 1)
        if f[KIND] != MISSING:
            table[k, N_BINS] = f[MEAN]
    return table
