"""The few hundred terms that the sampler chooses among, out of the millions that the prior allows.

Histograms give each term a rough posterior weight. The likely terms are all taken. Of the rest a systematic
sample is taken, in which each carries the prior of those that it stands for, so that their sum still widens
the intervals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.learners.mars.basis import Basis
from gbmixed_core.mixed.learners.mars.dictionary import Entry, Product
from gbmixed_core.mixed.learners.mars.scan import scan, screen

from .modifiers import MAX_DEGREE, Modifiers

NO_ARM = -1  # a term that is the same under every arm
STARTED = -2  # the same under every arm, and 0 at a common baseline

_N_DRAWN = 170  # the most terms that one round expects to draw
# Blocks that are scanned: of one factor; of growth over time with another; of a found term with another.
_SINGLE_BLOCKS, _GROWTH_BLOCKS, _FURTHER_BLOCKS = 18, 12, 3
_ESTABLISHED_GAIN = 25  # twice the log-likelihood, above which the effect is known to follow a term
# A rough gain may be far from the exact one, so most of a block's draws go by flattened weights.
_FLAT_SHARE, _FLATTENING = 0.7, 0.3
_RELATIVE_ROUGHNESS = 0.015  # a rough gain's error grows with the block's best gain
_BLOCK_FLATTENING = 0.4
_LOG_BAYES_FACTOR_OF_NOISE = -1.2  # about what a term loses for its coefficient
_TIE_DIGITS = 6  # blocks whose scores agree this far keep their order, whatever the rounding
_TINY = 1e-300


class Rivals(NamedTuple):
    """The key of a set of rival terms: those that are alternative shapes for the same covariates."""

    in_effect: bool  # or else in the response under every arm
    slots: tuple[int, ...]


class Candidate(NamedTuple):
    """A term that the effect model may have: an arm's indicator times a product of factors."""

    arm: int  # or NO_ARM, or STARTED
    product: Product

    @property
    def has_arm(self) -> bool:
        return self.arm >= 0

    @property
    def rivals(self) -> Rivals:
        return Rivals(self.has_arm, tuple(slot for slot, _ in self.product))


class _Block(NamedTuple):
    """The terms of one arm that are a parent product times any factor of one slot."""

    arm: int
    parent: Product
    slot: int


