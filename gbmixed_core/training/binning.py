"""Work for a spare core while the pilot and the effect model, which have no folds, run on one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from gbmixed_core.learners import Covariates, binned_for_trees
from gbmixed_core.likelihood import MEAN
from gbmixed_core.problem import Problem

from .effect_step import has_effect_model


@contextmanager
def binning_for_trees_meanwhile(problem: Problem) -> Iterator[None]:
    """The trees find their covariates binned, or else bin them as they would have, faults and all."""
    pool = ThreadPoolExecutor(1)
    try:
        if problem.threads > 1:
            for covariates in _covariates_of_trees(problem):
                pool.submit(binned_for_trees, covariates, problem.params.max_bins)
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def _covariates_of_trees(problem: Problem) -> list[Covariates]:
    """In the order in which they are needed."""
    data, wanted = problem.data, []
    if _may_grow_trees(problem, MEAN) and not data.assignment.has_common_baseline:  # or they gain a step
        wanted.append(data.covariates_but_treatment if has_effect_model(problem) else data.row_covariates)
    for term in problem.structure.estimated_terms:
        if _may_grow_trees(problem, term.name):
            wanted.append(problem.covariates(term.name))
    return wanted


def _may_grow_trees(problem: Problem, component: str) -> bool:
    return problem.params.learner(component) in ("auto", "tree")
