"""Every check of a coded training table, in the order in which one can explain another away."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Choice, Finding
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import Values

from .arm_aliases import arm_aliases
from .counters import counters
from .future import future_values
from .leaks import leaks
from .mediators import BASELINE_VALUE, mediators
from .mixed_series import mixed_series
from .randomised_units import Regrouping, regrouping
from .sample import Sampler
from .stray_values import missing_codes, stray_dates, stray_targets
from .trial import Trial


class Review(NamedTuple):
    findings: list[Finding]
    misleading: dict[str, Finding]  # by feature, the reason to leave it out
    baseline_features: list[str]
    first_visit: float | str | None  # as in `Schema`
    regrouping: Regrouping | None = None  # with which the table must be prepared again


def review_table(
    schema: Schema,
    rows: Rows,
    target: np.ndarray,
    unused: Mapping[str, Values],
    optional: Collection[str],
    written_late: Collection[str],
) -> Review:
    """Run every check on the coded rows, and say how the features may be used.

    `target` is in the user's units. `unused` are the table's other columns, which may explain a fault. Only a
    feature that is `optional` is left out. `written_late` are facts that came after the first visit.
    """
    description, sampler = schema.description, Sampler(schema, rows, target, unused)
    features = sorted({*(description.features or ())} - {description.treatment, description.time})
    codes = missing_codes(schema, rows, target, features)
    sample = sampler.spread_evenly().without_codes(codes.in_target, codes.by_feature)
    series = mixed_series(sample, sampler.with_repeated_times())
    trial = Trial.of(sample)
    first_visit = trial.first_visit if trial else None
    review = Review([*series.questions], {}, [*schema.baseline_features], first_visit)

    def check(findings_for: Callable[[list[str]], Iterable[Finding]]) -> None:
        """Run one rule on the features that no earlier rule has settled."""
        settled = {*review.misleading, *series.columns, *review.baseline_features}
        for finding in findings_for([name for name in features if name not in settled]):
            name = finding.column or ""
            if finding.kind == "note":
                review.misleading[name] = _with_outcome(finding, name in optional)
            elif name in optional:
                review.findings.append(finding)
                review.baseline_features.extend([name] * (finding.code == BASELINE_VALUE))

    check(partial(counters, sample, rows))
    check(partial(leaks, series.one_kind))
    check(partial(future_values, series.one_kind))
    groups = regrouping(sample, trial, excluded={*review.misleading, *({*features} - {*optional})})
    if groups and groups.finding.kind == "question":
        review.findings.append(groups.finding)
        groups = None
    if trial is not None:
        check(partial(arm_aliases, trial))
        check(partial(mediators, trial, optional, written_late))

    left_out = {*review.misleading} & {*optional}
    kept = [name for name in description.features or () if name not in left_out]
    findings = [_with_choice_to_leave_out(one, kept, review.baseline_features) for one in review.findings]
    findings += review.misleading.values()
    findings += [one for one in [*codes.findings, *stray_dates(schema, rows)] if one.column not in left_out]
    # Another test's values would all look stray, and so would a rare level or a long tail of counts.
    if not series.questions and description.family == "gaussian":
        findings += stray_targets(schema, rows, np.where(np.isin(target, codes.in_target), np.nan, target))
    return review._replace(findings=findings, regrouping=groups)


def _with_outcome(reason: Finding, is_left_out: bool) -> Finding:
    if not is_left_out:
        return replace(reason, template=f"{reason.template} Leave it out of features.", remedy="features")
    outcome = "It is not used as a feature; list it in features to use it all the same."
    return replace(reason, kind="repaired", template=f"{reason.template} {outcome}", remedy="features")


def _with_choice_to_leave_out(doubt: Finding, features: list[str], baselines: list[str]) -> Finding:
    if doubt.remedy != "features":
        return doubt
    fields = {"features": features, **({"baseline_features": baselines} if baselines else {})}
    others = {field: [name for name in names if name != doubt.column] for field, names in fields.items()}
    return replace(doubt, choices=(Choice("No, leave it out", others), *doubt.choices))
