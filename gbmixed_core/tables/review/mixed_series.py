"""One cluster and one time mean one row, and a cluster's rows are of one measurement.

Otherwise an id may cover several people, or the target several tests. They may as well be two eyes, or two
postures, which are rightly one cluster. So it is a question, unless the model has a term for that column.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.findings import Choice, Finding, listed, question, quoted, quoted_list
from gbmixed_core.tables.description import MAX_MARKERS
from gbmixed_core.tables.moments import (
    deviations,
    group_means,
    numbered,
    one_way_anova,
    share_between,
    spreads,
)
from gbmixed_core.tables.privacy import FEWEST_CLUSTERS

from .sample import Coding, Sample

_MOST, _NEARLY_ALL = 0.8, 0.95
_PAIRS_BY_CHANCE = 4  # of rows at one time and level, that chance must give for their absence to count
_PAIRS_LEFT = 0.1  # the share of those that may be seen
_MOST_COLUMNS, _MOST_COMBINED = 8, 3
_MIN_VALUES_OF_TRAIT = 4  # a column with fewer, such as sex, agrees for many a pair of strangers
_OWN_SCALE, _FAR_APART = 0.5, 0.75  # the share of the target's variance that lies between the levels
_SD_RATIO, _MIN_PARTS = 3.0, 20
_OFTEN = 0.3  # of the clusters
_SETS_LEVEL = 0.15  # the correlation within parts, of the target less its cluster's mean
_RELATED = 0.45  # the share of a part's own level that the cluster's other parts have too
_P_VALUE = 0.001
_NAMED_UNIT = re.compile(r"unit|uom|(res|val)u$", re.IGNORECASE)
_LEVELS_NAMED, _LEVELS_OFFERED = 4, 200


class Series(NamedTuple):
    questions: list[Finding]
    columns: list[str]  # that part each cluster's rows, and so belong to the design
    one_kind: Sample  # with a cluster for each person, and the rows of one test


def mixed_series(sample: Sample, with_repeats: Sample | None) -> Series:
    """`with_repeats` has the clusters that have two rows at one time."""
    splits = _telling_apart(with_repeats) if with_repeats else []
    questions, columns = list[Finding](), list[str]()
    while len(columns) < _MOST_COMBINED and (splits := splits or _at_other_times(sample, columns)):
        split = splits.pop(0)
        name, column = split.column.name, sample.codings.get(split.column.name)
        columns.append(name)
        if split.has_different_people:
            questions.append(_question(split, "shared_ids"))
            sample = sample.split_by([column]) if column else sample
        elif name not in (sample.schema.description.treatment, *sample.schema.groups):
            questions.append(_question(split, "stacked_tests"))
            sample = sample.take(column.codes == np.bincount(column.codes).argmax()) if column else sample
    return Series(questions, columns, sample)


def _telling_apart(sample: Sample) -> list["_Split"]:
    """The fewest columns within whose levels a cluster hardly ever has two rows at one time."""
    visit = numbered(sample.cluster, sample.visit)

    def n_pairs(groups: np.ndarray) -> np.ndarray:
        return np.bincount(sample.cluster, np.bincount(groups)[groups] - 1) / 2

    at_one_time = n_pairs(visit) / np.maximum(n_pairs(sample.cluster), 1)

    def share_left(columns: Sequence[Coding]) -> float:
        level = numbered(*(one.codes for one in columns))
        by_chance = at_one_time @ n_pairs(numbered(sample.cluster, level))
        return n_pairs(numbered(visit, level)).sum() / by_chance if by_chance >= _PAIRS_BY_CHANCE else 1.0

    columns = [one for one in sample.codings.values() if one.varies and share_left([one]) < 1]
    # Of two that will do, the plainer.
    columns.sort(key=lambda one: (not one.is_text, _is_unit(one), len(one.labels)))
    for n_combined in range(1, _MOST_COMBINED + 1):
        tried = combinations(columns if n_combined == 1 else columns[:_MOST_COLUMNS], n_combined)
        best = min(tried, key=lambda each: round(share_left(each), 2), default=())
        if best and share_left(best) <= _PAIRS_LEFT:
            parted = {one.name: sample.split_by([each for each in best if each is not one]) for one in best}
            splits = [_Split(by_others, by_others.codings[name]) for name, by_others in parted.items()]
            return splits if all(split.is_shared for split in splits) else []
    return []


def _is_unit(column: Coding) -> bool:
    """Such a column parts the rows as the test's name does, but makes a poor name for a marker."""
    return _NAMED_UNIT.search(column.name) is not None


