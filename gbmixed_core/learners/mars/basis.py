"""The exact generalised least-squares fit on a list of products."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gbmixed_core.learners.linear import gram_matrix, stable_inverse
from gbmixed_core.learners.protocol import Objective

from .dictionary import Product

COLLINEAR = 1e-6  # a candidate with less of its information left, beside the basis, adds nothing


@dataclass(frozen=True)
class Basis:
    objective: Objective
    products: list[Product]
    values: np.ndarray  # B, (k, n)
    gram: np.ndarray  # B H Bᵀ
    rough_gram: np.ndarray  # B diag(H) Bᵀ

    @classmethod
    def of(cls, objective: Objective, products: list[Product], values: np.ndarray) -> Self:
        rough = (values * objective.curvature) @ values.T
        return cls(objective, products, values, gram_matrix(values, objective), rough)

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
        informed = self.objective.information(candidates)
        whole, cross = np.einsum("kj,kj->k", informed, candidates), informed @ self.values.T
        left = whole - np.einsum("ka,ka->k", cross @ self.inverse, cross)
        return (candidates @ self.gradient) ** 2 / np.where(left > COLLINEAR * whole, left, np.inf)

    def losses(self) -> np.ndarray:
        """Twice the log-likelihood that would go with each product."""
        return self.coefficients**2 / np.maximum(np.diag(self.inverse), 1e-300)

    def plus(self, product: Product, values: np.ndarray) -> Self:
        stacked = np.concatenate([self.values, values[None]])
        exact = _bordered(self.gram, stacked @ self.objective.information(values[None])[0])
        rough = _bordered(self.rough_gram, stacked @ (self.objective.curvature * values))
        return type(self)(self.objective, [*self.products, product], stacked, exact, rough)

    def without(self, product: Product) -> Self:
        kept = [k for k, other in enumerate(self.products) if other != product]
        grams = (gram[kept][:, kept] for gram in (self.gram, self.rough_gram))
        return type(self)(self.objective, [self.products[k] for k in kept], self.values[kept], *grams)


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    grown = np.empty((len(border), len(border)))
    grown[:-1, :-1], grown[-1], grown[:, -1] = matrix, border, border
    return grown
