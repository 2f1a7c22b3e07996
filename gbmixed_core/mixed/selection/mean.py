"""Step 3 of the default fit: the mean, as the blend of candidates that predicts held-out rows best."""

from dataclasses import replace

from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Component, Estimate, Problem, in_stage

from .candidates import Candidate, fit_candidate, fit_mean_from_zero
from .cross_fit import CrossFit
from .pilot import Pilot
from .stacking import stacking_weights

_MIN_TREE_GAIN = 4.0  # in held-out log-likelihood, for trees to be worth having after MARS
_AMPLE_ROWS = 3_000


def fit_mean(pilot: Pilot, with_trees: bool = True) -> CrossFit:
    """Fit each candidate mean on every fold, and blend them with their stacking weights."""
    problem = pilot.problem
    near = pilot.weighting.with_mean(_pilot_mean_less_effect(pilot))
    start = near.with_mean(Component.zero_mean(problem.subsample)).on(problem)
    candidates = _fit_candidates(problem, near, start, with_trees)

    weights = stacking_weights(problem, start, candidates)
    used = [(weight, candidate) for weight, candidate in zip(weights, candidates, strict=True) if weight > 0]
    blends = [
        Component.weighted_sum((weight, candidate.by_fold[k]) for weight, candidate in used)
        for k in range(len(problem.data.folds))
    ]
    return CrossFit(problem, MEAN, blends, [candidate for _, candidate in used])


def _pilot_mean_less_effect(pilot: Pilot) -> Component:
    """The pilot's mean without the effect model's part, as a point from which to start.

    The pilot was fitted before there was an effect model, and so has an effect of its own in it.
    """
    problem, mean = pilot.problem.subsample, pilot.weighting[MEAN]
    if problem.effect is None or problem.is_gaussian:  # whose fits do not depend on where they start
        return mean
    effect = Component((problem.effect.function,), problem.effect_values[None])
    return Component.weighted_sum([(1, mean), (-1, effect)])


def _fit_candidates(problem: Problem, near: Estimate, start: Estimate, with_trees: bool) -> list[Candidate]:
    """The candidates for the blend: the user's learner or, under `auto`, linear, MARS and trees.

    `near` is on the subsample, and `start` on all rows.
    """

    def on_subsample(kind: str) -> Candidate:
        folds = problem.subsample.data.folds
        return fit_mean_from_zero(problem.subsample, kind, near, folds).on(problem, MEAN)

    def trees_after(first: Candidate) -> Candidate:
        starts = [start.with_mean(mean) for mean in first.by_fold]
        trees = fit_candidate(problem, MEAN, "tree", starts, problem.data.folds)
        earlier = [name for name in first.learners if name != "constant"]
        stage = " after ".join([f"{MEAN}: tree", *earlier])
        return replace(trees, learners=[*earlier, "tree"], trace=in_stage(trees.trace, stage))

    learner = problem.params.learner(MEAN)
    if learner == "tree":
        return [trees_after(on_subsample("constant"))]
    if learner != "auto":
        return [on_subsample(learner)]

    linear, mars = on_subsample("linear"), on_subsample("mars")
    candidates = [linear, mars]
    if not with_trees:
        return candidates
    mars_and_trees = trees_after(mars)
    trees_help = mars_and_trees.gain > _MIN_TREE_GAIN
    if trees_help:
        candidates.append(mars_and_trees)
    # With ample data, trees that find nothing after MARS would not beat it alone.
    if trees_help or problem.n_units(MEAN) < _AMPLE_ROWS:
        candidates.append(trees_after(on_subsample("constant")))
    if problem.data.family.is_discrete and problem.data.trends:
        # All of those carry a trend on, while a chance or a rate as often levels off. Trees alone do that.
        trees_alone = replace(problem, params=replace(problem.params, mean_learner="tree"))
        candidates += _fit_candidates(trees_alone, near, start, with_trees)
    return candidates
