"""Compile, or load from the cache, every kernel that a request can reach."""

import numpy as np

from gbmixed_core.data import Description, prepare
from gbmixed_core.learners import Function
from gbmixed_core.learners.forest import add_trees
from gbmixed_core.learners.terms import add_terms
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL
from gbmixed_core.model import Model, Scaling

from .prediction import predict
from .states import cluster_states


def warm_up() -> None:
    table = {"id": [0, 0, 0, 1, 1, 1], "time": [0.0, 1.0, 2.0, 0.0, 1.0, 2.0]}
    training = prepare(Description("id", time="time"), table, np.arange(6.0))
    flat, rows = Function(), training.rows
    functions = {MEAN: [flat], RANDOM_EFFECT: [flat], RESIDUAL: [flat], SERIAL: [flat, flat]}
    model = Model(training.schema, Scaling(0.0, 1.0, ()), True, functions)
    predict(model, rows, cluster_states(model, rows, training.y))
    add_terms(*flat.terms, rows.x, np.zeros(len(rows)))
    add_trees(*flat.forest, rows.x, np.zeros(len(rows)))
    flat.contributions(rows.x)
