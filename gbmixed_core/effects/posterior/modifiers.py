"""The functions of the covariates along which an effect may vary, and their prior chances.

Each is a product of up to three factors from the dictionary of MARS.
"""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from gbmixed_core.mixed.learners import Covariates
from gbmixed_core.mixed.learners.mars.dictionary import LINE, N_BINS, Dictionary, Entry, Product
from gbmixed_core.mixed.learners.terms import KIND, LEVEL, MISSING, RAMP, Factor, Term, term_values

MAX_DEGREE = 3
_DEGREE_CHANCES = {1: 0.55, 2: 0.35, 3: 0.1}
# Shares of the prior over covariates that go to the time, and to those that sway the response.
_TIME_SHARE, _PROGNOSTIC_SHARE = 0.2, 0.15
_LINE_CHANCE, _GAP_CHANCE, _GROWTH_CHANCE = 0.3, 0.05, 0.4  # among one covariate's factors
# Once the effect is known to follow some factors: the chances that a further factor is of one of their
# covariates, and that it is one of them.
_SAME_COVARIATE, _SAME_FACTOR = 0.5, 0.1


class Modifiers:
    """The products of factors that may modify the effect: their values on the rows, and their prior."""

    def __init__(self, covariates: Covariates, clocks: Collection[int], prognostic: Collection[int]) -> None:
        """`clocks` are the columns that count time, and `prognostic` those that sway the response."""
        self.dictionary: Dictionary = covariates.cached(Dictionary, True)
        self._covariates, self._columns = covariates, covariates.columns
        self._added: dict[Entry, Factor] = {}
        self.slots = [slot for slot, factors in enumerate(self.dictionary.factors) if len(factors)]
        self.clock_slots = [slot for slot in self.slots if self._columns[slot] in clocks]
        self._prognostic_slots = [slot for slot in self.slots if self._columns[slot] in prognostic]
        self._values: dict[Entry, np.ndarray] = {}
        self._shapes: dict[int, np.ndarray] = {}

    def values(self, product: Product) -> np.ndarray:
        values = np.ones(self.dictionary.codes.shape[1])
        for entry in product:
            if entry in self._added:
                values *= term_values([Term((self._added[entry],))], self._covariates.x)[0]
                continue
            if entry not in self._values:
                self._values[entry] = self.dictionary.values(entry)
            values *= self._values[entry]
        return values

    def forget_values(self) -> None:
        self._values.clear()

    def term(self, product: Product) -> Term:
        return Term(tuple(self._added.get(entry) or self.dictionary.factor(entry) for entry in product))

    def categories(self, min_levels: int, most_levels: int) -> list[list[Entry]]:
        """For each category with enough levels, the indicators of its commonest ones and of a gap.

        A level that training never saw counts as a gap, so it gets the whole uncertainty of the prior.
        """
        categories = []
        for column in self._columns.tolist():
            if self._covariates.n_levels[column] < min_levels:
                continue
            codes = self._covariates.x[column]
            counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp))
            commonest = np.argsort(-counts, kind="stable")[: min(most_levels, np.count_nonzero(counts))]
            factors = [Factor(column, LEVEL, level, level) for level in commonest.tolist()]
            categories.append([self.add(each) for each in [*factors, Factor(column, MISSING)]])
        return categories

    def add(self, factor: Factor) -> Entry:
        """Take a factor that is not the dictionary's, and that no search proposes."""
        slot = self._columns.tolist().index(factor.column)
        entry = slot, len(self.dictionary.factors[slot]) + len(self._added)
        self._added[entry] = factor
        return entry

    def is_added(self, product: Product) -> bool:
        return any(entry in self._added for entry in product)

    def product(self, factors: Collection[Factor]) -> Product:
        """The inverse of `term`, for factors that MARS chose among the same covariates."""
        entries = []
        for factor in factors:
            slot = self._columns.tolist().index(factor.column)
            entries.append((slot, int(np.abs(self.dictionary.factors[slot] - factor).sum(axis=1).argmin())))
        return tuple(sorted(entries))

    def growth(self, slot: int) -> Entry:
        """The factor of a clock that is 0 at first, and then rises most nearly in a straight line."""
        n_factors = len(self.dictionary.factors[slot])
        bins = np.unique(self.dictionary.codes[slot])
        table = self.dictionary.table[slot, bins[bins < N_BINS], :n_factors]
        line = table[:, LINE] - table[0, LINE]
        distances = np.abs(table - line[:, None]).sum(axis=0)
        return slot, int(np.argmin(np.where(table[0] == 0, distances, np.inf)))

    def priors(self, parent: Product, slot: int, established: Collection[Entry]) -> np.ndarray:
        """The chance of `parent` times each factor of a slot, given those that the effect surely follows."""
        degree = len(parent) + 1
        of_parent = math.prod(self._factor_chances(own, established)[k] for own, k in parent)
        of_factors = self._factor_chances(slot, established)
        return _DEGREE_CHANCES[degree] * math.factorial(degree) * of_parent * of_factors

    def prior(self, product: Product, established: Collection[Entry]) -> float:
        slot, factor = product[-1]
        return float(self.priors(product[:-1], slot, established)[factor])

    def _factor_chances(self, slot: int, established: Collection[Entry]) -> np.ndarray:
        """The prior chance of each factor of a slot, which is higher if it is like an established one."""
        if slot not in self._shapes:
            self._shapes[slot] = self._shape_chances(slot)
        if not established:
            return self.slot_chances[slot] * self._shapes[slot]
        same_factors = [factor for own, factor in established if own == slot]
        of_slot = (1 - _SAME_COVARIATE - _SAME_FACTOR) * self.slot_chances[slot]
        chances = (of_slot + _SAME_COVARIATE * len(same_factors) / len(established)) * self._shapes[slot]
        chances[same_factors] += _SAME_FACTOR / len(established)
        return chances

    @cached_property
    def slot_chances(self) -> np.ndarray:
        """(slots,): the prior chance that a factor is of each covariate."""
        chances = np.zeros(len(self._columns))
        shares = [
            (self.clock_slots, _TIME_SHARE),
            (self._prognostic_slots, _PROGNOSTIC_SHARE),
            (self.slots, 1 - _TIME_SHARE - _PROGNOSTIC_SHARE),
        ]
        for slots, share in shares:
            chances[slots] += share / max(len(slots), 1)
        return chances / chances.sum()

    def _shape_chances(self, slot: int) -> np.ndarray:
        """The prior chance of each factor of a slot, given that slot.

        Steps, steep ramps and gentle ones are equally likely as classes, whatever their numbers.
        """
        kinds = self.dictionary.factors[slot][:, KIND]
        if kinds[LINE] != RAMP:
            return np.full(len(kinds), 1 / len(kinds))
        bins = np.unique(self.dictionary.codes[slot])
        table = self.dictionary.table[slot, bins[bins < N_BINS], : len(kinds)]
        widths = np.count_nonzero(np.diff(table, axis=0), axis=0)  # in bins
        classes = np.log2(np.maximum(widths, 1)).round().astype(np.intp)
        chances = 1 / np.bincount(classes)[classes]
        chances *= (1 - _LINE_CHANCE) / chances.sum()
        chances[LINE] += _LINE_CHANCE
        chances[kinds == MISSING] = _GAP_CHANCE
        if slot in self.clock_slots:
            chances *= 1 - _GROWTH_CHANCE
            chances[self.growth(slot)[1]] += _GROWTH_CHANCE
        return chances / chances.sum()
