"""The fitted model of an event. It holds no cluster's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import State
from gbmixed_core.tables import History

from .hazard import Hazard
from .predictors import Predictors
from .standings import standings_of


@dataclass(frozen=True)
class EventModel:
    predictors: Predictors
    observed: Hazard  # of a cluster with a history
    new: Hazard  # of one at its entry, from the covariates alone
    # The whole effect of each arm, which is not adjusted for the markers that it moves. Its z indicates the
    # arm. None unless arms were given to whole clusters.
    of_arms: Hazard | None
    usual_entry: float | None  # the time at which nearly all clusters were first seen, if there is one
    report: Mapping[str, Any]  # plain JSON values: the "importance" and, beside `of_arms`, the risks "by_arm"

    def states(self, outcomes: Sequence[MixedModel], history: History) -> dict[str, State]:
        """Each cluster's standing as a store keeps it: the summary of a state that has no posterior."""
        if not len(history.rows):
            return {}
        packed, no_record = standings_of(outcomes, self.predictors.horizon, history).T.copy(), np.zeros(0)
        return {name: State(no_record, one) for name, one in zip(history.rows.clusters, packed, strict=True)}
