"""What a user should know before trusting a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gbmixed_core.likelihood import MEAN

from .estimate import Outcome, values_of
from .maximum import is_noiseless
from .validation import LEVEL

_POOR_COVERAGE = 0.8
_POOR_MSE = 1.5  # times the linear mixed model's
_ROWS_TO_COMPARE = 50
_CLUSTERS_FOR_A_TREND = 25
_ONE_WAY = 0.7  # the share of clusters that drift one way, less the share that drift the other


def effect_doubts(outcome: Outcome) -> Iterator[str]:
    problem = outcome.problem
    if problem.data.clusters.schema.treatment is not None and is_noiseless(
        problem, values_of(outcome.estimate)
    ):
        yield (
            "The serial term leaves almost no noise. It is the same in both arms, so an effect's interval is "
            "narrow, and too narrow if some of that term is really noise. serial='none' gives the widest."
        )


def trend_doubts(outcome: Outcome) -> Iterator[str]:
    """The serial term can absorb a trend that all clusters share, but a forecast then reverts to the mean."""
    design = outcome.problem.design
    if design.time is None:
        return
    elapsed = design.time - design.time[design.starts[:-1]][design.cluster]
    centred = elapsed - (design.cluster_sums(elapsed) / design.sizes)[design.cluster]
    slopes = design.cluster_sums(centred * (design.y - outcome.estimate[MEAN].values[0]))
    signs = np.sign(slopes[slopes != 0])
    if len(signs) >= _CLUSTERS_FOR_A_TREND and abs(signs.mean()) > _ONE_WAY:
        yield (
            f"Most clusters {'rise' if signs.mean() > 0 else 'fall'} over time in a way that the features do "
            "not explain, so forecasts may be biased. Add the time since a cluster's entry as a feature."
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
