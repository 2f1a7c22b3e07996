"""The search for products: grow, move knots, prune, and again until nothing changes.

It maximises twice the log-likelihood less a cost for each choice made, in the spirit of the AIC. Histograms
propose the candidates, and exact generalised least squares decides.
"""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.mixed.learners.covariates import information_shares
from gbmixed_core.mixed.learners.protocol import Objective

from .basis import Basis
from .dictionary import LINE, Dictionary, Entry, Product
from .scan import scan, screen

# Penalties, in twice the log-likelihood: for a product, for each factor after its first, and for a knot.
# Each covariate that is used, out of p, costs 2 log p more.
_TERM_COST, _DEGREE_COST, _KNOT_COST = 3.0, 2.5, 2.0
_LOOK_AHEAD = 0.75  # a product joins at this share of its cost, since a later one may complete it
_MAX_SWEEPS, _MAX_PRODUCTS = 5, 80
_MIN_UNITS_PER_PRODUCT = 4
_BLOCKS_SCREENED_IN = 10  # from the screen into the scan
_BLOCKS_KEPT = 14  # from one scan to the next
_CHECKED_TO_GROW, _CHECKED_TO_REPLACE = 4, 2  # candidates from a scan whose exact gain is worked out
_INTERACTING_LINES, _SLOTS_PER_CHUNK = 2, 64
_TIE_DIGITS = 6  # gains that agree this far are equal, and the first wins, whatever the rounding
_TIE = 10.0**-_TIE_DIGITS

Block = tuple[Product, int]  # a parent and a slot


