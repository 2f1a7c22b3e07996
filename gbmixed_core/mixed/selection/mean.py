"""Step 3 of the default fit: the mean, as the blend of candidates that predicts held-out rows best."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Component, Estimate, Problem, in_stage

from .candidates import Candidate, CrossFit, fit_candidate, fit_mean_from_zero
from .pilot import Pilot

_MIN_TREE_GAIN = 4.0  # in held-out log-likelihood, for trees to be worth having after MARS
_AMPLE_ROWS = 3_000

_MIN_WEIGHT = 0.05  # a candidate with less is not worth its time at every prediction
_RIDGE = 1e-9  # shares the weight between candidates that are the same
_NEWTON_STEPS = 3  # where the log-likelihood is not quadratic
_TINY = 1e-12


def fit_mean(pilot: Pilot, with_trees: bool = True) -> CrossFit:
    """Fit each candidate mean on every fold, and blend them with their stacking weights."""
    problem = pilot.problem
    near = pilot.weighting.with_mean(_pilot_mean_less_effect(pilot))
    start = near.with_mean(Component.zero_mean(problem.subsample)).on(problem)
    candidates = _fit_candidates(problem, near, start, with_trees)

    weights = _stacking_weights(problem, start, candidates)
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
    if problem.data.family.rules.trends_level_off and problem.data.trends:
        # All of those carry a trend on. Trees alone level off.
        trees_alone = replace(problem, params=replace(problem.params, mean_learner="tree"))
        candidates += _fit_candidates(trees_alone, near, start, with_trees)
    return candidates


def _stacking_weights(problem: Problem, estimate: Estimate, candidates: list[Candidate]) -> list[float]:
    """The weights, not negative and adding to 1, that held-out rows favour under this covariance."""
    if len(candidates) == 1:
        return [1.0]
    weights = np.ones(len(candidates))
    for _ in range(1 if problem.is_gaussian else _NEWTON_STEPS):
        weights = _minimise_on_simplex(_held_out_form(problem, estimate, candidates, weights / weights.sum()))
    weights[weights < _MIN_WEIGHT * weights.sum()] = 0
    return (weights / weights.sum()).tolist()


def _held_out_form(
    problem: Problem, estimate: Estimate, candidates: list[Candidate], near: np.ndarray
) -> np.ndarray:
    """Q, such that the held-out log-likelihood of weights w is −½ wᵀQw plus a constant, `near` these.

    For residuals r, that of one fold is −½ rᵀ(Σ⁻¹ − Σ_train⁻¹)r, and r is linear in w.
    """
    form = np.eye(len(candidates)) * problem.data.family.rules.stacking_prior_precision
    for k, fold in enumerate(problem.data.folds):
        means = np.concatenate([each.by_fold[k].values for each in candidates])
        values = estimate.values | {MEAN: (near @ means)[None]}
        is_independent = problem.data.is_independent(fold)
        rows = fold.held if is_independent else None
        likelihood = problem.likelihood.gaussian_at(values, rows)
        residuals = likelihood.residuals(means)
        solved = likelihood.covariance(values, rows).solve(residuals)
        if not is_independent:
            solved -= likelihood.covariance(values, fold.train).solve(residuals)
        form += residuals @ solved.T * problem.data.weight(fold)
    return form


def _minimise_on_simplex(form: np.ndarray) -> np.ndarray:
    """A multiple of the w that minimises wᵀQw.

    With BᵀB = Q, non-negative least squares on |Bw|² + (Σw − 1)² finds that direction.
    """
    size = len(form)
    symmetric = (form + form.T) / max(2 * np.diag(form).min(), _TINY)  # the best candidate's loss is now 1
    eigenvalues, eigenvectors = np.linalg.eigh(symmetric + _RIDGE * np.eye(size))
    root = np.sqrt(eigenvalues.clip(0))[:, None] * eigenvectors.T
    weights, _ = nnls(np.vstack([root, np.ones(size)]), np.append(np.zeros(size), 1))
    return weights
