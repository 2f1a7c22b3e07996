"""Compile, or load from the cache, every kernel that a request can reach."""

import numpy as np

from gbmixed_core.data import Description, prepare
from gbmixed_core.families import Gaussian
from gbmixed_core.learners import Function
from gbmixed_core.learners.forest import add_trees
from gbmixed_core.learners.terms import add_terms, term_matrix
from gbmixed_core.likelihood import MEAN, CovarianceOptions
from gbmixed_core.model import Model, Scaling

from .prediction import predict
from .states import cluster_states


def warm_up() -> None:
    """Predict from a made-up model that has every covariance term."""
    table = {"id": [0, 0, 0, 1, 1, 1], "time": [0.0, 1.0, 2.0, 0.0, 1.0, 2.0]}
    training = prepare(Description("id", time="time"), table, np.arange(6.0))
    zero, rows = Function(), training.rows
    richest = CovarianceOptions().structures(n_effects=1, may_choose=True)[-1]
    functions = {MEAN: [zero]} | {name: [zero] * term.n_parameters for name, term in richest.terms.items()}
    model = Model(training.schema, Gaussian(), Scaling(0.0, 1.0, ()), richest, functions)
    predict(model, rows, cluster_states(model, rows, training.target))
    # A function that is a constant would skip these.
    add_terms(*zero.terms, rows.x, np.zeros(len(rows)))
    term_matrix(*zero.terms, rows.x)
    add_trees(*zero.forest, rows.x, np.zeros(len(rows)))
    zero.contributions(rows.x)
