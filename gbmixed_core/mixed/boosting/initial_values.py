"""Where boosting starts."""

import numpy as np

from gbmixed_core.mixed.problem import Component, Estimate, Problem


def papers_start(problem: Problem, training_rows: np.ndarray) -> Estimate:
    """The paper's initial values: f = ȳ, R = SD(y), and G = I times the variance of the clusters' means."""
    design = problem.design
    y = design.y[training_rows]
    cluster_means = design.cluster_means(design.y)[training_rows[design.first_rows]]
    variance_of_means = np.sum((cluster_means - y.mean()) ** 2) / max(len(cluster_means) - 1, 1)
    sd_of_y = y.std(ddof=1) if np.ptp(y) > 0 else 1.0
    levels = {
        name: term.papers_start(design, sd_of_y, np.sqrt(variance_of_means))
        for name, term in problem.structure.terms.items()
    }
    return Estimate.with_constant_terms(problem, Component.constant([y.mean()], design.n_rows), levels)


def boosting_start(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate, with each constant term moved off any point that no Fisher step could leave."""
    moved = {}
    for term in problem.structure.estimated_terms:
        component = estimate[term.name]
        level = term.boosting_start(estimate.values) if component.is_constant else None
        if level is not None:
            moved[term.name] = Component.constant(level, component.values.shape[1])
    return estimate.updated(moved)
