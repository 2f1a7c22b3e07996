"""The longest histories that a process has lately added to, kept ready for their next visit.

A kept history is used only while its revision is the cluster's, so another replica's write needs no notice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.services.definition import Stored
from app.services.lru_cache import LruCache
from gbmixed_core.mixed.inference import EvaluatedHistory

LONG_HISTORY = 300  # rows. Reading a shorter one costs less than the rest of a request
_BYTES_KEPT = 128 * 2**20  # in each process


class LongHistory(NamedTuple):
    evaluated: EvaluatedHistory
    fingerprints: np.ndarray  # of its observations


class KeptHistory(NamedTuple):
    model_id: int
    cluster: str
    job_id: str
    revision: int
    history: LongHistory


class LongHistories:
    def __init__(self) -> None:
        self._kept = LruCache[KeptHistory](_BYTES_KEPT, lambda kept: kept.history.evaluated.n_bytes)

    def get(self, model_id: int, cluster: str, job_id: str, revision: int | None) -> LongHistory | None:
        kept = self._kept.get((model_id, cluster))
        if kept is None or kept.job_id != job_id:
            return None
        if kept.revision != revision:
            self.forget(model_id, cluster)
            return None
        return kept.history

    def keep(self, model_id: int, job_id: str, revision: int, history: LongHistory) -> None:
        (cluster,) = history.evaluated.cluster.ids
        self._kept.keep((model_id, cluster), KeptHistory(model_id, cluster, job_id, revision, history))

    def forget(self, model_id: int, cluster: str) -> None:
        self._kept.drop(lambda kept: (kept.model_id, kept.cluster) == (model_id, cluster))

    def forget_model(self, model_id: int) -> None:
        self._kept.drop(lambda kept: kept.model_id == model_id)


def fingerprints(observations: Sequence[Stored]) -> np.ndarray:
    """A hash of each observation without its id, by which a repeat is found. It holds within one process."""
    return np.array([hash(tuple(observation[1:])) for observation in observations], np.int64)
