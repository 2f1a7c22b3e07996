"""The mean, as the blend of candidates that predicts held-out rows best."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.likelihood import MEAN, Covariance

from .candidates import Candidate, fit_candidate
from .estimate import Estimate, Part, carried_to, values_of
from .problem import Problem

_LEAST_WEIGHT = 0.05  # a candidate with less is not worth its time at every prediction


def fit_mean(problem: Problem, pilot: Estimate, trees: bool = True) -> tuple[list[Part], list[Candidate]]:
    """The blend for each fold, and the candidates in it. `pilot`, on the sample, supplies the covariance."""
    kind, sample, folds = problem.params.learner(MEAN), problem.sample, problem.data.folds
    flat = {**pilot, MEAN: Part.constant([0], sample.units(MEAN))}

    def smooth(kind: str) -> Candidate:
        return fit_candidate(sample, MEAN, kind, [flat] * len(folds), sample.data.folds).on(problem, MEAN)

    def trees_after(first: Candidate) -> Candidate:
        found = fit_candidate(problem, MEAN, "tree", [{**whole, MEAN: part} for part in first.parts], folds)
        learners = [name for name in first.learners if name != "constant"]
        return replace(found, learners=[*learners, "tree"])

    whole = carried_to(problem, flat)
    if kind == "auto":
        candidates = [smooth("linear"), smooth("mars")]
        if trees:
            boosted = [trees_after(candidates[1]), trees_after(smooth("constant"))]
            candidates += [candidate for candidate in boosted if candidate.rounds]
    else:
        candidates = [trees_after(smooth("constant")) if kind == "tree" else smooth(kind)]
    weights = _stack(problem, whole, candidates) if len(candidates) > 1 else np.ones(1)
    used = [
        (weight, candidate) for weight, candidate in zip(weights.tolist(), candidates, strict=True) if weight
    ]
    blends = [
        Part.blend((weight, candidate.parts[k]) for weight, candidate in used) for k in range(len(folds))
    ]
    return blends, [candidate for _, candidate in used]


def _stack(problem: Problem, estimate: Estimate, candidates: list[Candidate]) -> np.ndarray:
    """Weights, not negative and adding to 1, that maximise the held-out log-likelihood.

    That is −½ eᵀ(Σ⁻¹ − Σ_train⁻¹)e plus a constant, for errors e, and so a quadratic form in the weights.
    The forecast counts for as much as all the folds of clusters together.
    """
    design, values = problem.design, values_of(estimate)
    everything = Covariance(design, values)
    in_cluster_folds = sum(fold.held.sum() for fold in problem.data.cluster_folds)
    form = np.zeros((len(candidates), len(candidates)))
    for k, fold in enumerate(problem.data.folds):
        errors = design.y - np.concatenate([candidate.parts[k].values for candidate in candidates])
        solved = everything.solve(errors) - Covariance(design, values, fold.train).solve(errors)
        form += errors @ solved.T * (in_cluster_folds / fold.held.sum() if fold.forecast else 1)
    sizes, axes = np.linalg.eigh(
        (form + form.T) / max(2 * np.diag(form).min(), 1e-12) + 1e-9 * np.eye(len(form))
    )
    root = np.sqrt(sizes.clip(0))[:, None] * axes.T
    weights, _ = nnls(np.vstack([root, np.ones(len(form))]), np.append(np.zeros(len(form)), 1))
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
