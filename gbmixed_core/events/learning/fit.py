"""The event's fit, from the outcomes' models and the histories that they were fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import CENSORED, History

from ..contributions import contributions
from ..fitted import EventModel
from ..hazard import Hazard
from ..predictors import Predictors
from .arms import fit_arms
from .design import cuts_of, fit_predictors, round_horizons, two_digits
from .landmarks import Timelines, at_entry, drawn_landmarks, thinned
from .regression import Pieces, fit_posterior
from .terms import TermList
from .validation import by_horizon, cross_validated

_NEARLY_ALL = 0.9
_LANDMARKS_EXPLAINED = 1_000


def fit_event(
    outcomes: Sequence[MixedModel], history: History
) -> tuple[EventModel, dict[str, Any], list[Finding]]:
    """The model, its validation, and what it found in the follow-up."""
    timelines, schema = Timelines(outcomes, history), outcomes[0].schema
    landmarks, n_causes = drawn_landmarks(timelines), len(schema.causes)
    horizon, cuts = (
        two_digits(np.median(landmarks.followed_for[landmarks.status > CENSORED])).item(),
        cuts_of(landmarks),
    )
    standings = timelines.standings(landmarks, horizon)
    predictors = fit_predictors(outcomes, horizon, landmarks, standings)
    pieces = Pieces.of(landmarks, predictors(standings, landmarks.time), cuts, n_causes)

    def with_covariates() -> TermList:
        return TermList(predictors, cuts, n_causes).with_covariates(predictors.covariate_places)

    terms = with_covariates().with_clock().with_markers().with_bends(predictors.bend_places).terms
    posterior = fit_posterior(terms, pieces)
    held_out = cross_validated(terms, pieces, posterior, landmarks, may_boost=True)
    observed = posterior.hazard(terms, cuts)._replace(trees=held_out.trees)

    simple = with_covariates().with_last_values().terms
    last_values = cross_validated(simple, pieces, fit_posterior(simple, pieces), landmarks, may_boost=False)
    counts = np.bincount(timelines.status.astype(np.intp), minlength=n_causes + 1)[1:].tolist()
    validation = {
        "n_events": dict(zip(schema.causes, counts, strict=True)),
        "usual_horizon": horizon,
        "has_trees": bool(observed.trees),
        "by_horizon": by_horizon(
            landmarks, cuts, round_horizons(schema, landmarks.followed_for), held_out, last_values
        ),
    }

    bends = predictors.bend_places
    of_new = with_covariates().with_clock(["time"]).with_bends(bends[predictors.sources[bends] >= 0]).terms
    entries = thinned(at_entry(timelines))
    unmeasured = timelines.standings(entries._replace(n_rows=0 * entries.n_rows), horizon)
    new = fit_posterior(
        of_new, Pieces.of(entries, predictors(unmeasured, entries.time), cuts, n_causes)
    ).hazard(of_new, cuts)

    of_arms, by_arm = fit_arms(timelines, predictors, cuts) or (None, None)
    report = {"importance": _importance(predictors, outcomes, observed, pieces.z), "by_arm": by_arm}
    model = EventModel(predictors, observed, new, of_arms, _usual_entry(timelines.entry), report)
    return model, validation, timelines.findings


def _usual_entry(entries: np.ndarray) -> float | None:
    usual = float(np.median(entries))
    return usual if np.mean(entries == usual) >= _NEARLY_ALL else None


def _importance(
    predictors: Predictors, outcomes: Sequence[MixedModel], hazard: Hazard, z: np.ndarray
) -> dict[str, list[Any]]:
    """Each column's share of the landmarks at which it moves the risk most, and of the variance."""
    z = np.ascontiguousarray(z[:, :: 1 + z.shape[1] // _LANDMARKS_EXPLAINED])
    schemas, horizons = [outcome.schema for outcome in outcomes], np.full(z.shape[1], predictors.horizon)
    by_name = contributions(predictors, schemas, hazard, z, horizons)
    parts = np.array([values - values.mean() for values in by_name.values()])
    frequency, gain = (
        np.bincount(np.abs(parts).argmax(axis=0), minlength=len(parts)) / z.shape[1],
        parts.var(axis=1),
    )
    order = np.argsort(-gain, kind="stable")
    return {
        "feature": np.array(list(by_name))[order].tolist(),
        "frequency": frequency[order].tolist(),
        "gain": (gain / max(gain.sum(), np.finfo(float).tiny))[order].tolist(),
    }
