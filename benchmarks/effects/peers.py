"""Other estimators of individual effects. Only the benchmark extra installs them."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from benchmarks.effects.study import LEVEL, Effects, Study

_BURN_IN, _DRAWS = 150, 250
_FOLDS = 5
_NUISANCE_FOREST = {"n_estimators": 50, "min_samples_leaf": 10}
_CAUSAL_FOREST = {"n_estimators": 200, "min_samples_leaf": 50}  # about ten patients; smaller leaves overfit


def bcf(study: Study, seed: int) -> Effects:
    """stochtree's Bayesian causal forest, with a random intercept and a random slope on time."""
    from stochtree import BCFModel

    x, arm, cluster = _covariates(study), _arm_received(study), _cluster_codes(study)
    time = study.task.X[study.task.time].to_numpy(float)
    model = BCFModel()
    model.sample(
        X_train=x,
        Z_train=np.eye(1 + len(study.treated))[arm, 1:],
        y_train=study.task.y,
        propensity_train=_propensities(x, arm, cluster)[:, 1:],
        rfx_group_ids_train=cluster,
        rfx_basis_train=np.column_stack([np.ones(len(time)), (time - time.min()) / time.std()]),
        num_gfr=0,
        num_burnin=_BURN_IN,
        num_mcmc=_DRAWS,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    draws = np.atleast_3d(model.tau_hat_train).T  # (treated arms, draws, rows)
    lower, upper = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1)
    return Effects(draws.mean(axis=1), lower, upper)


def causal_forest(study: Study, seed: int) -> Effects:
    """EconML's causal forest. Its `groups` keep a patient within one fold, but do not widen its intervals."""
    from econml.dml import CausalForestDML

    x = _covariates(study)
    model = CausalForestDML(
        model_y=RandomForestRegressor(**_NUISANCE_FOREST, random_state=seed),
        model_t=RandomForestClassifier(**_NUISANCE_FOREST, random_state=seed),
        discrete_treatment=True,
        cv=_FOLDS,
        n_jobs=1,
        random_state=seed,
        **_CAUSAL_FOREST,
    )
    model.fit(study.task.y, _arm_received(study), X=x, groups=_cluster_codes(study))
    arms = range(1, len(study.treated) + 1)
    estimate = np.array([model.effect(x, T1=arm) for arm in arms])
    lower, upper = np.stack([model.effect_interval(x, T1=arm, alpha=1 - LEVEL) for arm in arms], axis=1)
    return Effects(estimate, lower, upper)


def _covariates(study: Study) -> np.ndarray:
    features = study.task.X[study.task.features].drop(columns=study.task.treatment)
    return pd.get_dummies(features, drop_first=True).to_numpy(float)


def _arm_received(study: Study) -> np.ndarray:
    """0 for control, which is what every row has before treatment starts, and 1, 2, … for the other arms."""
    named = pd.Index([study.control, *study.treated]).get_indexer(study.task.X[study.task.treatment])
    return np.where(study.after_start, named, 0)


def _cluster_codes(study: Study) -> np.ndarray:
    return pd.factorize(study.task.X[study.task.cluster])[0]


def _propensities(x: np.ndarray, arm: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """(rows, arms), from an additive logistic model of other patients: a patient's own rows give it away."""
    model = make_pipeline(SplineTransformer(n_knots=4), LogisticRegression(max_iter=1000))
    return cross_val_predict(model, x, arm, groups=cluster, cv=GroupKFold(_FOLDS), method="predict_proba")
