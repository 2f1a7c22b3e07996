"""One id over several series of measurements: different people, or different tests in one target column.

A column splits each cluster into parts. Two eyes, or two periods of a crossover, are parts too, and are
rightly one cluster: their targets are on one scale, and high or low together.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from gbmixed_core.findings import Finding, listed, note
from gbmixed_core.tables.moments import Anova, deviations, group_means, one_way_anova
from gbmixed_core.tables.privacy import are_many
from gbmixed_core.tables.values import Values, factorize, is_fraction, label, take

from .sample import Sample, are_whole, numbered, spreads

_HALF, _MOST, _NEARLY_ALL = 0.5, 0.8, 0.95
_MIN_SPLIT_CLUSTERS, _MIN_PARTS_TO_CORRELATE = 2, 20
_MIN_CLUSTERS_PER_LEVEL, _MIN_ROWS_PER_LEVEL = 1.5, 3  # on average
_MIN_VALUES_OF_TRAIT = 4  # a column with fewer, such as sex, agrees for many a pair of strangers
_OVERLAPPING = 0.3  # the share of clusters whose parts run at the same time
_OWN_SCALE, _FAR_APART = 0.5, 0.85  # the share of the target's variance that lies between the levels
_SD_RATIO, _MIN_ROWS_FOR_SD = 3.0, 20
_RELATED = 0.3  # the share of a part's own level that the cluster's other parts have too
_P_VALUE = 0.001
_LEVELS_NAMED, _LEVELS_OFFERED = 4, 200


def mixed_series(sample: Sample, unused: Mapping[str, Values], ignored: Collection[str]) -> list[Finding]:
    """Find a column that shows one id to cover several people, or the target to hold several tests.

    There is at most one finding: for the column that leaves the fewest rows at one time, with the fewest
    levels.
    """
    splits = [split for split in _splits(sample, unused, ignored) if split.is_plausible]
    for split in sorted(splits, key=lambda split: (split.n_repeats, split.is_numeric, len(split.labels))):
        if split.has_different_people:
            return [_shared_ids(split)]
        is_modelled = split.name in (sample.schema.description.treatment, *sample.schema.groups)
        if not is_modelled and split.has_different_tests:
            return [_stacked_tests(split)]
    return []


@dataclass(frozen=True)
class _Split:
    """The clusters as one column divides them. A "part" is the rows of one cluster at one of its levels."""

    sample: Sample
    name: str
    level: np.ndarray  # (n,) numbered from 0
    labels: list[str | None]  # of the levels

    @cached_property
    def part(self) -> np.ndarray:
        return numbered(self.sample.cluster, self.level)

    @cached_property
    def cluster_of_part(self) -> np.ndarray:
        return self.sample.cluster[np.unique(self.part, return_index=True)[1]]

    @cached_property
    def is_split(self) -> np.ndarray:
        """For each cluster, whether it has several parts."""
        return np.bincount(self.cluster_of_part) > 1

    @property
    def is_numeric(self) -> bool:
        """Whether the levels are all numbers, which say less in a warning than names do."""
        return all((name or "").lstrip("-").replace(".", "").isdigit() for name in self.labels)

    @property
    def _is_group(self) -> bool:
        """Whether the column is a group, whose levels should differ and often restart a numbering."""
        return self.name in self.sample.schema.groups

    @property
    def is_plausible(self) -> bool:
        """Whether it splits some clusters, by levels that recur in others, unlike patients' ids in a site."""
        is_shared = len(self.cluster_of_part) >= _MIN_CLUSTERS_PER_LEVEL * len(self.labels)
        return bool(is_shared and self.is_split.sum() >= _MIN_SPLIT_CLUSTERS)

    @cached_property
    def n_repeats(self) -> int:
        return _count_repeats(self.part, self.sample.time)

    @cached_property
    def explains_repeats(self) -> bool:
        """Whether clusters have several rows at one time, and parts hardly any."""
        before = _count_repeats(self.sample.cluster, self.sample.time)
        return before >= self.is_split.sum() and self.n_repeats <= (1 - _MOST) * before

    @property
    def has_different_people(self) -> bool:
        has_visits = np.bincount(self.part)[self.is_split[self.cluster_of_part]] > 1
        if has_visits.mean() < _HALF or (self.n_repeats and not self.explains_repeats):
            return False
        agree, disagree = self._traits_agree_and_disagree
        if agree or self._share_a_level:
            return False
        if disagree:  # people who were enrolled at different times need not overlap
            return self._run_together() or self._are_unrelated
        return self.explains_repeats and self._are_unrelated and (self._is_group or not self._have_own_scales)

    @property
    def has_different_tests(self) -> bool:
        # Tests are crossed with clusters: the usual one is done for most of them.
        clusters_with_level = np.bincount(self.level[np.unique(self.part, return_index=True)[1]])
        share_of_clusters = clusters_with_level[self.level].mean() / len(self.is_split)
        if self._is_at_every_visit():
            differ = self._have_own_scales or (self.explains_repeats and self._are_unrelated)
            return share_of_clusters >= _HALF and differ
        # With no two rows at one time, the column could be an ordinary covariate with a large effect.
        lie_far_apart = _share_between(self.sample.y, self.level) >= _FAR_APART
        is_scheduled = share_of_clusters >= (_MOST if lie_far_apart else _NEARLY_ALL) and self._run_together()
        return is_scheduled and self._have_own_scales and self._are_unrelated

    def _is_at_every_visit(self) -> bool:
        """Whether a visit has several levels, each in a set number of rows: one, or one for each posture."""
        if self.sample.time is None:
            return False
        visit = numbered(self.sample.cluster, self.sample.time)
        _, first_rows, n_rows = np.unique(numbered(visit, self.level), return_index=True, return_counts=True)
        if len(first_rows) - (visit.max() + 1) < (1 - _MOST) * len(first_rows):
            return False
        level = self.level[first_rows]
        n_alike = np.zeros((len(self.labels), n_rows.max() + 1), np.intp)
        np.add.at(n_alike, (level, n_rows), 1)
        # Tests that are done at nearly every visit may often be done twice.
        is_complete = np.mean(np.bincount(visit[first_rows]) > 1) >= _NEARLY_ALL
        return bool(n_alike.max(axis=1).sum() >= (_HALF if is_complete else _MOST) * len(first_rows))

    def _run_together(self) -> bool:
        """Whether the parts overlap in time. Those that follow one another are periods of one series."""
        time = self.sample.time
        if time is None:
            return True
        if self.n_repeats:
            return self.explains_repeats
        switches = (np.diff(self.part) != 0) & ~self.sample.is_first[1:]
        n_switches = np.bincount(self.sample.cluster[1:], switches, len(self.is_split))
        interleaved = n_switches >= np.bincount(self.cluster_of_part)
        return bool(interleaved[self.is_split].mean() >= _OVERLAPPING)

    @cached_property
    def _traits_agree_and_disagree(self) -> tuple[bool, bool]:
        """Whether a trait that is fixed in each part, such as age, agrees between parts; or disagrees."""
        sample, order = self.sample, np.argsort(self.part, kind="stable")
        first_rows = np.flatnonzero(np.diff(self.part[order], prepend=-1))
        has_visits = np.bincount(self.part) > 1
        agree = disagree = False
        for column, values in zip(sample.schema.columns, sample.x, strict=True):
            present = ~np.isnan(values)
            changes = spreads(values[order], first_rows)[has_visits] > 0
            if column.name == self.name or changes.mean() > 1 - _NEARLY_ALL:
                continue
            if len(np.unique(values[present])) < _MIN_VALUES_OF_TRAIT:
                continue
            if _share_between(values[present], self.level[present]) >= _OWN_SCALE:
                continue  # it describes the level, as a test's baseline or its normal range does
            spread = spreads(values, sample.first_rows)[self.is_split]
            agree |= bool(np.mean(spread == 0) >= _MOST)
            disagree |= bool(np.mean(spread > 0) >= _MOST)
        return agree, disagree

    @cached_property
    def _have_own_scales(self) -> bool:
        """Whether the target's mean or its spread differs greatly between the levels."""
        y, level = self.sample.y, self.level
        sds = np.sqrt(group_means(deviations(y, level) ** 2, level))[np.bincount(level) >= _MIN_ROWS_FOR_SD]
        spreads_differ = len(sds) > 1 and sds.max() > _SD_RATIO * sds.min()
        return bool(spreads_differ or _share_between(y, level) >= _OWN_SCALE)

    @cached_property
    def _analyses(self) -> tuple[Anova, Anova]:
        """Analyses of variance of the target's ranks: of rows within parts, and of parts within clusters.

        Each level's own mean and spread are taken out first.
        """
        ties = numbered(self.level, self.sample.y)
        n_tied = np.bincount(ties)
        ranks = (n_tied.cumsum() - n_tied / 2)[ties]  # which one wild value cannot sway
        centred = deviations(ranks, self.level)
        sds = np.sqrt(group_means(centred**2, self.level))
        scores = centred / np.where(sds > 0, sds, 1)[self.level]
        in_split = self.is_split[self.cluster_of_part]
        part_means = group_means(scores, self.part)[in_split]
        of_rows = one_way_anova(scores, self.part)
        of_parts = one_way_anova(part_means, numbered(self.cluster_of_part[in_split]))
        return of_rows, of_parts

    @property
    def _share_a_level(self) -> bool:
        """Whether the target is high or low in a cluster's parts together."""
        _, of_parts = self._analyses
        return of_parts.p_value < _P_VALUE and of_parts.correlation > _RELATED

    @property
    def _are_unrelated(self) -> bool:
        """Whether each part has a mean of its own, which says little of the cluster's other parts."""
        of_rows, of_parts = self._analyses
        if self.is_split[self.cluster_of_part].sum() < _MIN_PARTS_TO_CORRELATE or of_rows.p_value > _P_VALUE:
            return False
        if self._is_group:
            return of_parts.correlation < of_rows.correlation / 2
        return of_rows.correlation > _RELATED and of_parts.correlation < _RELATED * of_rows.correlation


