"""Whether a retrain is clearly worse than the active version, on visits that neither trained on.

For the visits that came after its training, the active version answers itself. The retrain has learned from
those, so each is answered by the fold that held its cluster out. If they are too few to judge by, and the
retrain is fitted in another way, the active version's way is fitted again and answers the rest out of fold.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import GBMixedError
from gbmixed_core.forecasting.scores import Scores, scores_of
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.mixed.inference import GroupMessages, Origins, prediction_from
from gbmixed_core.mixed.problem import Params
from gbmixed_core.model import Model, ModelFit
from gbmixed_core.tables import FEWEST_CLUSTERS, History, Rows, Target, whole_histories
from gbmixed_core.training import FoldModel, fit_outcome

from .backtests import Sequences, forecast_of_visits
from .difference import mean_difference

# A fold's model has seen only four fifths of the clusters, and is not averaged with the others. So a retrain
# is clearly worse only if the whole interval of its excess loss lies above this share.
_TOLERANCE, _LEVEL = 0.05, 0.95
_ENOUGH_VISITS, _ENOUGH_CLUSTERS, _MOST_VISITS = 100, 20, 20_000
_N_FOLDS = 5
_ANSWERS = {
    "forecasts": "forecasts",
    "predictions": "predictions",
    "new_clusters": "predictions for new clusters",
}


class _Side(NamedTuple):
    """One version of an outcome, with the history as it codes it."""

    model: MixedModel
    rows: Rows
    target: Target

    def fitted_to(self, rows: np.ndarray) -> tuple[MixedModel, Sequence[FoldModel]]:
        params = replace(Params(**self.model.report.params), tune=False)
        return fit_outcome(self.model.schema, self.rows.take(rows), self.target.take(rows), params)

    def are_of(self, clusters: Sequence[str]) -> np.ndarray:
        wanted = set(clusters)
        return np.array([name in wanted for name in self.rows.names])[self.rows.codes]


def compare_retrain(
    retrain: ModelFit, history: History, active: Model, as_active_codes: History, is_live: np.ndarray
) -> dict[str, Any]:
    """The `scores` of both, and as `reason` why the retrain is clearly worse, if it is.

    The histories have the same rows, of which the active version did not train on those that are live.
    """
    scores, reasons = [], []
    for name, outcome in retrain.model.outcomes.items():
        new = _Side(outcome, *history.of(outcome.schema))
        rows, target = as_active_codes.of(schema := active.outcomes[name].schema)
        old = _Side(active.outcomes[name], whole_histories(schema, rows), target)
        with suppress(GBMixedError):  # too few clusters are left for a fit that holds some out
            for one in _compared(new, retrain.folds[name], old, is_live[history.measured(outcome.schema)]):
                scores.append({"marker": name, **one})
                if one["lower"] > _TOLERANCE:
                    reasons.append(
                        f"Its {_ANSWERS[one['answers']]} of {name!r} score {one['estimate']:.0%} worse "
                        f"({one['lower']:.0%} to {one['upper']:.0%}) on {one['n']:,} visits."
                    )
    return {"scores": scores, "reason": " ".join(reasons) or None}


def _compared(
    new: _Side, folds: Sequence[FoldModel], old: _Side, is_live: np.ndarray
) -> Iterator[dict[str, Any]]:
    codes = new.rows.codes
    is_compared = is_live | (not _are_enough(codes[is_live]) and _recipe(new.model) != _recipe(old.model))
    if len(np.unique(codes[is_compared])) < FEWEST_CLUSTERS:
        return
    folds = folds or _own_folds(new, is_compared)
    is_compared &= new.are_of([cluster for fold in folds for cluster in fold.held_out])
    is_compared &= (np.cumsum(is_compared) - 1) % math.ceil(max(is_compared.sum(), 1) / _MOST_VISITS) == 0

    of_new = _losses(new, folds, is_compared)
    of_old = _losses(old, [FoldModel(old.rows.clusters, old.model)], is_compared & is_live)
    # It has met the other clusters, so to the active version only these are new.
    of_old["new_clusters"][np.isin(codes, codes[~is_live])] = np.nan
    if (is_trained := is_compared & ~is_live).any():
        has_folds = old.model.report.validation is not None
        again = old.fitted_to(np.arange(len(codes)))[1] if has_folds else _own_folds(old, is_compared)
        refitted = _losses(old, again, is_trained)
        of_old = {answers: np.fmin(losses, refitted[answers]) for answers, losses in of_old.items()}

    for answers in [*_ANSWERS][new.model.schema.time is None :]:  # without a time there are no forecasts
        rows = np.flatnonzero(~np.isnan(of_new[answers] + of_old[answers]))
        own, other = of_new[answers][rows], of_old[answers][rows]
        if len(np.unique(codes[rows])) >= FEWEST_CLUSTERS and other.any():
            means = {"loss": float(own.mean()), "active_loss": float(other.mean())}
            excess = mean_difference((own - other) / other.mean(), codes[rows], _LEVEL)
            yield {"answers": answers, "n": len(rows), **means, **excess}


def _recipe(model: MixedModel) -> tuple[Any, ...]:
    """All that decides how a version is fitted."""
    params = {name: value for name, value in model.report.params.items() if name != "n_jobs"}
    return params, replace(model.schema.description, confirmed=None)


def _own_folds(side: _Side, is_compared: np.ndarray) -> list[FoldModel]:
    """For a fit that held nothing out: others, each without at most half of the compared, until enough."""
    compared, folds = sorted(side.rows.take(np.flatnonzero(is_compared)).clusters), []
    n_folds = max(math.ceil(_N_FOLDS * len(compared) / len(side.rows.names)), 2)
    is_answered = np.zeros(len(side.rows), bool)
    for held_out in (compared[first::n_folds] for first in range(n_folds)):
        folds.append(FoldModel(held_out, side.fitted_to(np.flatnonzero(~side.are_of(held_out)))[0]))
        is_answered |= is_compared & side.are_of(held_out)
        if _are_enough(side.rows.codes[is_answered]):
            break
    return folds


def _are_enough(clusters_of_visits: np.ndarray) -> bool:
    return (
        len(clusters_of_visits) >= _ENOUGH_VISITS and len(np.unique(clusters_of_visits)) >= _ENOUGH_CLUSTERS
    )


def _losses(side: _Side, folds: Sequence[FoldModel], is_wanted: np.ndarray) -> dict[str, np.ndarray]:
    """For each kind of answer, each wanted visit's loss under the fold that held it out, or else NaN."""
    losses = {answers: np.full(len(side.rows), np.nan) for answers in _ANSWERS}
    for held_out, model in folds:
        if not len(visits := np.flatnonzero(is_wanted & side.are_of(held_out))):
            continue
        sequences = Sequences(model, side.rows, side.target, GroupMessages.empty(model))
        losses["new_clusters"][visits] = sequences.scored(visits, _loss, as_new=True)["predictions"]
        if len(visits := visits[sequences.n_earlier[visits] > 0]):
            for answers, own in sequences.scored(visits, _loss).items():
                losses[answers][visits] = own
    return losses


def _loss(model: MixedModel, origins: Origins, x: np.ndarray, target: Target) -> Scores:
    """The CRPS on the modelled scale or, for a Gaussian forecast, the interval score that approximates it."""
    forecast, _ = forecast_of_visits(model, origins, x)
    scores = scores_of(model, forecast, target, [COVERAGE_LEVEL])
    predicted = prediction_from(model, x, origins).distribution.scores(target, COVERAGE_LEVEL)
    return {
        "forecasts": scores["crps" if "crps" in scores else "interval_score"],
        "predictions": predicted.crps,
    }