def _at_other_times(sample: Sample, known: Sequence[str]) -> list["_Split"]:
    """Of the columns that mix series at other times, the one that sets the target's level best."""
    within, found = deviations(sample.y, sample.cluster), {}
    columns = [one for one in sample.codings.values() if one.varies and one.name not in known]
    for split in (_Split(sample, one) for one in columns):
        share = round(one_way_anova(within, split.part).correlation, 6)
        if share > _SETS_LEVEL and split.is_shared and split.mixes_at_other_times:
            found[share, split.column.is_text, not _is_unit(split.column)] = split
    return [found[max(found)]] if found else []


@dataclass(frozen=True)
class _Split:
    """The clusters as one column divides them. A "part" is the rows of one cluster at one of its levels."""

    sample: Sample
    column: Coding

    @cached_property
    def part(self) -> np.ndarray:
        return numbered(self.sample.cluster, self.column.codes)

    @cached_property
    def cluster_of_part(self) -> np.ndarray:
        return self.sample.cluster[np.unique(self.part, return_index=True)[1]]

    @cached_property
    def is_split(self) -> np.ndarray:
        """For each cluster, whether it has several parts."""
        return np.bincount(self.cluster_of_part) > 1

    @property
    def is_shared(self) -> bool:
        """Whether the levels recur in other clusters, unlike the ids of a site's patients."""
        return len(self.cluster_of_part) >= 1.5 * len(self.column.labels)

    @property
    def has_different_people(self) -> bool:
        agree, disagree = self._traits_agree_and_disagree
        is_group = self.column.name in self.sample.schema.groups
        return not agree and (disagree or (self._are_unrelated and (is_group or not self._have_own_scales)))

    @property
    def mixes_at_other_times(self) -> bool:
        """Here the column could be an ordinary covariate, or a patient have moved, so more must show."""
        sample, level = self.sample, self.column.codes
        if self.has_different_people:
            return self._traits_agree_and_disagree[1] + self._are_unrelated + self._take_turns > 1
        visit = numbered(sample.cluster, sample.visit)
        are_together = numbered(visit, level).max() > 1.5 * visit.max()
        are_apart = self._are_unrelated or (are_together and share_between(sample.y, level) >= _FAR_APART)
        # Tests are crossed with clusters: the usual one is done for most of them.
        n_clusters = np.bincount(level[np.unique(self.part, return_index=True)[1]])
        is_crossed = n_clusters[level].mean() >= _MOST * len(self.is_split)
        return is_crossed and self._take_turns and self._have_own_scales and are_apart

    @cached_property
    def _take_turns(self) -> bool:
        """Whether the parts overlap in time. Those that follow one another are periods of one series."""
        switches = (np.diff(self.part) != 0) & ~self.sample.is_first[1:]
        n_switches = np.bincount(self.sample.cluster[1:], switches, len(self.is_split))
        overlap = (n_switches >= np.bincount(self.cluster_of_part))[self.is_split]
        return self.sample.time is None or bool(overlap.mean() >= _OFTEN)

    @cached_property
    def _traits_agree_and_disagree(self) -> tuple[bool, bool]:
        """Whether a trait that is fixed in each part, such as age, agrees between parts; or disagrees."""
        sample, order = self.sample, np.argsort(self.part, kind="stable")
        first_rows = np.flatnonzero(np.diff(self.part[order], prepend=-1))
        has_visits, agree, disagree = np.bincount(self.part) > 1, False, False
        for column, values in zip(sample.schema.columns, sample.x, strict=True):
            if sample.n_distinct(column.name) < _MIN_VALUES_OF_TRAIT or not has_visits.any():
                continue
            if np.mean(spreads(values[order], first_rows)[has_visits] > 0) > 1 - _NEARLY_ALL:
                continue
            known = ~np.isnan(values)
            if share_between(values[known], self.column.codes[known]) < _OWN_SCALE:  # unlike a test's range
                spread = spreads(values, sample.first_rows)[self.is_split]
                agree |= bool(np.mean(spread == 0) >= _MOST)
                disagree |= bool(np.mean(spread > 0) >= _MOST)
        return agree, disagree

    @cached_property
    def _have_own_scales(self) -> bool:
        """Whether the target's mean or its spread differs greatly between the levels."""
        y, level = self.sample.y, self.column.codes
        sds = np.sqrt(group_means(deviations(y, level) ** 2, level))[np.bincount(level) >= _MIN_PARTS]
        return bool(len(sds) and sds.max() > _SD_RATIO * sds.min()) or share_between(y, level) >= _OWN_SCALE

    @cached_property
    def _are_unrelated(self) -> bool:
        """Whether each part has a mean of its own, which says little of the cluster's other parts."""
        level = self.column.codes
        ties = numbered(level, self.sample.y)
        n_tied = np.bincount(ties)
        # Ranks within each level, which one wild value cannot sway.
        scores = deviations((n_tied.cumsum() - n_tied / 2)[ties], level) / np.bincount(level)[level]
        in_split = self.is_split[self.cluster_of_part]
        of_rows = one_way_anova(scores, self.part)
        if in_split.sum() < _MIN_PARTS or of_rows.p_value > _P_VALUE:
            return False
        of_parts = one_way_anova(group_means(scores, self.part)[in_split], self.cluster_of_part[in_split])
        return of_parts.correlation < _RELATED * of_rows.correlation