def _splits(sample: Sample, unused: Mapping[str, Values], ignored: Collection[str]) -> Iterator[_Split]:
    """One for each column of names or codes that varies within clusters."""
    description, most_levels = sample.schema.description, len(sample.rows) // _MIN_ROWS_PER_LEVEL
    for column, values in zip(sample.schema.columns, sample.x, strict=True):
        if column.name in (description.time, *ignored) or not sample.varies_within_clusters(column.name):
            continue
        if column.kind == "group":
            distinct, level = np.unique(values, return_inverse=True)
            yield _Split(sample, column.name, level, [None] * len(distinct))
        elif sample.n_distinct(column.name) <= most_levels and are_whole(values[~np.isnan(values)]):
            distinct, level = np.unique(values, return_inverse=True)
            labels = [None if np.isnan(value) else label(column.decode(value)) for value in distinct]
            yield _Split(sample, column.name, level, labels)
    for name, cells in unused.items():
        spellings, index = factorize(take(cells, sample.rows))
        if 1 < len(spellings) <= most_levels and not any(map(is_fraction, spellings)):
            labels, level = factorize([label(spelling) or "" for spelling in spellings])
            yield _Split(sample, name, level[index], [one or None for one in labels])


def _count_repeats(groups: np.ndarray, time: np.ndarray | None) -> int:
    return 0 if time is None else len(time) - int(numbered(groups, time).max()) - 1


