"""The mean, as the blend of candidates that predicts held-out rows best."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.likelihood import MEAN, Covariance

from .candidates import Candidate, fit_candidate
from .estimate import Estimate, Part, carried_to, values_of
from .problem import Problem
from .trace import in_stage

_WORTH_HAVING = 4.0  # in held-out log-likelihood
_AMPLE_ROWS = 3_000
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
        trace = in_stage(found.trace, " after ".join([f"{MEAN}: tree", *learners]))
        return replace(found, learners=[*learners, "tree"], trace=trace)

    whole = carried_to(problem, flat)
    if kind == "auto":
        candidates = [smooth("linear"), smooth("mars")]
        if trees:
            finished = trees_after(candidates[1])
            candidates += [finished] * (finished.gain > _WORTH_HAVING)
            # With ample data, trees that find nothing after MARS would not beat it alone.
            if finished.gain > _WORTH_HAVING or problem.units(MEAN) < _AMPLE_ROWS:
                candidates.append(trees_after(smooth("constant")))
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
    """
    design, values = problem.design, values_of(estimate)
    everything = Covariance(design, values)
    form = np.zeros((len(candidates), len(candidates)))
    for k, fold in enumerate(problem.data.folds):
        errors = design.y - np.concatenate([candidate.parts[k].values for candidate in candidates])
        solved = everything.solve(errors) - Covariance(design, values, fold.train).solve(errors)
        form += errors @ solved.T * problem.data.weight(fold)
    sizes, axes = np.linalg.eigh(
        (form + form.T) / max(2 * np.diag(form).min(), 1e-12) + 1e-9 * np.eye(len(form))
    )
    root = np.sqrt(sizes.clip(0))[:, None] * axes.T
    weights, _ = nnls(np.vstack([root, np.ones(len(form))]), np.append(np.zeros(len(form)), 1))
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
