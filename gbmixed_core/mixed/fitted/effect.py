"""What is known about the treatment's part of f: the posterior of its coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.mixed.learners.terms import Terms, term_matrix
from gbmixed_core.tables import Schema

_MATCHED_QUANTILE = 0.95  # where a widened normal interval agrees with Student's
_CELLS_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class EffectPosterior:
    """Under arm a, f holds Σ β_k φ_k(x) over the terms k of that arm. All is in standardised units.

    The posterior mean of β is already part of f. Methods take x as `as_treated` gives it.
    """

    terms: Terms  # φ, each with a coefficient of 1
    arms: np.ndarray  # (k,): the arm of each term
    covariance_root: np.ndarray  # (k, rank): times its transpose, the covariance of β
    draws: np.ndarray  # (draws, k) of β. There are none if the effect was not allowed to vary
    n_clusters: np.ndarray  # (arms,): how many were given each arm in training
    # The group that was given the arms, if any. `n_clusters` then counts its levels.
    assigned_by: int | None = None

    @property
    def may_vary(self) -> bool:
        return len(self.draws) > 0

    def follows(self, column: int) -> bool:
        """Whether most draws have a term in this column."""
        has_column = [any(each.column == column for each in term.factors) for term, _ in self.terms.items()]
        return bool(2 * self.draws[:, has_column].any(axis=1).sum() > len(self.draws))

    def contrast(self, x: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        """(k, n): what each coefficient adds to f under the second arm, less what it adds under the first."""
        return self._signs(arms)[:, None] * term_matrix(*self.terms, x)

    def variance(self, x: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        """(n,): the posterior variance of each row's contrast between the two arms."""
        variances = np.empty(x.shape[1])
        for rows in self.chunks(x.shape[1]):
            checkpoint()
            variances[rows] = self.variance_of(self.contrast(np.ascontiguousarray(x[:, rows]), arms), arms)
        return variances

    def variance_of(self, weights: np.ndarray, arms: tuple[int, int]) -> np.ndarray:
        """The posterior variance of wᵀβ, for each column w of `weights`."""
        loadings = self.covariance_root.T @ weights
        return np.einsum("kj,kj->j", loadings, loadings) * self._widening[list(arms)].max()

    def chunks(self, n_rows: int) -> list[slice]:
        """Runs of rows whose contrasts take little memory."""
        size = 1 + _CELLS_PER_CHUNK // max(len(self.arms), 1)
        return [slice(start, start + size) for start in range(0, n_rows, size)]

    def _signs(self, arms: tuple[int, int]) -> np.ndarray:
        control, treated = arms
        return (self.arms == treated).astype(float) - (self.arms == control)

    @cached_property
    def _widening(self) -> np.ndarray:
        """(arms,): a factor on the variance, since few clusters say little about how much clusters differ."""
        degrees_of_freedom = np.maximum(self.n_clusters - 1, 1)
        return (stdtrit(degrees_of_freedom, _MATCHED_QUANTILE) / ndtri(_MATCHED_QUANTILE)) ** 2

    def is_sound(self, schema: Schema) -> bool:
        k = len(self.terms.weights)
        return (
            self.terms.is_sound(len(schema.columns))
            and self.arms.shape == (k,)
            and self.covariance_root.shape[:-1] == self.draws.shape[1:] == (k,)
            and self.n_clusters.shape == (len(schema.arms),)
            and self.assigned_by in (None, *range(len(schema.groups)))
        )


def as_treated(schema: Schema, x: np.ndarray) -> np.ndarray:
    """x as the model's functions read it, which differs only where there is a start.

    A row that precedes treatment has the reference arm. A column of starts holds the time since the start.
    """
    if schema.description.treatment_start is None and schema.start_column is None:
        return x
    changed = with_arms_received(schema, x)
    if schema.start_column is not None:
        changed[schema.start_column] = x[schema.time] - x[schema.start_column]
    return changed


def under_arm(schema: Schema, x: np.ndarray, arm: float | np.ndarray) -> np.ndarray:
    """A copy of x in which every row names this arm, or each row its own."""
    changed = x.copy()
    changed[schema.treatment] = arm
    return changed


def with_arms_received(schema: Schema, x: np.ndarray) -> np.ndarray:
    """A copy of x in which each row that precedes treatment has the reference arm."""
    changed = x.copy()
    changed[schema.treatment, schema.before_treatment(x)] = schema.reference_arm
    return changed
