"""GBMixed's effects, with default parameters."""

import warnings

import numpy as np

from benchmarks.effects.study import LEVEL, Effects, Study
from benchmarks.methods.ours import GBMixed
from gbmixed_core import GBMixedRegressor


def fit(study: Study, seed: int) -> GBMixedRegressor:
    warnings.filterwarnings("ignore", "Column .y. looks like a count|The first visit is left out")
    start = {} if study.treatment_start is None else {"treatment_start": study.treatment_start}
    return GBMixed(study.task, seed, time=study.task.time, **start).model


def default(study: Study, seed: int) -> Effects:
    model = fit(study, seed)
    by_arm = [model.ite(study.task.X, LEVEL, study.control, arm) for arm in study.treated]
    columns = ("estimate", "expected_lower", "expected_upper")
    return Effects(*(np.array([effects[column] for effects in by_arm]) for column in columns))
