"""The posterior of the levels' effects, from the messages of all clusters."""

from functools import cached_property, partial

import numpy as np

from gbmixed_core.tables.ragged import starts_of

from .blocks import Blocks, Memberships, Runs
from .grouping import MOST_EXACT_LEVELS, LevelPriors, find_keys
from .messages import Messages
from .system import LevelSystem

_MOST_LEVELS_SOLVED, _LEVELS_AT_ONCE = 200, 16


class LevelPosterior:
    """The normal posterior of the levels' effects b, given the clusters' messages. It is immutable.

    Its arrays are in the order of `keys`, and `sds` are the grouping columns'.
    """

    def __init__(self, messages: Messages, sds: np.ndarray, priors: LevelPriors | None = None) -> None:
        priors = priors or LevelPriors.none()
        self.messages, self.sds = messages, sds
        self.keys, level = np.unique(np.concatenate([messages.keys, priors.keys]), return_inverse=True)
        self.level = level[: len(messages.lines)]  # of each membership
        self.factor = np.zeros(len(self.keys), np.int64)
        self.factor[self.level] = messages.factor
        self._prior_mean, self.prior_sd = priors.at(self.keys, sds[self.factor])

        information = messages.information()
        starts = information.starts
        members = Memberships(starts, self.level, messages.n_rows)
        self.blocks = Blocks.of(
            members, len(self.keys), MOST_EXACT_LEVELS, partial(information.links, members.n_rows)
        )
        runs = Runs.of(starts, self.level, self.blocks)
        self._system = system = LevelSystem(information, self.level, self.blocks, runs, self.prior_sd)
        scores = messages.scores
        if len(priors.keys):  # the scores are gradients at b = 0, and are wanted at the prior means
            scores = scores - information.times(self._prior_mean[self.level])
        self.mean = self._prior_mean + system.solve(self.level_sums(scores)[None])[0]
        self.scaled_covariance = system.scaled_covariance

    def sds_of(self, levels: np.ndarray) -> np.ndarray:
        """The posterior SDs of the levels at these places.

        Cut blocks understate the SD of a coarse level most. So if the levels are few, each is solved for.
        """
        if self.blocks.is_exact or len(levels) > _MOST_LEVELS_SOLVED:
            return (self.prior_sd * np.sqrt(self._system.shares_unknown))[levels]
        variances = []
        for batch in np.array_split(levels, 1 + len(levels) // _LEVELS_AT_ONCE):
            unit_vectors = 1.0 * (batch[:, None] == np.arange(len(self.keys)))
            rows_of_C = self._system.solve(unit_vectors)
            variances.append(rows_of_C[np.arange(len(batch)), batch])
        return np.sqrt(np.concatenate(variances))

    @property
    def cluster_components(self) -> np.ndarray:
        """(c,): the component of linked levels, as in `Blocks`, that each cluster is in."""
        return self.blocks.component[self.level[starts_of(self.messages.n_members)[:-1]]]

    def level_sums(self, by_member: np.ndarray) -> np.ndarray:
        return np.bincount(self.level, by_member, len(self.keys)).astype(float, copy=False)

    def knows(self, keys: np.ndarray) -> np.ndarray:
        return find_keys(self.keys, keys)[1] if len(self.keys) else np.zeros(keys.shape, bool)

    def means_at(self, keys: np.ndarray) -> np.ndarray:
        """The posterior mean of each of these levels; 0 for one that is missing or has no history."""
        if not len(self.keys):
            return np.zeros(keys.shape)
        place, is_found = find_keys(self.keys, keys)
        return np.where(is_found, self.mean[place], 0.0)

    def priors_without(self, clusters: np.ndarray) -> LevelPriors:
        """What the clusters outside this mask say of each level, with the other levels held still.

        It adds up their messages. To subtract the masked ones from the posterior would leave their rounding.
        """
        is_counted = ~clusters[self.messages.member_cluster]
        curvatures, gradients = self._curvatures_and_gradients
        gradients_at_zero = gradients + curvatures * self.mean[self.level]
        precision = self.prior_sd**-2 + self.level_sums(np.where(is_counted, curvatures, 0))
        total = self._prior_mean / self.prior_sd**2 + self.level_sums(
            np.where(is_counted, gradients_at_zero, 0)
        )
        return LevelPriors(self.keys, total / precision, precision**-0.5)

    def priors_without_own(self, cluster: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise the mean and SD of level[j] without cluster[j] alone."""
        pairs = self.messages.member_cluster * len(self.keys) + self.level  # sorted, as a record's keys are
        member, is_member = find_keys(pairs, cluster * len(self.keys) + level)
        curvatures, gradients = self._curvatures_and_gradients
        of_others = np.maximum(self.level_sums(curvatures)[level] - is_member * curvatures[member], 0.0)
        precision = self.prior_sd[level] ** -2 + of_others
        return self.mean[level] - is_member * gradients[member] / precision, precision**-0.5

    @cached_property
    def _curvatures_and_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (p,): the curvature and the gradient of a message along its level, at the posterior mean."""
        information = self.messages.information()
        return information.diagonal, self.messages.scores - information.times(self.mean[self.level])
