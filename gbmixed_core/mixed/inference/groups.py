"""What all the histories together say about the groups' levels, and the table of their effects."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.likelihood import LevelPosterior, LevelPriors, Messages
from gbmixed_core.tables import Clusters, Rows, Schema, Target
from gbmixed_core.tables.values import natural_order

from .intervals import check_level
from .result import Result
from .states import CohortState, State, StateTable
from .summaries import Summaries

# A change to a level moves the Gaussian approximations of its other clusters. They are made again if they
# have no more rows than this. Where there are more, one change moves the level too little to matter.
_MOST_LINKED_ROWS = 2_000


@dataclass(frozen=True)
class GroupMessages:
    """The messages of all of a model's clusters, from which the posterior of the groups' levels follows.

    It is immutable, and empty if the model has no groups. Messages are kept apart and never subtracted from a
    total, so an erased cluster leaves no trace.
    """

    model: MixedModel
    messages: Messages
    numbers: np.ndarray  # (c,): a number for each message, in rising order
    number_of: Mapping[str, int]  # that of each cluster's message, by its id
    latest_times: np.ndarray  # (c,): of each cluster's visits

    @classmethod
    def empty(cls, model: MixedModel) -> Self:
        return cls(model, Messages.none(model.scaling.n_effects), np.zeros(0, np.int64), {}, np.zeros(0))

    @classmethod
    def of_clusters(cls, model: MixedModel, clusters: Clusters) -> Self:
        """The messages of these clusters, without their states, and only as precise as validation needs."""
        if not model.schema.groups:
            return cls.empty(model)
        likelihood, values = model.likelihood_of(clusters)
        messages = likelihood.for_search(threads=1).messages(values)
        latest_times = model.schema.times(clusters.x)[clusters.starts[1:] - 1]
        return cls.empty(model)._followed_by(clusters.ids, [messages], [latest_times])

    @cached_property
    def levels(self) -> LevelPosterior | None:
        return self.model.level_posterior(self.messages)

    def states(self, of_clusters: Mapping[str, State]) -> CohortState:
        """These clusters' states together with the levels' posterior, which must have counted them."""
        return CohortState(of_clusters, self.levels)

    def updated(self, *fresh: Mapping[str, State], removed: Collection[str] = ()) -> Self:
        """A copy with the `fresh` states' messages in place of earlier ones, and without the `removed`."""
        if not self.model.schema.groups:
            return self
        tables = [StateTable.of(states, self.model) for states in fresh if states]
        ids = [cluster for table in tables for cluster in table.ids]
        is_kept = ~self._mask([*ids, *removed])
        kept = replace(
            self,
            messages=self.messages.select(is_kept),
            numbers=self.numbers[is_kept],
            latest_times=self.latest_times[is_kept],
        )
        messages = [table.posteriors.messages(self.model.scaling.n_effects) for table in tables]
        times = [Summaries.unpack(self.model, table.summaries).response.latest_time for table in tables]
        return kept._followed_by(ids, messages, times, removed)

    def _followed_by(
        self,
        ids: Sequence[str],
        messages: list[Messages],
        latest_times: list[np.ndarray],
        removed: Collection[str] = (),
    ) -> Self:
        """A copy with these clusters' messages appended, and the `removed` taken out of `number_of`."""
        numbers = self.numbers.max(initial=0) + 1 + np.arange(len(ids))
        number_of = dict(self.number_of)
        for cluster in removed:
            number_of.pop(cluster, None)
        number_of.update(zip(ids, numbers.tolist(), strict=True))
        return replace(
            self,
            messages=Messages.joined([self.messages, *messages]),
            numbers=np.concatenate([self.numbers, numbers]),
            number_of=number_of,
            latest_times=np.concatenate([self.latest_times, *latest_times]),
        )

    def priors_without(self, ids: Collection[str]) -> LevelPriors | None:
        """What all the other clusters say of each level: the prior for these clusters' Gaussian sites."""
        return self.levels.priors_without(self._mask(ids)) if self.levels and self.number_of else None

    def linked_to(
        self, ids: Collection[str], rows: Rows | None = None, target: Target | None = None
    ) -> list[str]:
        """The other clusters whose states to compute again when these change, or gain these visits."""
        levels, messages = self.levels, self.messages
        gains_censored = target is not None and target.censoring.any()
        if levels is None or not len(self.numbers) or not (messages.is_approximate.any() or gains_censored):
            return []
        is_changed, cluster = self._mask(ids), messages.member_cluster
        new_keys = np.zeros(0) if rows is None else rows.x[self.model.schema.group_positions]
        is_touched = np.isin(levels.keys, new_keys) | (levels.level_sums(is_changed[cluster]) > 0)
        may_move = messages.is_approximate & ~is_changed
        sizes = ~is_changed * np.bincount(cluster, messages.n_rows) / len(self.model.schema.groups)
        n_rows = may_move * sizes

        component = levels.cluster_components
        is_linked = np.isin(component, levels.blocks.component[is_touched])
        in_small_component = is_linked & (np.bincount(component, n_rows)[component] <= _MOST_LINKED_ROWS)
        # With its exact clusters too, a component needs no priors, so its states are those of a fresh load.
        is_solved_whole = is_linked & (np.bincount(component, sizes)[component] <= _MOST_LINKED_ROWS)
        # Of a large component, the levels that move most: those with the fewest rows.
        rows_at_level = levels.level_sums(n_rows[cluster])
        small_levels = np.flatnonzero(is_touched & (rows_at_level <= _MOST_LINKED_ROWS))
        small_levels = small_levels[np.argsort(rows_at_level[small_levels], kind="stable")]
        is_affordable = np.cumsum(rows_at_level[small_levels]) <= _MOST_LINKED_ROWS * len(ids)
        at_small_level = np.bincount(cluster, np.isin(levels.level, small_levels[is_affordable])) > 0
        return self._ids((is_solved_whole & ~is_changed) | (may_move & (in_small_component | at_small_level)))

    def kept_apart(
        self, x: np.ndarray, owner: np.ndarray, ids: Sequence[str]
    ) -> tuple[np.ndarray, LevelPriors | None]:
        """Recode the levels of rows that this has counted, to predict each without its own cluster's message.

        Row j is of the cluster ids[owner[j]]. Returns x with new keys, of which no two owners share one, and
        for each key what the other clusters say of its level.
        """
        if self.levels is None:
            return x, None
        keys = x[self.model.schema.group_positions]
        is_known = self.levels.knows(keys)
        n_levels, owners = len(self.levels.keys), np.broadcast_to(owner, keys.shape)[is_known]
        pairs = owners * n_levels + np.searchsorted(self.levels.keys, keys[is_known])
        distinct, pair = np.unique(pairs, return_inverse=True)
        pair_owner, level = np.divmod(distinct, n_levels)
        mean, sd = self.levels.priors_without_own(self._places(ids)[pair_owner], level)
        keys[is_known], changed = pair + 1, x.copy()
        changed[self.model.schema.group_positions] = keys
        return changed, LevelPriors(np.arange(len(distinct)) + 1.0, mean, sd)

    def clusters_at(self, keys: np.ndarray) -> list[str]:
        """One cluster for each of these levels. Their histories have the levels' names."""
        members = np.flatnonzero(np.isin(self.messages.keys, keys))
        firsts = members[np.unique(self.messages.keys[members], return_index=True)[1]]
        return self._ids(np.isin(np.arange(len(self.numbers)), self.messages.member_cluster[firsts]))

    def _places(self, ids: Collection[str]) -> np.ndarray:
        """The places among the messages of those of these clusters that have one."""
        numbers = [self.number_of[cluster] for cluster in ids if cluster in self.number_of]
        return np.searchsorted(self.numbers, numbers)

    def _mask(self, ids: Collection[str]) -> np.ndarray:
        mask = np.zeros(len(self.numbers), bool)
        mask[self._places(ids)] = True
        return mask

    def _ids(self, mask: np.ndarray) -> list[str]:
        wanted = set(self.numbers[mask].tolist())
        return [cluster for cluster, number in self.number_of.items() if number in wanted] if wanted else []


