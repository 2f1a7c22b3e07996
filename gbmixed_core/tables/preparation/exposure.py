"""An exposure that is something else: its own logarithm, or a number of trials."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.special import pdtrc

from gbmixed_core.findings import Choice, Finding, question
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import are_whole

_NAMED_SO = re.compile(r"(?<![a-z])(?:log|ln)|offset", re.IGNORECASE)
_LARGEST_LOG = 25
_CLEAR_GAIN = 16  # twice the log-likelihood
_EXPECTED_ABOVE = 8  # Poisson counts above their exposures, where there are none


def exposure_questions(schema: Schema, rows: Rows, counts: np.ndarray) -> Iterator[Finding]:
    if name := schema.description.exposure:
        yield from _logarithm_questions(name, rows.x[schema.size_column], rows, counts)
        yield from _trials_questions(name, rows.x[schema.size_column], counts)


def _trials_questions(name: str, values: np.ndarray, counts: np.ndarray) -> Iterator[Finding]:
    if not are_whole(values) or (counts > values).any():
        return
    if pdtrc(values, values * counts.sum() / values.sum()).sum() > _EXPECTED_ABOVE:
        words = (
            "The target comes close to column {column}, and never passes it. Is it a number of successes out "
            "of so many trials? As a count, it would be predicted to pass them."
        )
        as_trials = Choice("Yes, they are trials", {"family": "binary", "trials": name, "exposure": None})
        yield question("exposure_is_trials", words, name, choices=[as_trials], as_is="No, it can pass them")


def _logarithm_questions(name: str, values: np.ndarray, rows: Rows, counts: np.ndarray) -> Iterator[Finding]:
    """Its name may show it, or its exponentials' being whole numbers, or their fitting the counts better."""
    if values.max() > _LARGEST_LOG:
        return
    raised = np.exp(values)
    near_whole = 0.1 if len(np.unique(values)) > FEW_LEVELS else 1e-4
    are_logs_of_whole = not are_whole(values) and np.abs(raised - np.rint(raised)).max() < near_whole
    as_given, if_raised = (each / each.mean() * counts.mean() for each in (values, raised))
    by_cluster = np.bincount(rows.codes, counts - if_raised)
    dispersion = max(by_cluster @ by_cluster / counts.sum(), 1)
    gain = 2 * counts @ np.log(if_raised / as_given) / dispersion  # of a Poisson model
    if are_logs_of_whole or gain > _CLEAR_GAIN or _NAMED_SO.search(name):
        words = (
            "Column {column} looks like the logarithm of an exposure. Is it? Then give the exposure itself, "
            "since the model takes its logarithm."
        )
        yield question("exposure_is_logarithm", words, name, as_is="No, it is the exposure itself")
