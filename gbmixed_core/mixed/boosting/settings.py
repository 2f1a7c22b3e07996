"""The learning rate and the subsampling of a kind of learner, where the user has left them open."""

from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Params

_GRADIENT_RATE = 0.02
_MEAN_TREE_RATE = 0.1
_VARIANCE_TREE_RATE = 0.25
_GRADIENT_FRACTION = 0.5
_MEAN_TREE_FRACTION = 0.7


def learning_rate(params: Params, component: str, kind: str) -> float:
    """The rate ν of this kind of learner.

    Under Fisher steps, a rate that the user gave is that of the learner they named, or under `auto`, of its
    trees.
    """
    given = params.rate(component)
    if not params.fisher:
        return given or _GRADIENT_RATE
    if kind == "tree":
        return given or (_MEAN_TREE_RATE if component == MEAN else _VARIANCE_TREE_RATE)
    if given and kind == params.learner(component):
        return given
    return 1.0


def takes_full_steps(params: Params, component: str, kind: str) -> bool:
    """Whether the learner goes all the way to its best fit, so that further rounds only refine it."""
    if not params.fisher or kind == "tree" or learning_rate(params, component, kind) < 1:
        return False
    fractions = (params.cluster_fraction, params.feature_fraction)
    asked_to_subsample = any(fraction is not None and fraction < 1 for fraction in fractions)
    return not (asked_to_subsample and kind == params.learner(component))


def cluster_fraction(params: Params, component: str, kind: str) -> float:
    return params.cluster_fraction or _default_fraction(params, component, kind)


def feature_fraction(params: Params, component: str, kind: str) -> float:
    if takes_full_steps(params, component, kind):
        return 1.0
    return params.feature_fraction or _default_fraction(params, component, kind)


def _default_fraction(params: Params, component: str, kind: str) -> float:
    if not params.fisher:
        return _GRADIENT_FRACTION
    return _MEAN_TREE_FRACTION if component == MEAN and kind == "tree" else 1.0
