"""From the mixed model's linear predictor to one that fits its out-of-fold errors.

A `Calibration` gives each row some adjustments, each linear in that row's predictors. A continuous target has
one, which widens its interval. A level or a count has those named below.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import expit

from gbmixed_core.mixed.families import LinearPredictor, clipped, in_order
from gbmixed_core.mixed.fitted import MixedModel, as_treated

from .origins import USUAL_DISTANCE, MixedForecast, Origins, rows_of
from .predictors import predictors_when_new, scale_predictors, stage_of
from .summaries import ResponseStatistics

# The adjustments of a discrete family: of the linear predictor's mean, of the logs of its SD and of R; the
# log odds of an excess zero and of a repeat; and from FIRST_BEND on, polynomials in the rank of a cutpoint.
SHIFT, LOG_SPREAD, LOG_R, ZERO, REPEAT, FIRST_BEND = range(6)
MAX_LOG_FACTOR = 4.0  # by which the mixed model's SD may be scaled, up or down

_MOST_BENDS = 4
_MOST_ZERO_CHANCE = 0.995
_VALUES_TOLD_APART = 8  # the lowest levels or counts, each of which has its own chance of a repeat
_SHORTEST_HORIZON = 0.05  # in usual gaps

Named = dict[str, np.ndarray]  # groups of predictors, each (predictors, n)


class Calibrated(NamedTuple):
    latent: LinearPredictor
    gain: np.ndarray | float = 1.0  # how far its mean moves with f


def calibrated(
    model: MixedModel,
    latent: LinearPredictor,
    forecast: MixedForecast,
    x: np.ndarray,
    origins: Origins,
    is_later: np.ndarray,
) -> Calibrated:
    """Adjust `latent`, of which `forecast` is the standardised form. `is_later` marks the next visits."""
    forecaster, is_new = model.forecaster, origins.is_new
    of_history = is_later if model.family.adds_noise else ~is_new
    parts = [(forecaster.calibration_new, is_new), (forecaster.calibration_observed, of_history)]
    adjustments, gain = None, np.ones(len(is_new))
    for calibration, rows in parts:
        if calibration is None or not rows.any():
            continue
        history = None if rows is is_new else rows_of(origins.summaries.response, rows)
        named = calibration_predictors(model, rows_of(forecast, rows), x[:, rows], history, is_later[rows])
        adjustments = no_adjustments(model, len(rows)) if adjustments is None else adjustments
        predictors = clipped(np.concatenate(list(named.values())), *calibration.limits[..., None])
        adjustments[:, rows] = adjustments_from(calibration.coefficients, predictors)
        if "course" in named:  # which is the first predictor
            gain[rows] += calibration.coefficients[SHIFT, 0] * is_later[rows]
    if adjustments is None:
        return Calibrated(latent)
    if model.family.adds_noise:
        added_variance = np.expm1(2 * clipped(adjustments[0], 0.0, MAX_LOG_FACTOR)) * forecast.sd**2
        return Calibrated(model.family.widened(latent, model.scaling.scale * np.sqrt(added_variance)))
    latent = adjusted(latent, adjustments, repeatable(origins.summaries.response, is_later))
    if latent.repeat_chance is not None and model.follow_up is not None:
        # Beyond the longest backtest, the chance of no change goes on falling as it had.
        n_spans = np.fmax(forecast.horizons.elapsed / model.follow_up.longest, 1.0)
        latent = latent._replace(repeat_chance=latent.repeat_chance**n_spans)
    return Calibrated(latent, gain)


def repeatable(history: ResponseStatistics, is_later: np.ndarray) -> np.ndarray:
    """(n,): the latest value, or NaN where it cannot repeat. The mean of tied rows need not be whole."""
    latest = history.latest_value
    return np.where(is_later & (latest == np.floor(latest)), latest, np.nan)


def no_adjustments(model: MixedModel, n_rows: int) -> np.ndarray:
    """(adjustments, n) that leave the linear predictor as it is."""
    if model.family.adds_noise:
        return np.zeros((1, n_rows))
    n_cutpoints = len(model.schema.target_column.levels) - 1
    n_bends = min(n_cutpoints, _MOST_BENDS) if n_cutpoints > 1 and model.schema.arms else 0
    adjustments = np.zeros((FIRST_BEND + n_bends, n_rows))
    adjustments[[ZERO, REPEAT]] = -np.inf
    return adjustments


def adjustments_from(coefficients: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """(adjustments, n). Log odds that have no coefficient stand for a chance of 0."""
    adjustments = coefficients @ predictors
    for log_odds in (ZERO, REPEAT) if len(coefficients) > 1 else ():
        if not coefficients[log_odds].any():
            adjustments[log_odds] = -np.inf
    return adjustments


def adjusted(latent: LinearPredictor, adjustments: np.ndarray, latest: np.ndarray) -> LinearPredictor:
    """A discrete family's linear predictor after its adjustments. `latest` is NaN where nothing can repeat.

    Excess zeros leave the expected count as it was, so that f keeps its meaning.
    """
    spread, of_R = np.exp(clipped(adjustments[[LOG_SPREAD, LOG_R]], -MAX_LOG_FACTOR, MAX_LOG_FACTOR))
    latent = latent._replace(
        mean=latent.mean + adjustments[SHIFT], sd=spread * latent.sd, residual_sd=of_R * latent.residual_sd
    )
    if (zero_chance := _MOST_ZERO_CHANCE * expit(adjustments[ZERO])).any():
        latent = latent._replace(mean=latent.mean - np.log1p(-zero_chance), zero_chance=zero_chance)
    if (repeat_chance := expit(adjustments[REPEAT]) * ~np.isnan(latest)).any():
        latent = latent._replace(repeat_chance=repeat_chance, latest=np.where(repeat_chance > 0, latest, 0.0))
    if (bends := adjustments[FIRST_BEND:]).any() and latent.cutpoints is not None:
        ranks = np.linspace(-1, 1, latent.cutpoints.shape[1])
        cutpoints = latent.cutpoints + (legvander(ranks, len(bends) - 1) @ bends).T
        latent = latent._replace(cutpoints=in_order(cutpoints))
    return latent


def calibration_predictors(
    model: MixedModel,
    forecast: MixedForecast,
    x: np.ndarray,
    history: ResponseStatistics | None,
    is_later: np.ndarray,
) -> Named:
    """The predictors of rows that have this history, or of new clusters if it is None."""
    if model.family.adds_noise:
        if history is None:
            return {"scale": predictors_when_new(forecast, model.follow_up).scale}
        stage = stage_of(forecast, model.follow_up)
        return {"scale": scale_predictors(forecast, history, model.follow_up, stage)}

    schema, ones = model.schema, np.ones((1, len(is_later)))
    level = forecast.mean - schema.log_exposures(x)
    arms = np.zeros((0, len(is_later)))
    if schema.arms and schema.description.family == "ordinal":
        arms = 1.0 * (as_treated(schema, x)[schema.treatment] == np.arange(len(schema.arms))[:, None])
    shared = {"constant": ones, "arms": arms}
    if history is None:
        stage = stage_of(forecast, model.follow_up)[None]
        return shared | {"overall": ones, "spread": stage, "location": stage, "zeros": level[None]}
    zeros = np.array([level, history.zero_share, (history.zero_share == 1) * np.log1p(history.n_visits)])
    of_next = _next_visit_predictors(model, forecast, x, level, history)
    return {name: each * is_later for name, each in of_next.items()} | shared | {"zeros": zeros}


def _next_visit_predictors(
    model: MixedModel, forecast: MixedForecast, x: np.ndarray, level: np.ndarray, history: ResponseStatistics
) -> Named:
    own, distance, n = forecast.random_part, forecast.horizons.distance - USUAL_DISTANCE, history.n_visits
    change_in_f = level - own - (history.latest_y - history.latest_residual)
    to_latest, to_mean = history.latest_residual - own, history.mean_residual - own
    usual_gap = 1.0 if model.follow_up is None else model.follow_up.usual_gap
    horizon = np.log(np.maximum(forecast.horizons.elapsed / usual_gap, _SHORTEST_HORIZON))
    steadiness = np.log((history.n_repeats + 1) / (n - history.n_repeats))
    location = [
        # The latest visits may deserve more or less weight than the covariance gives them.
        own,
        to_latest,
        to_mean,
        history.recent_residual - own,
        history.latest_y,
        distance,
        distance * own,
        distance * to_latest,
        to_mean / n,
        # Those who are higher may follow the population's course more slowly, as if its steps were added.
        change_in_f * np.expm1(-history.latest_residual.clip(-1, 1)),
        _residual_without_zeros(model, x, history),
    ]
    return {
        "course": change_in_f[None],
        "overall": np.ones((1, len(n))),
        "location": np.array(location),
        "spread": np.array([distance, 1 / n, np.tanh(steadiness)]),
        "repeats": np.array([horizon, steadiness, np.tanh(np.abs(change_in_f))]),
        "values": 1.0 * (history.latest_value == np.arange(_VALUES_TOLD_APART)[:, None]),
        "final": 1.0 * np.isin(history.latest_value, model.forecaster.final_values)[None],
    }


def _residual_without_zeros(model: MixedModel, x: np.ndarray, history: ResponseStatistics) -> np.ndarray:
    """(n,): the mean residual of the counts above 0, as if one more had none. Excess zeros do not move it."""
    if model.schema.description.family != "count":
        return np.zeros(x.shape[1])
    of_zero = model.scaling.rough_predictor(model.schema, model.family, x, np.zeros(x.shape[1]))
    mean_f, n = history.mean_y - history.mean_residual, history.n_visits
    total = n * (history.mean_residual - history.zero_share * (of_zero - mean_f))
    return total / (n * (1 - history.zero_share) + 1)


def calibration_names(model: MixedModel) -> list[str]:
    """What validation added to the mixed model's distribution, as the report names it."""
    kept = filter(None, (model.forecaster.calibration_observed, model.forecaster.calibration_new))
    used = {
        min(k, FIRST_BEND) for each in kept for k in np.flatnonzero(each.coefficients.any(axis=1)).tolist()
    }
    if model.family.adds_noise:
        return ["spread"] if used else []
    names = {
        SHIFT: "shift",
        LOG_SPREAD: "spread",
        ZERO: "excess_zeros",
        REPEAT: "repeats",
        FIRST_BEND: "cutpoints_by_arm",
    }
    return [name for adjustment, name in names.items() if adjustment in used]
