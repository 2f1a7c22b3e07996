"""Sums of products of simple factors: what linear and MARS learners fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

RAMP, LEVEL, MISSING = 0, 1, 2  # the kinds of factor
COLUMN, KIND, LOW, HIGH, ANCHOR, SCALE, MEAN = range(7)  # the fields of a `Factor`, in a row of an array


class Factor(NamedTuple):
    """A function of one column: (raw − anchor) · scale, or `mean` where the column is missing.

    For a RAMP, raw is x clipped to [low, high], which covers lines and hinges too. For a LEVEL it is 1 where
    x is `low`, and for MISSING where x is NaN, and otherwise 0.
    """

    column: int
    kind: int
    low: float = 0.0
    high: float = 0.0
    anchor: float = 0.0
    scale: float = 1.0
    mean: float = 0.0


class Term(NamedTuple):
    """A product of factors, held between two bounds so that it cannot extrapolate wildly."""

    factors: tuple[Factor, ...]
    least: float = -np.inf
    most: float = np.inf


class Terms(NamedTuple):
    """A weighted sum of terms, as flat arrays. Term k is the product of factors[starts[k]:starts[k + 1]]."""

    factors: np.ndarray  # (m, 7): the fields of Factor
    starts: np.ndarray  # (k + 1,)
    weights: np.ndarray  # (k, 3): the coefficient, least and most

    @classmethod
    def of(cls, coefficients: Mapping[Term, float]) -> Self:
        terms = cls.listed(list(coefficients))
        terms.weights[:, 0] = list(coefficients.values())
        return terms

    @classmethod
    def listed(cls, terms: Sequence[Term]) -> Self:
        """These terms in order, each with a coefficient of 1."""
        factors = [factor for term in terms for factor in term.factors]
        return cls(
            np.array(factors, dtype=float).reshape(-1, len(Factor._fields)),
            np.cumsum([0, *(len(term.factors) for term in terms)]),
            np.array([(1.0, term.least, term.most) for term in terms]).reshape(-1, 3),
        )

    def items(self) -> Iterator[tuple[Term, float]]:
        """Each term with its coefficient."""
        factors = [Factor(*fields) for fields in self.factors.tolist()]
        for k, (value, least, most) in enumerate(self.weights.tolist()):
            yield Term(tuple(factors[self.starts[k] : self.starts[k + 1]]), least, most), value

    @classmethod
    def weighted_sum(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        """The weighted sum, in which a term that several parts share stands once."""
        total: dict[Term, float] = {}
        for weight, terms in parts:
            for term, value in terms.items():
                total[term] = total.get(term, 0.0) + weight * value
        return cls.of(total)

    def is_sound(self, n_columns: int) -> bool:
        """Whether every index is in range, which the kernels take on trust."""
        return bool(
            self.factors.shape == (self.starts[-1], len(Factor._fields))
            and self.weights.shape == (len(self.starts) - 1, 3)
            and (np.diff(self.starts, prepend=0) >= 0).all()
            and ((self.factors[:, COLUMN] >= 0) & (self.factors[:, COLUMN] < n_columns)).all()
        )


def term_values(terms: Sequence[Term], x: np.ndarray) -> np.ndarray:
    """(k, n): each term at each unit."""
    return term_matrix(*Terms.listed(terms), x)


@kernel
def factor_value(
    kind: float, low: float, high: float, anchor: float, scale: float, mean: float, x: float
) -> float:
    if kind == MISSING:
        return (np.isnan(x) - anchor) * scale
    if np.isnan(x):
        return mean
    raw = min(max(x, low), high) if kind == RAMP else 1.0 * (x == low)
    return (raw - anchor) * scale


@kernel
def add_terms(
    factors: np.ndarray, starts: np.ndarray, weights: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Add the weighted sum of `Terms` at each unit of x to `out`, (n,)."""
    product = np.empty(len(out))
    for k in range(len(weights)):
        for j in range(len(out)):
            product[j] = 1.0
        for m in range(starts[k], starts[k + 1]):
            f, values = factors[m], x[int(factors[m, COLUMN])]
            kind, low, high, anchor, scale, mean = f[KIND], f[LOW], f[HIGH], f[ANCHOR], f[SCALE], f[MEAN]
            for j in range(len(out)):
                product[j] *= factor_value(kind, low, high, anchor, scale, mean, values[j])
        coefficient, least, most = weights[k, 0], weights[k, 1], weights[k, 2]
        for j in range(len(out)):
            out[j] += coefficient * min(max(product[j], least), most)


@kernel
def term_matrix(factors: np.ndarray, starts: np.ndarray, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(k, n): what `add_terms` would add, term by term."""
    values = np.zeros((len(weights), x.shape[1]))
    for k in range(len(weights)):
        add_terms(factors, starts[k : k + 2], weights[k : k + 1], x, values[k])
    return values


@kernel
def explain_terms(
    factors: np.ndarray, starts: np.ndarray, weights: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Add each column's Shapley value to `out`, (columns, n). An unknown factor stands at its mean."""
    for k in range(len(weights)):
        first, degree = starts[k], starts[k + 1] - starts[k]
        for known in range(1 << degree):  # each subset of the factors, as bits
            size, shapley_weight = 0, 1.0  # size! (degree − size)! / degree!
            for m in range(degree):
                if (known >> m) & 1:
                    size += 1
                    shapley_weight *= size / (degree - size + 1)
            for j in range(x.shape[1]):
                product = 1.0
                for m in range(degree):
                    f = factors[first + m]
                    covariate = x[int(f[COLUMN]), j]
                    value = factor_value(f[KIND], f[LOW], f[HIGH], f[ANCHOR], f[SCALE], f[MEAN], covariate)
                    product *= value if (known >> m) & 1 else f[MEAN]
                payoff = shapley_weight * weights[k, 0] * min(max(product, weights[k, 1]), weights[k, 2])
                for m in range(degree):
                    share = 1 / size if (known >> m) & 1 else -1 / (degree - size)
                    out[int(factors[first + m, COLUMN]), j] += share * payoff