@dataclass(frozen=True)
class CandidateSearch:
    """Evaluates candidate terms on the rows, and proposes the ones that the sampler chooses among."""

    modifiers: Modifiers
    active_rows: dict[int, np.ndarray]  # for each `Candidate.arm`, the rows that it acts in
    min_span: float  # the fewest rows that a term may rest on
    slot_shares: np.ndarray  # each covariate's `information_shares`

    @property
    def arms(self) -> list[int]:
        return [arm for arm in self.active_rows if arm >= 0]

    def values(self, candidates: Sequence[Candidate], out: np.ndarray | None = None) -> np.ndarray:
        """(candidates, n): each one's product, and 0 in the rows that it does not act in."""
        values = np.empty((len(candidates), len(self.active_rows[NO_ARM]))) if out is None else out
        for row, (arm, product) in zip(values, candidates, strict=True):
            np.multiply(self.active_rows[arm], self.modifiers.values(product), out=row)
        return values

    def is_supported(self, candidate: Candidate) -> bool:
        """Whether it rests on enough rows, counted as in the scan."""
        values = self.modifiers.values(candidate.product)[self.active_rows[candidate.arm]]
        squares = (values - values.mean()) ** 2 if len(values) else values
        return bool(squares.sum() ** 2 > self.min_span * (squares @ squares))

    def basis(self, objective: Objective, fixed: np.ndarray, found: Sequence[Candidate]) -> Basis:
        """The fit on the `fixed` columns and the `found` terms, which stand last and in order."""
        values = np.concatenate([fixed, self.values(found)])
        placeholders: list[Product] = [((k, 0),) for k in range(len(values))]  # a basis names its columns
        return Basis.of(objective, placeholders, values)

    def propose(self, basis: Basis, found: Sequence[Candidate]) -> dict[Candidate, float]:
        """Candidates with their prior chances. `basis` is the fit with the terms that were `found` so far.

        Each term of an arm brings the same term without one, so that what merely sways the response is not
        taken for a modifier of the effect.
        """
        modifying = [each for each in found if each.has_arm]
        established: set[Entry] = set()
        scans = self._scan(basis, self._new_blocks(basis, modifying))
        for rivals in dict.fromkeys(each.rivals for each in modifying):
            other_forms = self._scan_other_forms(basis, found, rivals)
            scans += other_forms
            if any(gains.max() > _ESTABLISHED_GAIN for _, gains in other_forms):
                established |= {
                    entry for each in modifying if each.rivals == rivals for entry in each.product
                }

        chances_drawn: dict[Candidate, float] = dict.fromkeys(found, 1.0)
        for candidate, chance in self._draw(scans, established):
            chances_drawn[candidate] = max(chance, chances_drawn.get(candidate, 0.0))
        chance_of_product: dict[Product, float] = {}
        for (_, product), chance in chances_drawn.items():
            chance_of_product[product] = min(1.0, chance + chance_of_product.get(product, 0.0))
        armless = [arm for arm in self.active_rows if arm < 0]
        for product, chance in chance_of_product.items():
            chances_drawn |= {Candidate(arm, product): chance for arm in armless}

        priors = {product: self.modifiers.prior(product, established) for product in chance_of_product}
        return {
            candidate: priors[candidate.product] / chance / len(self.arms if candidate.has_arm else armless)
            for candidate, chance in chances_drawn.items()
        }

    def _new_blocks(self, basis: Basis, modifying: Sequence[Candidate]) -> list[_Block]:
        modifiers = self.modifiers
        blocks = self._screen(basis, [Candidate(arm, ()) for arm in self.arms], _SINGLE_BLOCKS)
        if modifiers.clock_slots:
            growths = [(modifiers.growth(slot),) for slot in modifiers.clock_slots]
            parents = [Candidate(arm, growth) for arm in self.arms for growth in growths]
            blocks += self._screen(basis, parents, _GROWTH_BLOCKS)
        for parent in modifying:
            if len(parent.product) < MAX_DEGREE:
                in_use = {slot for each in modifying for slot, _ in each.product} - {*parent.rivals.slots}
                blocks += self._screen(basis, [parent], _FURTHER_BLOCKS)
                blocks += [_Block(*parent, slot) for slot in sorted(in_use)[:_FURTHER_BLOCKS]]
        return list(dict.fromkeys(blocks))

    def _screen(self, basis: Basis, parents: list[Candidate], n_blocks: int) -> list[_Block]:
        """The most promising blocks under these parents."""
        modifiers, values = self.modifiers, self.values(parents)
        gains = screen(modifiers.dictionary, basis, values)
        # The diagonal curvature overstates what is known about a term that is constant within clusters.
        centred = values - values.mean(axis=1, keepdims=True)
        gains /= np.maximum(_information_shares(centred, basis.objective), self.slot_shares[:, None])
        blocks = [
            (gains[slot, k] / 2 + np.log(modifiers.slot_chances[slot]), _Block(*parent, slot))
            for k, parent in enumerate(parents)
            for slot in modifiers.slots
            if slot not in parent.rivals.slots
        ]
        return [
            block for _, block in sorted(blocks, key=lambda pair: -round(pair[0], _TIE_DIGITS))[:n_blocks]
        ]

    def _scan_other_forms(
        self, basis: Basis, found: Sequence[Candidate], rivals: Rivals
    ) -> list[tuple[_Block, np.ndarray]]:
        """Each found term among the rivals with one factor changed, or under another arm."""
        first_found = len(basis.products) - len(found)
        blocks, rest = [], basis
        for k, candidate in enumerate(found):
            if candidate.rivals == rivals:
                rest = rest.without(basis.products[first_found + k])
                for entry in candidate.product:
                    parent = tuple(other for other in candidate.product if other != entry)
                    arms = self.arms if len(self.arms) == 2 else [candidate.arm]
                    blocks += [_Block(arm, parent, entry[0]) for arm in arms]
        return self._scan(rest, list(dict.fromkeys(blocks)))

    def _scan(self, basis: Basis, blocks: list[_Block]) -> list[tuple[_Block, np.ndarray]]:
        """For each block that has a usable term, about twice the log-likelihood that each term would add."""
        if not blocks:
            return []
        parents = list(dict.fromkeys(Candidate(block.arm, block.parent) for block in blocks))
        index = np.array([(parents.index(Candidate(arm, parent)), slot) for arm, parent, slot in blocks])
        rough = scan(self.modifiers.dictionary, basis, self.values(parents), index, self.min_span)
        best = [_member(block, k) for block, k in zip(blocks, rough.argmax(axis=1).tolist(), strict=True)]
        exact = basis.gains(self.values(best))
        return [
            (block, gains[: len(self.modifiers.dictionary.factors[block.slot])] * gain / gains.max())
            for block, gains, gain in zip(blocks, rough, exact, strict=True)
            if gain > 0 and gains.max() > 0
        ]

    def _draw(
        self, scans: list[tuple[_Block, np.ndarray]], established: set[Entry]
    ) -> Iterator[tuple[Candidate, float]]:
        """A systematic sample of each block's terms, with the chance that each had of being drawn."""
        shares, sizes = [], []
        for block, gains in scans:
            priors = self.modifiers.priors(block.parent, block.slot, established) * (gains > 0)
            shortfalls = gains.max() - gains
            sharp = priors * np.exp(-shortfalls / 2)
            flat = priors * np.exp(-_FLATTENING * shortfalls / (1 + _RELATIVE_ROUGHNESS * gains.max()))
            shares.append(
                _FLAT_SHARE * flat / flat.sum() + (1 - _FLAT_SHARE) * sharp / max(sharp.sum(), _TINY)
            )
            log_evidence = np.log(sharp.sum() + _TINY) + gains.max() / 2 + _LOG_BAYES_FACTOR_OF_NOISE
            sizes.append(np.exp(_BLOCK_FLATTENING * min(log_evidence, 0)))

        # Lay the chances end to end from ½, and take each term in whose stretch a whole number falls.
        passed = 0.5
        for (block, _), share, size in zip(scans, shares, sizes, strict=True):
            chances = np.minimum(share * _N_DRAWN * size / sum(sizes), 1)
            totals = passed + np.cumsum(np.where(chances < 1, chances, 0))
            crosses_whole_number = np.diff(np.floor(totals), prepend=np.floor(passed)) > 0
            for k in np.flatnonzero(crosses_whole_number | (chances == 1)).tolist():
                yield _member(block, k), float(chances[k])
            passed = totals[-1]


def _member(block: _Block, factor: int) -> Candidate:
    """The candidate that is a block's parent times this factor of its slot."""
    return Candidate(block.arm, tuple(sorted((*block.parent, (block.slot, factor)))))


def _information_shares(values: np.ndarray, objective: Objective) -> np.ndarray:
    """vᵀHv over vᵀdiag(H)v for each row v, as `information_shares` gives it for binned columns."""
    exact = np.einsum("kj,kj->k", values, objective.hessian_times(values))
    return exact / np.maximum(values**2 @ objective.curvature, _TINY)
