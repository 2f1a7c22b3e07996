"""The constant and linear learners: a Newton step on fixed columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .covariates import Covariates
from .function import GAIN, Function
from .gram import column_usage, gram_matrix, stable_inverse
from .protocol import Objective
from .terms import LEVEL, MISSING, RAMP, Factor, Term, Terms, term_values

MAX_LEVELS = 200  # of one column; its rarer levels share the commonest one's coefficient
_INDICATOR_SCALE = 2  # gives an evenly split indicator an SD of 1, like a standardised number
_TINY_SD = 1e-150


class ConstantLearner:
    """The intercept-only learner: `rate` times a Newton step, of at most `limit`, that all units share."""

    def __init__(self, rate: float, limit: float = np.inf, every: int = 1) -> None:
        """It moves once in `every` rounds."""
        self._rate, self._limit, self._every = rate, limit, every
        self._steps: list[float] = []

    def propose(self, objective: Objective) -> np.ndarray | None:
        if len(self._steps) % self._every != 0:
            self._steps.append(0.0)
            return None
        if objective.hessian_product is None:
            information = objective.curvature.sum()
        else:
            information = objective.hessian_product(np.ones((1, len(objective.gradient)))).sum()
        newton = float(objective.gradient.sum() / information) if information > 0 else 0.0
        self._steps.append(self._rate * min(max(newton, -self._limit), self._limit))
        return np.array(self._steps[-1:])

    def accept(self, share: float) -> None:
        self._steps[-1] *= share

    def function(self, rounds: int) -> Function:
        return Function(sum(self._steps[:rounds], 0.0))


class LinearBasis(NamedTuple):
    """The design matrix of a linear fit, with the term that each of its rows stands for."""

    terms: list[Term]  # the intercept first
    values: np.ndarray  # (terms, units)
    columns: np.ndarray  # each term's column; −1 for the intercept
    is_kept: np.ndarray  # (terms,): false for an indicator of rare gaps, which only keeps them out of the fit


class LinearLearner:
    """Generalised least squares on standardised numbers, indicators of levels, and indicators of gaps."""

    def __init__(
        self,
        covariates: Covariates,
        rate: float = 1.0,
        columns: Sequence[int] | None = None,
        *,
        bounded: bool = False,
        ridge: float = 0.0,
        feature_fraction: float = 1.0,
        every: int = 1,
        seed: int = 0,
    ) -> None:
        """`ridge` is the precision of a prior on each step's slopes. It moves once in `every` rounds."""
        chosen = tuple(covariates.columns.tolist() if columns is None else columns)
        self.basis = covariates.cached(linear_basis, chosen, bounded)
        self._n_columns = len(covariates.x)
        self._rate, self._ridge, self._fraction, self._every = rate, ridge, feature_fraction, every
        self._rng = np.random.default_rng(seed)
        self._steps: list[np.ndarray] = []
        self._usage: list[np.ndarray] = []

    def propose(self, objective: Objective) -> np.ndarray | None:
        is_skipped = len(self._steps) % self._every != 0
        self._steps.append(np.zeros(len(self.basis.terms)))
        self._usage.append(np.zeros((2, self._n_columns)))
        if is_skipped:
            return None
        used = self._draw_terms()
        values, columns = self.basis.values[used], self.basis.columns[used]
        gram = gram_matrix(values, objective) + np.diag(np.where(columns >= 0, self._ridge, 0.0))
        coefficients = stable_inverse(gram) @ (values @ objective.gradient)
        members = [[column] if column >= 0 else [] for column in columns.tolist()]
        self._usage[-1] = column_usage(members, gram, coefficients, self._n_columns)
        self._usage[-1][GAIN] *= self._rate * (2 - self._rate)  # the share of a full step's gain
        self._steps[-1][used] = self._rate * coefficients
        return self._steps[-1] @ self.basis.values

    def _draw_terms(self) -> np.ndarray | slice:
        if self._fraction == 1:
            return slice(None)
        drawn = draw_features(np.unique(self.basis.columns[1:]), self._fraction, self._rng)
        return np.flatnonzero(np.isin(self.basis.columns, [-1, *drawn]))

    def accept(self, share: float) -> None:
        self._steps[-1] *= share

    def function(self, rounds: int) -> Function:
        coefficients = sum(self._steps[:rounds], np.zeros(len(self.basis.terms)))
        return linear_function(self.basis, coefficients, sum(self._usage[:rounds], np.zeros((2, 1))))


def linear_function(basis: LinearBasis, coefficients: np.ndarray, usage: np.ndarray) -> Function:
    slopes = {basis.terms[k]: float(coefficients[k]) for k in np.flatnonzero(basis.is_kept)[1:]}
    return Function(float(coefficients[0]), Terms.of(slopes), usage=usage)


def linear_basis(covariates: Covariates, columns: tuple[int, ...], bounded: bool) -> LinearBasis:
    """The basis for these columns. If `bounded`, each line is flat beyond its extrapolation range."""
    factors = [(column, each) for column in columns for each in _linear_factors(covariates, column, bounded)]
    terms = [Term(()), *(Term((factor,)) for _, factor in factors), *(step for _, step in covariates.steps)]
    own_columns = [-1, *(column for column, _ in (*factors, *covariates.steps))]
    is_kept = [True, *(each.kind != MISSING or covariates.learns_from_gaps(own) for own, each in factors)]
    is_kept += [True] * len(covariates.steps)
    return LinearBasis(terms, term_values(terms, covariates.x), np.array(own_columns), np.array(is_kept))


def _linear_factors(covariates: Covariates, column: int, bounded: bool) -> list[Factor]:
    """The factors of one column: a line or its levels' indicators, and an indicator of any gaps.

    Each has mean 0, which is then what a missing value contributes. An indicator of rare gaps is not centred,
    so that dropping it changes no other unit's value.
    """
    values = covariates.x[column]
    known = values[~np.isnan(values)]
    factors = []
    if 0 < len(known) < len(values):
        share_missing = 1 - len(known) / len(values) if covariates.learns_from_gaps(column) else 0.0
        factors.append(Factor(column, MISSING, anchor=share_missing, scale=_INDICATOR_SCALE))
    if len(known) == 0 or np.ptp(known) == 0:
        return factors
    if covariates.n_levels[column]:
        shares = np.bincount(known.astype(np.intp)) / len(known)
        commonest_first = np.argsort(-shares, kind="stable")[: min(MAX_LEVELS, np.count_nonzero(shares))]
        for level in commonest_first[1:].tolist():  # the commonest is the reference
            factors.append(Factor(column, LEVEL, level, level, anchor=shares[level], scale=_INDICATOR_SCALE))
        return factors
    low, high = covariates.extrapolation_range(column) if bounded else (-np.inf, np.inf)
    return [
        *factors,
        Factor(column, RAMP, low, high, anchor=known.mean(), scale=1 / max(known.std(), _TINY_SD)),
    ]


def draw_features(features: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """The paper's subsample of ⌊ρ_p p⌋ features, sorted, and at least one if there are any."""
    size = min(len(features), max(1, int(fraction * len(features))))
    return np.sort(rng.choice(features, size, replace=False))
