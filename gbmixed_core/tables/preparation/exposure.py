"""An exposure that was given as its logarithm, which is what other programs take as an offset."""

import re
from collections.abc import Iterator

import numpy as np

from gbmixed_core.findings import Finding, question
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import are_whole

_NAMED_SO = re.compile(r"(?<![a-z])(?:log|ln)|offset", re.IGNORECASE)
_LARGEST_LOG = 25
_CLEAR_GAIN = 16  # twice the log-likelihood


def exposure_questions(schema: Schema, rows: Rows, counts: np.ndarray) -> Iterator[Finding]:
    """Its name may show it, or its exponentials' being whole numbers, or their fitting the counts better."""
    name = schema.description.exposure
    if name is None or (values := rows.x[schema.size_column]).max() > _LARGEST_LOG:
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
