"""Every check of a coded training table, in the order in which one can explain another away."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Choice, Finding, RowNames
from gbmixed_core.tables.history import History
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import Values, take

from .arm_aliases import arm_aliases
from .counters import counters
from .endings import endings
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
    schemas: Sequence[Schema],
    history: History,
    recorded: np.ndarray,
    unused: Mapping[str, Values],
    optional: Collection[str],
    written_late: Collection[str],
) -> Review:
    """Run every check on the coded rows, and say how the features may be used.

    `recorded` is (outcomes, n), in the user's units. `unused` are the table's other columns, which may
    explain a fault. Only a feature that is `optional` is left out. `written_late` are facts that came after
    the first visit. The table's design is read from the target's rows, and a marker adds only what concerns
    itself.
    """
    schema, reviews = schemas[0], list[Review]()
    of_event = {
        one.column or "": _with_outcome(one, one.column in optional) for one in endings(schema, history)
    }
    for each, values in zip(schemas, recorded, strict=True):
        measured, rows, others = history.measured(each), history.rows, unused
        if len(measured) < len(rows):
            rows, others = (
                rows.take(measured),
                {name: take(cells, measured) for name, cells in unused.items()},
            )
        misleading = reviews[-1].misleading if reviews else of_event
        review = _review(
            each, rows, values[measured], others, optional, written_late, misleading, each is schema
        )
        located = [one.located(RowNames(positions=measured)) for one in review.findings]
        reviews.append(review._replace(findings=located))
    findings = list(reviews[0].findings)
    for marker, review in zip(schemas[1:], reviews[1:], strict=True):
        known = {(one.code, one.column) for one in findings}
        findings += [
            one.of_marker(marker.target) for one in review.findings if (one.code, one.column) not in known
        ]
    return reviews[0]._replace(findings=findings, misleading=reviews[-1].misleading)


def _review(
    schema: Schema,
    rows: Rows,
    target: np.ndarray,
    unused: Mapping[str, Values],
    optional: Collection[str],
    written_late: Collection[str],
    misleading: Mapping[str, Finding],
    is_target: bool,
) -> Review:
    """Of one outcome's rows, given the features that are already known to be `misleading`."""
    description, sampler = schema.description, Sampler(schema, rows, target, unused)
    features = sorted({*(description.features or ())} - {description.treatment, description.time})
    codes = missing_codes(schema, rows, target, features)
    sample = sampler.spread_evenly().without_codes(codes.in_target, codes.by_feature)
    series = mixed_series(sample, sampler.with_repeated_times())
    trial = Trial.of(sample) if is_target else None
    first_visit = trial.first_visit if trial else None
    review = Review([*series.questions] * is_target, {**misleading}, [*schema.baseline_features], first_visit)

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
    excluded = {*review.misleading, *({*features} - {*optional})}
    groups = regrouping(sample, trial, excluded) if is_target else None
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
