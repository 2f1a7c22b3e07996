"""What a user should know before trusting a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .estimate import Outcome, values_of
from .maximum import is_noiseless
from .validation import LEVEL

_POOR_COVERAGE = 0.8
_POOR_MSE = 1.5  # times the linear mixed model's
_ROWS_TO_COMPARE = 50


def effect_doubts(outcome: Outcome) -> Iterator[str]:
    problem = outcome.problem
    if problem.data.clusters.schema.treatment is not None and is_noiseless(
        problem, values_of(outcome.estimate)
    ):
        yield (
            "The serial term leaves almost no noise. It is the same in both arms, so an effect's interval is "
            "narrow, and too narrow if some of that term is really noise. serial='none' gives the widest."
        )


def validation_doubts(validation: Mapping[str, Any] | None) -> Iterator[str]:
    if validation:
        for status, found in validation["model"].items():
            if found:
                yield from _of_scores(status, found, validation["linear_mixed_model"][status])


def _of_scores(status: str, found: Mapping[str, Any], linear: Mapping[str, Any]) -> Iterator[str]:
    if found["coverage"] < min(_POOR_COVERAGE, LEVEL - 3 * np.sqrt(LEVEL * (1 - LEVEL) / found["n_rows"])):
        yield (
            f"In validation, {LEVEL:.0%} intervals for {status} clusters held only {found['coverage']:.0%} "
            "of the values. Normal intervals may be too narrow here: consider interval='conformal'."
        )
    if found["n_rows"] >= _ROWS_TO_COMPARE and found["mse"] > _POOR_MSE * linear["mse"]:
        yield (
            f"In validation, the MSE for {status} clusters was {found['mse']:.3g}, where a linear mixed "
            f"model's was {linear['mse']:.3g}. Compare other parameters, such as variant='lmm'."
        )
