"""What the landmarks settle before any regression: the pieces of the horizon, and the predictors."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import CENSORED, Schema
from gbmixed_core.tables.privacy import round_step

from ..predictors import IS_MISSING, NUMBER, OF_CLOCK, OF_MARKER, Predictors, bends
from ..standings import Standings
from .landmarks import Landmarks

_EVENTS_PER_PIECE, _FEWEST_PIECES, _MOST_PIECES = 12, 3, 10
_N_KNOTS, _MOST_COVARIATES = 11, 40
_MOST_HORIZONS, _DAYS_IN_YEAR = 7, 365.25
_SKEWED = 1.0
_FARTHEST = 6.0  # in SDs
_VALUES_FOR_BENDS = 5


def two_digits(values: np.ndarray | float) -> np.ndarray:
    """Rounded, so that no stored time is one cluster's own."""
    return np.array([float(f"{value:.2g}") for value in np.atleast_1d(values).tolist()])


def cuts_of(landmarks: Landmarks) -> np.ndarray:
    """Pieces with about equally many events. The first and the last are halved."""
    has_event = landmarks.status > CENSORED
    n_pieces = np.clip(
        len(np.unique(landmarks.cluster[has_event])) // _EVENTS_PER_PIECE, _FEWEST_PIECES, _MOST_PIECES
    )
    shares = np.array([0.5, *range(1, n_pieces), n_pieces - 0.5]) / n_pieces
    inner = np.quantile(landmarks.followed_for[has_event], shares)
    return np.unique([0.0, *two_digits(inner), *two_digits(landmarks.followed_for.max())])


def fit_predictors(
    outcomes: Sequence[MixedModel], horizon: float, landmarks: Landmarks, standings: Standings
) -> Predictors:
    schema = outcomes[0].schema
    columns, levels = _covariates(schema, landmarks, standings.covariates)
    of_columns = [_floor_and_shift(standings.covariates[column], 0.0) for column in columns]
    of_outcomes = [
        _floor_and_shift(
            latest, -model.scaling.centre / model.scaling.scale if model.is_never_negative else np.nan
        )
        for model, latest in zip(outcomes, standings.markers.latest, strict=True)
    ]
    none = np.zeros(0)
    made = Predictors(
        horizon,
        _knots(landmarks),
        columns,
        levels,
        np.array([*of_columns, *of_outcomes]).T,
        none,
        none,
        none,
        none,
        none,
    )
    raw = np.ma.masked_invalid(made.raw(standings, landmarks.time))
    centres, scales = raw.mean(axis=1).filled(0.0), raw.std(axis=1).filled(0.0)
    is_indicator = ((raw == 0) | (raw == 1)).all(axis=1).filled(True)
    is_constant = scales <= 1e-9 * np.abs(centres)
    scales[is_indicator | is_constant] = 1.0
    for kind in ("change", "latest", "mean"):  # in the level's units, so that they can share its coefficient
        scales[made.places(kind) - 1] = scales[made.places("level") - 1]
    ends = (np.array([raw.min(axis=1).filled(0.0), raw.max(axis=1).filled(0.0)]) - centres) / scales
    limits = np.array([np.floor(2 * ends[0]), np.ceil(2 * ends[1])]).clip(-2 * _FARTHEST, 2 * _FARTHEST) / 2
    limits[:, is_constant] = 0.0
    if np.ptp(standings.entry) == 0:  # the time is then the time since entry, which has its hats
        limits[:, OF_CLOCK.index("time")] = 0.0
    is_number = np.array(
        [len(np.unique(values)) >= _VALUES_FOR_BENDS for values in standings.covariates[columns]], bool
    )
    of_markers = np.repeat([kind == "level" for kind in OF_MARKER], len(outcomes))
    of_clock = [kind in ("time", "since_visit") for kind in OF_CLOCK]
    has_bends = np.concatenate([of_clock, is_number & (levels == NUMBER), of_markers])
    made = made._replace(centres=centres, scales=scales, limits=limits, has_bends=has_bends)
    return made._replace(bend_centres=bends(made.standardised(raw.data)[has_bends]).mean(axis=1))


def _knots(landmarks: Landmarks) -> np.ndarray:
    """Of the time since entry: its quantiles at the events."""
    at_events = (landmarks.since_entry + landmarks.followed_for)[landmarks.status > CENSORED]
    once_each = at_events[np.unique(landmarks.cluster[landmarks.status > CENSORED], return_index=True)[1]]
    return np.unique([0.0, *two_digits(np.quantile(once_each, np.arange(1, _N_KNOTS) / (_N_KNOTS - 0.5)))])


def _floor_and_shift(values: np.ndarray, floor: float) -> tuple[float, float]:
    """For values that never pass the floor and have a long upper tail, as many laboratory values do."""
    above = values[~np.isnan(values)] - floor
    if not (len(np.unique(above)) >= _VALUES_FOR_BENDS and above.min() >= 0):
        return np.nan, np.nan
    shift = two_digits(np.quantile(above[above > 0], 0.1)).item()
    skew, of_logs = (
        np.mean((each - each.mean()) ** 3) / each.std() ** 3 for each in (above, np.log(above + shift))
    )
    return (floor, shift) if skew > max(_SKEWED, 2 * abs(of_logs)) else (np.nan, np.nan)


def _covariates(schema: Schema, landmarks: Landmarks, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `columns` and `levels` of `Predictors`. Of too many, those that go most with the event."""
    has_event = landmarks.weights * (landmarks.status > CENSORED)
    at_risk = landmarks.weights * landmarks.followed_for
    residuals, scores = has_event - at_risk * has_event.sum() / at_risk.sum(), {}
    for position in sorted({*schema.features.tolist()} - {schema.time, schema.treatment}):
        is_missing, n_levels = np.isnan(x[position]), int(schema.n_levels[position])
        known = x[position, ~is_missing]
        for level in [*(range(n_levels == 2, n_levels) or [NUMBER]), IS_MISSING]:
            values = 1.0 * (
                is_missing if level == IS_MISSING else known if level == NUMBER else known == level
            )
            if len(values) and np.ptp(values) > 0:
                of_rows = residuals if level == IS_MISSING else residuals[~is_missing]
                scores[position, level] = abs((values - values.mean()) @ of_rows) / values.std()
    scores |= {(schema.treatment or 0, arm): np.inf for arm in range(len(schema.arms))}
    chosen = sorted(sorted(scores, key=lambda each: -scores[each])[: _MOST_COVARIATES + len(schema.arms)])
    columns, levels_of_columns = np.array(chosen, np.int64).reshape(-1, 2).T
    return columns, levels_of_columns


def round_horizons(schema: Schema, followed_for: np.ndarray) -> list[float]:
    """A few, which a fifth or more were followed for. With dates they are whole years, if they can be."""
    far = float(np.quantile(followed_for, 0.8))
    unit = _DAYS_IN_YEAR if schema.ending[0].kind == "date" and far > 3 * _DAYS_IN_YEAR else 1.0
    step = max(round_step(far / unit, _MOST_HORIZONS), float(unit > 1))
    horizons = step * np.arange(1, int(far / unit / step + 1e-9) + 1)
    return [float(round(each * unit) if unit > 1 else f"{each:.12g}") for each in horizons]
