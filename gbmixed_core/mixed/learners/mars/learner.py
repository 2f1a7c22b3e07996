"""MARS as a learner."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.mixed.learners.covariates import Covariates
from gbmixed_core.mixed.learners.function import GAIN, Function
from gbmixed_core.mixed.learners.gram import column_usage
from gbmixed_core.mixed.learners.linear import draw_features
from gbmixed_core.mixed.learners.protocol import Objective
from gbmixed_core.mixed.learners.terms import KIND, LEVEL, Terms

from .basis import Basis
from .dictionary import LINE, Dictionary, Product
from .search import Search

_TINY = 1e-300


class MarsLearner:
    """The MARS learner, which fits products of hinges and ramps by generalised least squares.

    Without `refit`, each round fits a small MARS model to the gradient and adds `rate` times it, as in the
    paper. With `refit`, each round instead revises one model: its terms, its knots and all its coefficients.
    The search ends once a round leaves the terms as they were, or after `searches` rounds.
    """

    def __init__(
        self,
        covariates: Covariates,
        degree: int,
        min_span: float,
        *,
        rate: float = 1.0,
        refit: bool = True,
        searches: int = 3,
        unpenalised: Sequence[int] = (),
        extrapolate: bool = True,
        limit: float = np.inf,
        feature_fraction: float = 1.0,
        seed: int = 0,
    ) -> None:
        """The columns in `unpenalised` have an unpenalised linear effect. No step exceeds `limit`."""
        self._dictionary = covariates.cached(Dictionary, extrapolate)
        self._degree, self._min_span, self._rate, self._limit = degree, min_span, rate, limit
        self._refit, self._searches = refit, searches
        self._fixed = [(), *(product for column in unpenalised for product in self._main_effect(column))]
        self._fraction, self._rng = feature_fraction, np.random.default_rng(seed)
        self._products: list[Product] = []
        self._values = np.zeros(covariates.x.shape[1])
        self._fits: list[Function] = []
        self._shares: list[float] = []
        self._step = self._values

    def _main_effect(self, column: int) -> list[Product]:
        slot = self._dictionary.covariates.columns.tolist().index(column)
        factors = self._dictionary.factors[slot]
        levels = np.flatnonzero(factors[:, KIND] == LEVEL).tolist()
        if levels:
            return [((slot, k),) for k in levels[1:]]  # the first is the reference
        return [((slot, LINE),)] if len(factors) else []

    def propose(self, objective: Objective) -> np.ndarray:
        slots = draw_features(np.arange(len(self._dictionary.codes)), self._fraction, self._rng)
        if self._refit and self._fits:
            objective = objective.after(-self._values)
        search = Search(self._dictionary, objective, self._fixed, slots, self._degree, self._min_span)
        basis = search.fit(self._products)
        if not self._refit:
            basis = search.improve(basis, sweeps=1)
        elif self._searches:
            start, basis = basis, search.improve(basis)
            self._searches = 0 if set(basis.products) == set(start.products) else self._searches - 1
            self._products = basis.products
        fitted = basis.coefficients @ basis.values
        step = fitted - self._values if self._refit else fitted
        self._fits.append(self._function(basis))
        longest = max(np.abs(step).max(), _TINY)
        self._shares.append(self._rate * min(1.0, self._limit / longest))
        self._step = self._shares[-1] * step
        return self._step

    def accept(self, share: float) -> None:
        self._shares[-1] *= share
        self._values = self._values + share * self._step

    def function(self, rounds: int) -> Function:
        weights = np.array(self._shares[:rounds])
        if self._refit:  # a later fit replaces its share of the earlier ones
            left_by_each_and_later = np.cumprod(1 - weights[::-1])[::-1]
            weights = weights * np.append(left_by_each_and_later[1:], 1)
        return Function.weighted_sum(zip(weights.tolist(), self._fits[:rounds], strict=True))

    def _function(self, basis: Basis) -> Function:
        terms = list(map(self._dictionary.term, basis.products, basis.values))
        members = [[factor.column for factor in term.factors] for term in terms]
        n_columns = len(self._dictionary.covariates.x)
        usage = column_usage(members, basis.gram, basis.coefficients, n_columns)
        if not self._refit:  # a step of ν times the best one gains ν(2 − ν) times as much
            usage[GAIN] *= 2 - min(self._rate, 1)
        intercept, *coefficients = basis.coefficients.tolist()
        return Function(intercept, Terms.of(dict(zip(terms[1:], coefficients, strict=True))), usage=usage)
