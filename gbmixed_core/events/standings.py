"""A cluster's standing: all that its risk needs of its history, in a fixed number of figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.forecasting.mixed_model import mixed_forecast
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import GroupMessages, Origins, cluster_states
from gbmixed_core.tables import History, Rows, Schema, ends_of, whole_histories
from gbmixed_core.tables.facts import latest_values
from gbmixed_core.tables.moments import numbered


class Markers(NamedTuple):
    """Of each outcome, the target among them. Each is (outcomes, c), and on the outcome's standardised scale.

    The first four are the mixed model's, and free of noise. The others are NaN if it was never measured.
    """

    level: np.ndarray  # at the cluster's latest visit
    level_sd: np.ndarray
    ahead: np.ndarray  # the level that is forecast for one usual horizon later
    ahead_sd: np.ndarray
    latest: np.ndarray
    mean: np.ndarray
    recent_slope: np.ndarray
    volatility: np.ndarray  # how many SDs its values lie from what the cluster's others predict
    measured_at: np.ndarray


class Standings(NamedTuple):
    """The standings of c clusters, unpacked. Each array ends in c."""

    entry: np.ndarray  # the time of the first visit
    latest_visit: np.ndarray
    until: np.ndarray  # the time of the event, or else of the latest visit or contact
    status: np.ndarray
    covariates: np.ndarray  # (columns, c): each one's latest value
    markers: Markers

    @classmethod
    def unpack(cls, schema: Schema, packed: np.ndarray) -> Self:
        """Name the parts of a (figures, c) array, as `standings_of` packs it."""
        first = 4 + len(schema.columns)
        markers = packed[first:].reshape(len(Markers._fields), -1, packed.shape[1])
        return cls(packed[0], packed[1], packed[2], packed[3], packed[4:first], Markers(*markers))

    @property
    def is_new(self) -> np.ndarray:
        return np.isnan(self.markers.measured_at).all(axis=0)


def standings_of(outcomes: Sequence[MixedModel], horizon: float, history: History) -> np.ndarray:
    """(figures, c): the packed standing of each of the history's names, from its own rows alone."""
    schema = outcomes[0].schema
    history = history._replace(rows=_with_own_levels(schema, history.rows))
    rows = replace(whole_histories(schema, history.rows), is_filled=True)
    ends, history = ends_of(schema, history), history._replace(rows=rows)
    counts = history.is_visit | (np.bincount(rows.codes, history.is_visit) == 0)[rows.codes]
    order = _in_order_of_time(schema, rows, np.flatnonzero(counts))
    entry = rows.x[schema.time, order[np.diff(rows.codes[order], prepend=-1) > 0]]
    covariates = latest_values(rows, order)
    markers = [_marker(outcome, history, covariates, horizon) for outcome in outcomes]
    covariates[schema.group_positions] = np.nan
    head = entry, covariates[schema.time], *ends
    return np.vstack([*head, covariates, *np.transpose(markers, (1, 0, 2))])


def _with_own_levels(schema: Schema, rows: Rows) -> Rows:
    """With keys that no two clusters share, so that no standing rests on another cluster's visits."""
    if not schema.groups:
        return rows
    x, keys = rows.x.copy(), rows.x[schema.group_positions]
    own = numbered(np.tile(rows.codes, len(keys)), keys.ravel()).reshape(keys.shape) + 1.0
    x[schema.group_positions] = np.where(np.isnan(keys), np.nan, own)
    return replace(rows, x=x)


def _in_order_of_time(schema: Schema, rows: Rows, some: np.ndarray) -> np.ndarray:
    """Some rows by cluster and time. Ties go by their values, so the order of arrival leaves no trace."""
    tie_break = np.nansum(rows.x, axis=0)[some]
    return some[np.lexsort((tie_break, rows.x[schema.time, some], rows.codes[some]))]


def _marker(model: MixedModel, history: History, covariates: np.ndarray, horizon: float) -> Markers:
    """Each field is (c,). Where the outcome was never measured, its level is forecast from the covariates."""
    schema, names = model.schema, history.rows.names
    states = cluster_states(model, *history.of(schema))
    x = np.tile(covariates, 2)
    x[schema.time, len(names) :] += horizon
    asked = Rows(names, np.tile(np.arange(len(names)), 2), x)
    origins = Origins.of(model, asked, GroupMessages.empty(model).updated(states).states(states))
    stated = np.where(origins.is_new, x, np.nan)
    stated[schema.time] = x[schema.time]
    if schema.size_column is not None:
        stated[schema.size_column] = 1.0
    forecast = mixed_forecast(model, origins, stated)
    sd = np.sqrt(np.maximum(forecast.sd**2 - model.family.noise_sd(forecast.R) ** 2, 0.0))
    (level, ahead), (level_sd, ahead_sd) = forecast.mean.reshape(2, -1), sd.reshape(2, -1)
    seen = origins.summaries.response
    own = seen.latest_y, seen.mean_y, seen.recent_slope, seen.mean_abs_deletion_residual, seen.latest_time
    return Markers(level, level_sd, ahead, ahead_sd, *(figure[: len(names)] for figure in own))
