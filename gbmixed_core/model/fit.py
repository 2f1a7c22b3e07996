"""The fit of a whole model: each outcome in turn, and then the event, which reads them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.events import fit_event
from gbmixed_core.findings import repaired
from gbmixed_core.mixed.inference import doubtful_visits, impossible_visits
from gbmixed_core.mixed.problem import Params, ProgressCallback
from gbmixed_core.tables import History, Table, TrainingSet, are_many
from gbmixed_core.training import FoldModel, fit_outcome, one_blas_thread

from .model import Model


class ModelFit(NamedTuple):
    model: Model
    folds: Mapping[str, Sequence[FoldModel]]  # by outcome


def fit_model(training: TrainingSet, params: Params, on_progress: ProgressCallback | None = None) -> ModelFit:
    """The target's report also has the table's and the markers' findings, and the event's validation."""
    history, n_parts = training.history, len(training.schemas) + bool(training.schema.ending)

    def progress_of(part: int, prefix: str) -> ProgressCallback | None:
        return on_progress and (lambda share, stage: on_progress((part + share) / n_parts, prefix + stage))

    fits = [
        fit_outcome(schema, *history.of(schema), params, progress_of(k, f"{schema.target}: " * (k > 0)))
        for k, schema in enumerate(training.schemas)
    ]
    target, *markers = outcomes = [fit.model for fit in fits]
    findings = [*(one.for_keeping() for one in training.findings), *target.report.findings]
    for marker in markers:
        # What the target's findings or the marker's own effects say is not repeated.
        known = {one.detail for one in (*target.report.findings, *marker.report.caveats["effects"])}
        findings += [
            one.of_marker(marker.schema.target) for one in marker.report.findings if one.detail not in known
        ]
    event, validation = None, target.report.validation
    if training.schema.ending:
        if on_progress:
            on_progress(len(outcomes) / n_parts, "event")
        with one_blas_thread():
            event, of_event, of_follow_up = fit_event(outcomes, history)
        findings += of_follow_up
        validation = validation and validation | {"event": of_event}
    target = replace(target, report=replace(target.report, findings=findings, validation=validation))
    model = Model.of(target, *markers, last_observation=len(history.rows), event=event)
    return ModelFit(model, {fit.model.schema.target: fit.folds for fit in fits})


def without_slips(table: Table, earlier: Model, history: History) -> Table:
    """A table to retrain on, without the values that an `earlier` fit doubts. It coded it as `history`.

    If many clusters have doubtful values they are no slips, and the fit must learn from them. An impossible
    visit is left out however many there are, as when a client sends its times in milliseconds.
    """
    has_slip, is_kept, blanked = np.zeros(table.n_rows, bool), np.zeros(table.n_rows, bool), {}
    for name, outcome in earlier.outcomes.items():
        measured, (rows, target) = history.measured(outcome.schema), history.of(outcome.schema)
        is_doubtful, is_impossible = (
            doubtful_visits(outcome, rows.x, target.values),
            impossible_visits(outcome, rows, target),
        )
        is_slip = is_impossible if are_many(rows.codes[is_doubtful & ~is_impossible]) else is_doubtful
        has_slip[measured[is_slip]] = is_kept[measured[~is_slip]] = True
        blanked[name] = np.array(table[name])
        blanked[name][measured[is_slip]] = np.nan
    if not has_slip.any():
        return table
    words = (
        "The fit left out {n} of the visits, which lie far from all of training (first: {first}). Check "
        "them, and withdraw any slip."
    )
    first = table.row_names(int(has_slip.argmax()))
    finding = repaired("slips_left_out", words, n=f"{has_slip.sum():,}", first=first)
    is_kept |= history.ends is not None and ~np.isnan(history.ends[0])
    return replace(table.with_values(blanked).take(np.flatnonzero(is_kept)), findings=[finding])
