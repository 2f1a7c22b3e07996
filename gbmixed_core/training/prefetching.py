"""Work for a spare core while the pilot and the effect model, which have no folds, run on one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from gbmixed_core.effects import fit_propensity
from gbmixed_core.mixed.learners import Covariates, binned_for_trees
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Problem

from .baseline import validated_baseline
from .effect_step import has_effect_model


@contextmanager
def prefetching(richest: Problem, validate: bool) -> Iterator[None]:
    """Compute on another thread what later steps will need. One that finds nothing cached makes it itself."""
    pool, subsample = ThreadPoolExecutor(1), richest.data.subsample
    try:
        if richest.threads > 1:
            if has_effect_model(richest):
                pool.submit(subsample.cached, fit_propensity)
            for covariates in _covariates_of_trees(richest):
                pool.submit(binned_for_trees, covariates, richest.params.max_bins)
            # On a large table the baseline is a small share of the time, but would add to the peak memory.
            if validate and subsample is richest.data:
                pool.submit(validated_baseline, richest)
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def _covariates_of_trees(problem: Problem) -> list[Covariates]:
    """The covariates that trees may have to bin, in the order in which they are needed."""
    data, wanted = problem.data, []
    if _may_grow_trees(problem, MEAN) and not data.assignment.has_common_baseline:  # or they gain a step
        wanted.append(data.covariates_but_treatment if has_effect_model(problem) else data.row_covariates)
    for term in problem.structure.estimated_terms:
        if _may_grow_trees(problem, term.name):
            wanted.append(problem.covariates(term.name))
    return wanted


def _may_grow_trees(problem: Problem, component: str) -> bool:
    return problem.params.learner(component) in ("auto", "tree")