def level_effects(groups: GroupMessages, column: str, level: float) -> Result:
    """The effect of each level of a group that has a history, with its interval at this `level`.

    The column `group` holds keys, which `with_level_names` replaces.
    """
    factor = group_number(groups.model.schema, column)
    check_level(level)
    levels, scale = groups.levels, groups.model.scaling.scale
    assert levels is not None
    listed = (levels.factor == factor) & (levels.keys > 0)
    estimate, sd = scale * levels.mean[listed], scale * levels.sds_of(np.flatnonzero(listed))
    half_width = ndtri((1 + level) / 2) * sd
    columns = {
        "group": levels.keys[listed],
        "n_clusters": np.bincount(levels.level, minlength=len(listed))[listed],
        "n_observations": levels.level_sums(groups.messages.n_rows)[listed].astype(np.int64),
        "estimate": estimate,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
        "sd": sd,
    }
    return Result(columns)


def group_number(schema: Schema, column: str) -> int:
    """The place of this column among the model's groups. Any other column is an InputError."""
    if column in schema.groups:
        return schema.groups.index(column)
    advice = f" Its groups are {', '.join(map(repr, schema.groups))}." if schema.groups else " It has none."
    hint = did_you_mean(str(column), schema.groups) or advice
    raise InputError(f"{column!r} is not one of this model's groups.{hint}", "column")


def with_level_names(effects: Result, names: Mapping[float, str]) -> Result:
    """The table with names in place of keys, and sorted by them: S2 comes before S10."""
    named = [names[key] for key in effects.columns["group"].tolist()]
    order = sorted(range(len(named)), key=lambda k: (natural_order(named[k]), named[k]))
    columns = {name: values[order] for name, values in effects.columns.items()}
    return Result(columns | {"group": [named[k] for k in order]})