class Search:
    """The forward and backward passes of MARS, for one objective."""

    def __init__(
        self,
        dictionary: Dictionary,
        objective: Objective,
        fixed: Sequence[Product],
        slots: np.ndarray,
        degree: int,
        min_span: float,
    ) -> None:
        """The `fixed` products cost nothing and stay. Others are made of the given slots."""
        self._dictionary, self._objective, self._fixed = dictionary, objective, list(fixed)
        self._slots, self._degree, self._min_span = slots, degree, min_span
        self._allowed = set(slots.tolist())
        self._slot_cost = 2 * np.log(max(len(slots), 1))
        self._max_products = min(
            _MAX_PRODUCTS, int(np.count_nonzero(objective.curvature)) // _MIN_UNITS_PER_PRODUCT
        )
        self._shares = np.ones(len(dictionary.codes))  # of each slot's information; `improve` works them out
        self._factor_values: dict[Entry, np.ndarray] = {}

    def fit(self, products: Sequence[Product]) -> Basis:
        """The least-squares fit on the fixed products and these."""
        products = list(dict.fromkeys([*self._fixed, *products]))
        return Basis.of(self._objective, products, np.array([self._values(one) for one in products]))

    def improve(self, basis: Basis, sweeps: int = _MAX_SWEEPS) -> Basis:
        """Grow, prune and move knots until a set of products recurs, for at most `sweeps` passes."""
        if len(self._slots) == 0:
            return basis
        self._shares = information_shares(self._dictionary.codes, self._objective)
        seen = [set(basis.products)]
        for _ in range(sweeps):
            basis = self._prune(self._grow(basis))
            if set(basis.products) in seen[1:]:
                break
            basis = self._prune(self._move_knots(basis))
            if set(basis.products) in seen:
                break
            seen.append(set(basis.products))
        return basis

    def _grow(self, basis: Basis) -> Basis:
        """The forward pass: add the best product for as long as it gains nearly its cost."""
        known = self._inner_blocks(basis.products)
        blocks = [*known, *self._screened_blocks(basis, known)]
        while len(basis.products) < self._max_products:
            best, gain, blocks = self._best(basis, blocks, _CHECKED_TO_GROW)
            if gain <= _LOOK_AHEAD * self._cost(best, basis.products):
                break
            basis = basis.plus(best, self._values(best))
            inner = self._inner_blocks(basis.products)
            blocks = list(
                dict.fromkeys([*blocks[:_BLOCKS_KEPT], *(block for block in inner if block not in known)])
            )
            known = inner
        return basis

    def _move_knots(self, basis: Basis) -> Basis:
        """Give each product the best replacement for one of its factors, or do without that factor."""
        for product in basis.products[len(self._fixed) :]:
            rest = basis.without(product)
            blocks = [(_without_entry(product, entry), entry[0]) for entry in product]
            replacements, _ = self._shortlist(rest, blocks, _CHECKED_TO_REPLACE)
            parents = [parent for parent, _ in blocks if parent]
            best, _ = self._decide(rest, [product, *replacements, *parents])
            if best != product and best not in rest.products:
                basis = rest.plus(best, self._values(best))
        return basis

    def _prune(self, basis: Basis) -> Basis:
        """The backward pass: drop the worst product for as long as one gains less than its cost."""
        while free := basis.products[len(self._fixed) :]:
            costs = [
                self._cost(product, [other for other in basis.products if other != product])
                for product in free
            ]
            net_gains = basis.losses()[len(self._fixed) :] / self._objective.dispersion - costs
            if net_gains.min() >= 0:
                break
            basis = basis.without(free[int(net_gains.argmin())])
        return basis

    def _best(self, basis: Basis, blocks: list[Block], checked: int) -> tuple[Product, float, list[Block]]:
        """The best candidate with its exact gain, and the blocks from the most promising down."""
        options, ranked = self._shortlist(basis, blocks, checked)
        if not options:
            return (), 0.0, ranked
        best, gain = self._decide(basis, options)
        return best, gain, ranked

    def _decide(self, basis: Basis, options: list[Product]) -> tuple[Product, float]:
        """The option whose exact gain most exceeds its cost, and that gain."""
        gains = basis.gains(np.array([self._values(one) for one in options])) / self._objective.dispersion
        net_gains = gains - [self._cost(one, basis.products) for one in options]
        best = int(np.argmax(net_gains >= net_gains.max() - _TIE))
        return options[best], float(gains[best])

    def _shortlist(self, basis: Basis, blocks: list[Block], size: int) -> tuple[list[Product], list[Block]]:
        """The best product of each of the `size` best blocks, by a scan; and all blocks, best first."""
        if not blocks:
            return [], []
        parents = {parent: k for k, parent in enumerate(dict.fromkeys(parent for parent, _ in blocks))}
        index = np.array([(parents[parent], slot) for parent, slot in blocks])
        parent_of_block, slot_of_block = index.T
        parent_values = np.array([self._values(parent) for parent in parents])
        gains = scan(self._dictionary, basis, parent_values, index, self._min_span)
        parent_shares = np.array([self._share(parent) for parent in parents])
        shares = np.maximum(parent_shares[parent_of_block], self._shares[slot_of_block])

        # Within a block only the knots differ in cost.
        paid_entries = {entry for product in basis.products for entry in product}
        knot_costs = _KNOT_COST * self._dictionary.knots[slot_of_block]
        for slot, factor in paid_entries:
            knot_costs[slot_of_block == slot, factor] = 0
        adjusted_gains = gains / (self._objective.dispersion * shares[:, None])
        net_gains = np.where(gains > 0, adjusted_gains - knot_costs, -np.inf)
        best = np.argmax(net_gains >= net_gains.max(axis=1, keepdims=True) - _TIE, axis=1)
        products = [
            tuple(sorted((*parent, (slot, factor))))
            for (parent, slot), factor in zip(blocks, best.tolist(), strict=True)
        ]

        # Between blocks the whole cost counts.
        paid_slots = {slot for slot, _ in paid_entries}
        costs = [self._cost_given(product, paid_entries, paid_slots) for product in products]
        each_block = np.arange(len(blocks))
        totals = net_gains[each_block, best] + knot_costs[each_block, best] - costs
        order = np.argsort(-totals.round(_TIE_DIGITS), kind="stable").tolist()
        shortlist = dict.fromkeys(products[b] for b in order[:size] if np.isfinite(totals[b]))
        return list(shortlist), [blocks[b] for b in order]

    def _screened_blocks(self, basis: Basis, inner: dict[Block, None]) -> list[Block]:
        """The most promising blocks beside the `inner` ones, which are those of the covariates in use."""
        parents = list(dict.fromkeys([*self._parents(basis.products), *self._interacting_lines(basis)]))
        gains = screen(self._dictionary, basis, np.array([self._values(parent) for parent in parents]))
        gains /= np.maximum(self._shares[:, None], [self._share(parent) for parent in parents])
        outer = []
        best_first = np.argsort(-gains[self._slots].round(_TIE_DIGITS), axis=None, kind="stable")
        for place in best_first.tolist():
            slot_place, parent_place = divmod(place, len(parents))
            block = (parents[parent_place], int(self._slots[slot_place]))
            if block not in inner and block[1] not in _slots_of(block[0]):
                outer.append(block)
            if len(outer) == _BLOCKS_SCREENED_IN:
                break
        return outer

    def _inner_blocks(self, products: list[Product]) -> dict[Block, None]:
        """The blocks whose parent and slot are both in use already, as an ordered set."""
        slots = _slots_of(*products) & self._allowed
        parents = self._parents(products)
        return {(parent, slot): None for parent in parents for slot in sorted(slots - _slots_of(parent))}

    def _parents(self, products: list[Product]) -> list[Product]:
        """The products, and each without one of its factors."""
        family = [*products, *(_without_entry(product, entry) for product in products for entry in product)]
        return [parent for parent in dict.fromkeys(family) if len(parent) < self._degree]

    def _interacting_lines(self, basis: Basis) -> list[Product]:
        """Lines whose product with another matters, though neither may show on its own."""
        if self._degree < 2:
            return []
        ranks = self._dictionary.ranks
        if len(self._slots) < len(ranks):
            ranks = ranks[self._slots]
        gradient, pair_scores = basis.gradient.astype(np.float32), np.zeros((len(ranks), len(ranks)))
        for first in range(0, len(ranks), _SLOTS_PER_CHUNK):  # which spares most of the lower triangle
            chunk = slice(first, first + _SLOTS_PER_CHUNK)
            pair_scores[chunk, first:] = (ranks[chunk] * gradient) @ ranks[first:].T
        strength = np.abs(np.triu(pair_scores, 1)).max(axis=1)
        slots = self._slots[np.argsort(-strength, kind="stable")[:_INTERACTING_LINES]].tolist()
        return [((slot, LINE),) for slot in slots if len(self._dictionary.factors[slot])]

    def _share(self, parent: Product) -> float:
        """The largest `information_shares` among a parent's columns."""
        return max((self._shares[slot] for slot, _ in parent), default=0.0)

    def _cost(self, product: Product, others: list[Product]) -> float:
        entries = {entry for other in others for entry in other}
        return self._cost_given(product, entries, {slot for slot, _ in entries})

    def _cost_given(self, product: Product, paid_entries: set[Entry], paid_slots: set[int]) -> float:
        """A product's penalty. Knots and covariates are paid for once, by the first product to use them."""
        cost = _TERM_COST + _DEGREE_COST * (len(product) - 1)
        for entry in product:
            if entry not in paid_entries:
                slot_cost = 0.0 if entry[0] in paid_slots else self._slot_cost
                cost += _KNOT_COST * self._dictionary.knots[entry] + slot_cost
        return cost

    def _values(self, product: Product) -> np.ndarray:
        values = np.ones(len(self._objective.gradient))
        for entry in product:
            if entry not in self._factor_values:
                if len(self._factor_values) > 2 * _MAX_PRODUCTS:
                    self._factor_values.clear()
                self._factor_values[entry] = self._dictionary.values(entry)
            values *= self._factor_values[entry]
        return values


def _without_entry(product: Product, entry: Entry) -> Product:
    return tuple(other for other in product if other != entry)


def _slots_of(*products: Product) -> set[int]:
    return {slot for product in products for slot, _ in product}
