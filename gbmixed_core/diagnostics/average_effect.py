"""The path by which a pickle from release 1.0 names an `AverageEffect`. It must stay, for those to open."""

from gbmixed_core.effects import AverageEffect

__all__ = ["AverageEffect"]
