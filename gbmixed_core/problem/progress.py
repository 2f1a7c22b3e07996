"""How much of a fit is done."""

from collections.abc import Callable

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL

# Told the share that is done and the name of the stage. It may raise to stop the fit.
ProgressCallback = Callable[[float, str], None]

# The shares of the whole at which each stage starts and ends.
_SPANS = {
    "tuning": (0.0, 1.0),
    "boosting": (0.0, 0.9),
    "linear mixed model": (0.0, 0.0),
    "pilot": (0.02, 0.12),
    "effect": (0.12, 0.15),
    MEAN: (0.15, 0.6),
    RESIDUAL: (0.6, 0.75),
    RANDOM_EFFECT: (0.75, 0.9),
    "validation": (0.92, 1.0),
}


class Progress:
    """Stages report their own share, and what the user sees never goes back."""

    def __init__(self, callback: ProgressCallback | None = None) -> None:
        self._callback = callback
        self._done = 0.0

    def report(self, stage: str, share_of_stage: float = 0.0, learner: str | None = None) -> None:
        if self._callback is None:
            return
        start, end = _SPANS[stage]
        self._done = max(self._done, start + (end - start) * share_of_stage)
        self._callback(self._done, stage if learner is None else f"{stage}: {learner}")
