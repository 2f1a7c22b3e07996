"""What a cohort needs of the place where its histories are kept.

The history is the truth, and a state is a cache: a pure function of a model and one cluster's observations.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from gbmixed_core.findings import Finding
from gbmixed_core.forecasting.scores import Scores
from gbmixed_core.mixed.inference import GroupMessages, State
from gbmixed_core.tables import History, Visits

from .changes import Changes


class Update(NamedTuple):
    """Posted visits and all that follows from them, before any of it is stored."""

    posted: Visits
    changes: Changes
    # By outcome and for any event: the states of the visits' clusters, and of any others that they move
    # through their groups.
    states: Mapping[str, Mapping[str, State]]
    groups: Mapping[str, GroupMessages]
    scores: Mapping[str, Scores]  # by outcome: of the added rows that measure it, against their forecasts
    findings: list[Finding]


class Removal(NamedTuple):
    n_observations: int
    outdated: Sequence[str]  # the clusters whose states must be computed again
    others: Mapping[str, GroupMessages] | None = None  # by outcome: the groups without that cluster


class Store(Protocol):
    """The histories of one model, with their states. All that it reads is of one moment."""

    last_trained_id: int  # the model trained on no observation with a higher id

    def history(self, clusters: Collection[str] | None = None, most_rows: int | None = None) -> History:
        """The observations of these clusters or of all, with ids. Beyond `most_rows` it may omit clusters."""

    def states(self, outcome: str, clusters: Sequence[str]) -> Mapping[str, State]:
        """The states of at least those of these clusters in which the outcome has been measured.

        Under the event's name, they are those of every cluster that has a history.
        """

    def groups(self, outcome: str) -> GroupMessages:
        """What all the clusters say of the groups' levels."""

    def add(self, update: Update) -> Sequence[int]:
        """Make the changes, and keep the states. Returns the added observations' ids."""

    def remove(self, cluster: str, observation: int | None, linked: Collection[str]) -> Removal:
        """Remove one of a cluster's observations, or all. That outdates the states of the `linked` too."""
