"""How much of a fit is done."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL

# Told the share that is done and the name of the stage. It may raise to stop the fit.
ProgressCallback = Callable[[float, str], None]

# The shares of the whole at which each stage starts and ends.
_SPANS = {
    "tuning": (0.0, 1.0),
    "boosting": (0.0, 0.9),
    "linear mixed model": (0.0, 0.9),
    "pilot": (0.02, 0.12),
    "effect": (0.12, 0.15),
    MEAN: (0.15, 0.6),
    RESIDUAL: (0.6, 0.75),
    RANDOM_EFFECT: (0.75, 0.9),
    "validation": (0.92, 1.0),
}


class Progress:
    """Turns each stage's share of itself into a share of the whole fit, which never goes back."""

    def __init__(self, callback: ProgressCallback | None = None) -> None:
        self._callback = callback
        self._done = 0.0
        self._enclosing: str | None = None

    @contextmanager
    def within(self, stage: str) -> Iterator[None]:
        """For a stage that is a small fit itself: the stages that it reports count as parts of it."""
        self.report(stage)
        self._enclosing = stage
        try:
            yield
        finally:
            self._enclosing = None

    def report(self, stage: str, share_of_stage: float = 0.0, learner: str | None = None) -> None:
        if self._callback is None:
            return
        share = _share_of_whole(stage, share_of_stage)
        if self._enclosing is not None:
            stage, learner, share = self._enclosing, None, _share_of_whole(self._enclosing, share)
        self._done = max(self._done, share)
        self._callback(self._done, stage if learner is None else f"{stage}: {learner}")


def _share_of_whole(stage: str, share_of_stage: float) -> float:
    start, end = _SPANS[stage]
    return start + (end - start) * share_of_stage
