"""How well versions foretold the events of a cohort, from each of its visits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbmixed_core.events.hazard import increments
from gbmixed_core.events.learning.design import two_digits
from gbmixed_core.events.learning.landmarks import Landmarks, Timelines, thinned
from gbmixed_core.events.scores import calibration, censoring_weights, risk_scores
from gbmixed_core.model import Model
from gbmixed_core.tables import CENSORED, History, ends_of

_STILL_FOLLOWED = 0.2  # the least share of the landmarks that are followed for as long as the horizon


def scores_of_risks(
    versions: Sequence[tuple[Model, History]], is_new: np.ndarray, horizon: float | None
) -> list[dict[str, Any]]:
    """Each version codes the same rows, of which those that are not new were known to training.

    By default the horizon is the last version's usual one, or as much of it as the follow-up can tell.
    """
    timelines = [Timelines(list(model.outcomes.values()), history) for model, history in versions]
    landmarks, last = _landmarks(timelines[0], is_new), versions[-1][0].event
    if last is None or not len(landmarks.time):
        return [{}] * len(versions)
    *_, followed_for, status, weights = landmarks
    if horizon is None:
        followed = two_digits(np.quantile(followed_for, 1 - _STILL_FOLLOWED)).item()
        horizon = min(last.predictors.horizon, followed, float(followed_for.max()))
    has_event = status > CENSORED
    happened = has_event & (followed_for <= horizon)
    known = censoring_weights(followed_for, has_event, horizon, weights)
    about = {"horizon": horizon, "n_events": len(np.unique(landmarks.cluster[happened]))}
    if not (followed_for >= horizon).any():
        return [about] * len(versions)

    def scores(model: Model, own: Timelines) -> dict[str, Any]:
        event = model.event
        assert event is not None
        z = event.predictors(own.standings(landmarks, event.predictors.horizon), landmarks.time)
        added = increments(event.observed.cuts, event.observed.log_rates(z), np.array([horizon]))
        risks = -np.expm1(-added.sum(axis=(0, 1)))
        bins = calibration(risks, followed_for, has_event, horizon, weights)
        return about | risk_scores(risks, happened, known) | {"calibration": bins}

    return [scores(model, own) for (model, _), own in zip(versions, timelines, strict=True)]


def _landmarks(timelines: Timelines, is_new: np.ndarray) -> Landmarks:
    """At the end of what training knew of a cluster, and at each later visit."""
    history, known_until = timelines.history, np.full(len(timelines.entry), -np.inf)
    cluster_of_row = timelines.cluster[np.argsort(timelines.order)]
    if len(trained := np.flatnonzero(~is_new)):
        known = history.take(trained)
        known_until[cluster_of_row[trained]] = ends_of(timelines.schema, known).time[known.rows.codes]
    is_later = history.is_visit[timelines.order] & (timelines.time > known_until[timelines.cluster])
    was_known = np.flatnonzero(known_until > -np.inf)
    cluster, time = np.unique(
        [
            np.append(timelines.cluster[is_later], was_known),
            np.append(timelines.time[is_later], known_until[was_known]),
        ],
        axis=1,
    )
    landmarks = timelines.at(cluster.astype(np.intp), time)
    return thinned(landmarks) if len(landmarks.time) else landmarks
