"""Compile, or load from the cache, every kernel that a request can reach."""

import numpy as np

from gbmixed_core.mixed.families import family_of
from gbmixed_core.mixed.fitted import MixedModel, Scaling
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.learners.forest import add_trees
from gbmixed_core.mixed.learners.terms import add_terms, term_matrix
from gbmixed_core.mixed.likelihood import MEAN, CovarianceOptions
from gbmixed_core.tables import grid_of, prepare

from .evaluation import check_visits
from .groups import GroupMessages
from .prediction import predict, prediction_for
from .states import cluster_states


def warm_up() -> None:
    """Answer from made-up models that have every covariance term. Grades use the binary kernels."""
    table = {"id": [0, 0, 0, 1, 1, 1], "time": [0.0, 1.0, 2.0, 0.0, 1.0, 2.0], "site": [0, 0, 1, 1, 1, 1]}
    zero = Function()
    for name, groups in (("gaussian", ["site"]), ("binary", []), ("count", [])):
        richest = CovarianceOptions(n_groups=len(groups)).structures(n_effects=1, may_choose=True)[-1]
        functions = {MEAN: [zero]} | {
            each: [zero] * term.n_parameters for each, term in richest.terms.items()
        }
        fields = {"target": "y", "cluster": "id", "time": "time", "family": name, "groups": groups}
        training = prepare(fields, grid_of(table, np.arange(6.0) % 2, "y"))
        (rows, target), family = training.history.of(training.schema), family_of(training.schema.description)
        model = MixedModel(training.schema, family, Scaling(0.0, 1.0, ()), richest, functions)
        of_clusters = cluster_states(model, rows, target)
        states = GroupMessages.empty(model).updated(of_clusters).states(of_clusters)
        predict(model, rows, states)
        check_visits(model, rows, target, states)
        latent = prediction_for(model, rows, states).latent
        family.drawn_response(latent.mean[:, None], latent, np.zeros((2, 1)))

    # A function that is a constant would skip these.
    add_terms(*zero.terms, rows.x, np.zeros(len(rows)))
    term_matrix(*zero.terms, rows.x)
    add_trees(*zero.forest, rows.x, np.zeros(len(rows)))
    zero.contributions(rows.x)
