"""Warnings that an arm was hardly ever given to rows like these, so that its effect is an extrapolation."""

import numpy as np
from scipy.special import expit

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import rows_named

from .propensity import rare_chance

MAX_RARE_ROWS = 0.02  # the share of an average's rows that may lack overlap with no warning

_RARER_THAN_USUAL = 5  # a small arm is rare everywhere, which is no matter of overlap
_ROWS_EXPLAINED = 500
_MOST_COLUMNS, _SMALLEST_PART = 3, 0.2  # of the part that the most responsible column plays


def overlap_warnings(model: MixedModel, x: np.ndarray, arms: tuple[int, int]) -> list[str]:
    """Warn of the rows at whose covariates either arm was rare, for effects row by row."""
    started = ~model.schema.before_treatment(x)
    warnings = []
    for arm in arms:
        if len(rare := np.flatnonzero(_is_rare(model, x, arm) & started)):
            warnings.append(
                f"Arm {model.schema.arms[arm]!r} was hardly ever given at covariates like those of "
                f"{rows_named(rare)}{_cause(model, x, rare, arm)}. The effect there is an extrapolation."
            )
    return warnings


def average_overlap_warnings(model: MixedModel, x: np.ndarray, arms: tuple[int, int]) -> list[str]:
    """Warn if either arm was rare for more than a small share of the rows of an average."""
    warnings = []
    for arm in arms:
        rare = np.flatnonzero(_is_rare(model, x, arm))
        if (share := len(rare) / x.shape[1]) > MAX_RARE_ROWS:
            warnings.append(
                f"For {share:.0%} of the rows, arm {model.schema.arms[arm]!r} was hardly ever given"
                f"{_cause(model, x, rare, arm)}. Their part of the average is an extrapolation."
            )
    return warnings


def _is_rare(model: MixedModel, x: np.ndarray, arm: int) -> np.ndarray:
    limit = rare_chance(len(model.propensity))
    if model.effect is not None:
        limit = min(limit, model.effect.n_clusters[arm] / model.effect.n_clusters.sum() / _RARER_THAN_USUAL)
    return expit(model.propensity[arm](x)) < limit


def _cause(model: MixedModel, x: np.ndarray, rare: np.ndarray, arm: int) -> str:
    """A clause that names the columns whose Shapley values most lower the arm's log-odds in these rows."""
    explained = x.take(rare[:: 1 + len(rare) // _ROWS_EXPLAINED], axis=1)
    parts = -model.propensity[arm].contributions(explained).mean(axis=1)
    names = [
        repr(model.schema.columns[column].name)
        for column in np.argsort(-parts, kind="stable")[:_MOST_COLUMNS]
        if parts[column] > _SMALLEST_PART * max(parts.max(), 0)
    ]
    return f", because of {' and '.join(names)}" if names else ""