def _to_follow_all(split: _Split) -> list[Choice]:
    """The commonest test becomes the target, and each other that is repeated often enough a marker."""
    schema, column = split.sample.schema, split.column
    if schema.description.markers:
        return []
    n_repeated = np.bincount(
        column.codes[np.unique(split.part, return_index=True)[1]], np.bincount(split.part) > 1
    )
    by_count = sorted(
        zip(-np.bincount(column.codes), map(str, column.labels), column.labels, n_repeated, strict=True),
        key=lambda each: each[:2],
    )
    tests = [name for _, _, name, n_clusters in by_count if name and n_clusters >= FEWEST_CLUSTERS]
    long = {"name": column.name, "value": schema.target}
    fields = {"read_options": {"long": long}, "markers": tests[1 : MAX_MARKERS + 1]}
    return [Choice("Different tests: follow them all", fields)] * (len(tests) > 1)


def _question(split: _Split, code: str) -> Finding:
    """Either question offers both answers, with the likelier first."""
    name, ids = split.column.name, split.sample.schema.description.id_columns
    levels = sorted(filter(None, split.column.labels))[:_LEVELS_OFFERED]
    people = [Choice(f"Different people: identify them by {listed([name, *ids])}", {"cluster": [name, *ids]})]
    tests = [Choice.of_option(f"Different tests: keep {quoted(one)}", where={name: one}) for one in levels]
    if code == "shared_ids":
        words = "One id in {ids} has several series of rows, told apart by column {column}. What are they?"
        remedy, values, choices = "cluster", (name, *ids), people + tests * (len(tests) <= _LEVELS_NAMED)
    else:
        words = "Column {column} parts each cluster's rows into {levels}. What are they?"
        remedy, values, choices = "where", tuple(levels), [*tests, *_to_follow_all(split), *people]
    named: dict[str, Any] = {"ids": quoted_list(ids, len(ids)), "levels": quoted_list(levels, _LEVELS_NAMED)}
    as_is = "One person, and one measurement"
    return question(code, words, name, remedy=remedy, values=values, choices=choices, as_is=as_is, **named)
