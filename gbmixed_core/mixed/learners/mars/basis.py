"""The exact generalised least-squares fit on a list of products."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.mixed.learners.protocol import Objective

from .dictionary import Product

COLLINEAR = 1e-6  # a candidate with less of its information left, beside the basis, adds nothing
_TINY = 1e-300


@dataclass(frozen=True)
class Basis:
    """A MARS model's products, with their values B and the normal equations of their coefficients."""

    objective: Objective
    products: list[Product]
    values: np.ndarray  # B, (k, n)
    gram: np.ndarray  # B H Bᵀ
    diagonal_gram: np.ndarray  # B diag(H) Bᵀ

    @classmethod
    def of(cls, objective: Objective, products: list[Product], values: np.ndarray) -> Self:
        by_diagonal = (values * objective.curvature) @ values.T
        return cls(objective, products, values, gram_matrix(values, objective), by_diagonal)

    @cached_property
    def inverse(self) -> np.ndarray:
        return stable_inverse(self.gram)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.inverse @ (self.values @ self.objective.gradient)

    @cached_property
    def gradient(self) -> np.ndarray:
        """What the fit leaves of the gradient."""
        return self.objective.after(self.coefficients @ self.values).gradient

    def gains(self, candidates: np.ndarray) -> np.ndarray:
        """Twice the log-likelihood that each row of a (m, n) array would add."""
        H_candidates = self.objective.hessian_times(candidates)
        information = np.einsum("kj,kj->k", H_candidates, candidates)
        cross = H_candidates @ self.values.T
        beside_basis = information - np.einsum("ka,ka->k", cross @ self.inverse, cross)
        scores = candidates @ self.gradient
        return scores**2 / np.where(beside_basis > COLLINEAR * information, beside_basis, np.inf)

    def losses(self) -> np.ndarray:
        """Twice the log-likelihood that would be lost by dropping each product."""
        return self.coefficients**2 / np.maximum(np.diag(self.inverse), _TINY)

    def plus(self, product: Product, values: np.ndarray) -> Self:
        stacked = np.concatenate([self.values, values[None]])
        exact = _bordered(self.gram, stacked @ self.objective.hessian_times(values[None])[0])
        by_diagonal = _bordered(self.diagonal_gram, stacked @ (self.objective.curvature * values))
        return type(self)(self.objective, [*self.products, product], stacked, exact, by_diagonal)

    def without(self, product: Product) -> Self:
        kept = [k for k, other in enumerate(self.products) if other != product]
        grams = (gram[kept][:, kept] for gram in (self.gram, self.diagonal_gram))
        return type(self)(self.objective, [self.products[k] for k in kept], self.values[kept], *grams)


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    grown = np.empty((len(border), len(border)))
    grown[:-1, :-1], grown[-1], grown[:, -1] = matrix, border, border
    return grown