def _share_between(values: np.ndarray, groups: np.ndarray) -> float:
    """The share of the variance that the groups explain, less what as many would explain by chance."""
    n_residual = len(values) - np.count_nonzero(np.bincount(groups))
    if n_residual == 0 or values.var() == 0:
        return 0.0
    return float(1 - np.sum(deviations(values, groups) ** 2) / n_residual / values.var(ddof=1))


def _shared_ids(split: _Split) -> Finding:
    id_columns = split.sample.schema.description.id_columns
    together = (split.name, *id_columns)
    words = (
        "One id in {ids} seems to cover several people, whom column {column} tells apart. If the numbering "
        "restarts with it, give cluster as {together}."
    )
    ids = listed(list(map(repr, id_columns)))
    return note(
        "shared_ids", words, split.name, remedy="cluster", values=together, ids=ids, together=list(together)
    )


def _stacked_tests(split: _Split) -> Finding:
    levels = sorted(name for name in split.labels if name is not None)
    clusters = split.sample.cluster
    shared = (name for name in levels if are_many(clusters[split.level == split.labels.index(name)]))
    named = list(map(repr, islice(shared, _LEVELS_NAMED)))
    tests = f", {listed([*named, 'others'] if len(levels) > len(named) else named)}" if named else ""
    words = (
        "Column {column} shows that the target holds different measurements{tests}, which would share one "
        "level in each cluster. Unless they are one measurement under different conditions, keep the rows of "
        "one: in a file, with the option `where`."
    )
    values = tuple(levels[:_LEVELS_OFFERED])
    return note("stacked_tests", words, split.name, remedy="where", values=values, tests=tests)
