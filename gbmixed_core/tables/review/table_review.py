"""Every check of a coded training table, in the order in which one can explain another away."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import Values

from .arm_aliases import arm_aliases
from .counters import counters
from .derived import derived_columns
from .mixed_series import mixed_series
from .parallel_trial import suggest_start
from .sample import Sampler
from .stray_values import missing_codes, stray_targets


class Review(NamedTuple):
    findings: list[Finding]
    left_out: list[str]


def review_table(
    schema: Schema, rows: Rows, target: np.ndarray, unused: Mapping[str, Values], optional: Collection[str]
) -> Review:
    """Run every check on the coded rows, and say which features to leave out.

    `target` is in the user's units. `unused` are the table's other columns, which may explain a fault. A
    feature that would mislead the fit is left out if it is `optional`, and otherwise only warned of.
    """
    description = schema.description
    sampler = Sampler(schema, rows, target)
    features = [name for name in description.features or () if name != description.treatment]
    suspects = sorted({*features} - {description.time})
    codes = missing_codes(schema, rows, target, suspects)
    with_codes = sampler.spread_evenly()
    sample = with_codes.without_codes(codes.in_target, codes.by_feature)

    reasons = counters(schema, rows, sample, suspects)
    reasons |= derived_columns(sample, [name for name in suspects if name not in reasons])
    aliases = arm_aliases(sample, [name for name in suspects if name not in reasons])
    reasons |= aliases.certain
    # A test's name may follow from the target's size, and is still needed to explain the table.
    ignored = [name for name in reasons if not sample.is_category(name)]
    mixed = mixed_series(sampler.with_repeated_times() or sample, unused, ignored)
    left_out = [name for name in reasons if name in optional]
    findings = [_misleading_feature(reason, name in left_out) for name, reason in reasons.items()]

    findings += [*aliases.doubts, *mixed, *(one for one in codes.findings if one.column not in left_out)]
    findings += _missing_arms(schema, rows)
    # Another test's values would all look stray, and so would a rare level or a long tail of counts.
    if not mixed and description.family == "gaussian":
        findings += stray_targets(schema, rows, np.where(np.isin(target, codes.in_target), np.nan, target))
    findings += suggest_start(with_codes)
    return Review(findings, left_out)


def _misleading_feature(reason: Finding, is_left_out: bool) -> Finding:
    if not is_left_out:
        return replace(reason, template=f"{reason.template} Leave it out of features.", remedy="features")
    outcome = "It is not used as a feature; list it in features to use it all the same."
    return replace(reason, kind="repaired", template=f"{reason.template} {outcome}", remedy="features")


def _missing_arms(schema: Schema, rows: Rows) -> Iterator[Finding]:
    if len(gaps := np.flatnonzero(schema.lacks_arm(rows))):
        words = (
            "Column {column} has no arm in {rows}. Such rows are left out of the fit, so that they cannot "
            "sway the effect, but stay in the histories. Fill in the arm to use them."
        )
        yield note("missing_arm", words, schema.description.treatment, gaps)
