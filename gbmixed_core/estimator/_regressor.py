"""The estimator's parameters, its fit and its file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from gbmixed_core.data import Description, Table, prepare
from gbmixed_core.model import dump_model, load_attachment, load_model
from gbmixed_core.problem import Params, as_json_value
from gbmixed_core.training import fit_model

from ._fitted import Fitted, warn
from ._histories import Histories


class GBMixedRegressor(Fitted, RegressorMixin, BaseEstimator):
    """A mixed model whose mean f(x), random-effects covariance G(x̃) and residual SD R(x) are all learned.

    X is a data frame. `cluster` names its column of patient or site ids, and `time` and `treatment` name
    those columns if it has them. The other parameters need no tuning; docs/python.md lists them.

    After `fit`:
        log_likelihood_: The marginal log-likelihood of the training rows, constants included.
        chosen_: Each component's learners and rounds, the random slopes and the serial term.
        validation_: Out-of-fold MSE, CRPS and coverage, beside those of a linear mixed model.
        tuning_: With `tune`, the score of each point of the grid.
        warnings_: What the fit warned of.
    """

    def __init__(
        self,
        cluster: str | None = None,
        *,
        features: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        cluster_features: Sequence[str] | None = None,
        random_slopes: Sequence[str] | None = None,
        treatment: str | None = None,
        control: Any = None,
        treated: Any = None,
        time: str | None = None,
        transform: str = "none",
        variant: str = Params.variant,
        mean_learner: str | None = None,
        random_effect_learner: str | None = None,
        residual_learner: str | None = None,
        algorithm: str = Params.algorithm,
        covariance: str | None = None,
        serial: str = Params.serial,
        max_rounds: int = Params.max_rounds,
        patience: int | None = Params.patience,
        learning_rate: float | None = None,
        random_effect_learning_rate: float | None = None,
        residual_learning_rate: float | None = None,
        max_depth: int = Params.max_depth,
        variance_max_depth: int = Params.variance_max_depth,
        min_leaf_size: int | None = None,
        max_bins: int = Params.max_bins,
        mars_degree: int = Params.mars_degree,
        mars_min_span: int | None = None,
        cluster_fraction: float | None = None,
        feature_fraction: float | None = None,
        tune: bool | Mapping[str, Sequence[Any]] | None = False,
        random_state: int | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        # scikit-learn wants each argument kept untouched, under its own name.
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def fit(self, X: Table, y: Any) -> Self:
        """Learn f, G and R, and keep the rows as their clusters' histories."""
        given = vars(self)
        description = Description(**{field.name: given[field.name] for field in fields(Description)})
        params = Params(**{field.name: given[field.name] for field in fields(Params)})
        training = prepare(description, X, y)
        self._adopt(Histories(fit_model(training, params), training.rows, training.y))
        warn(self.warnings_, 3)
        return self

    def _adopt(self, histories: Histories) -> None:
        self._histories, report, schema = histories, histories.model.report, histories.model.schema
        self.log_likelihood_ = report.log_likelihood
        self.chosen_, self.validation_, self.tuning_ = report.chosen, report.validation, report.tuning
        self.warnings_ = report.warnings
        self.feature_names_in_ = np.array(schema.description.features, dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Does nothing. A Pipeline asks for it, since it takes the parameter `transform` for a method."""
        return self

    def save(self, path: str | os.PathLike[str], histories: bool = True) -> None:
        """Write the model file. It holds every observation too, unless `histories` is false."""
        content = self._file(histories)
        draft = Path(f"{os.fspath(path)}.{os.getpid()}.partial")
        try:
            draft.write_bytes(content)
            draft.replace(path)  # an earlier file is never left half overwritten
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a file from `save`, or from the service's export."""
        return cls()._restore(Path(path).read_bytes())

    def _file(self, histories: bool) -> bytes:
        model = self._model
        return dump_model(
            model, self._histories.attachment(as_json_value(self.get_params())) if histories else None
        )

    def _restore(self, file: bytes) -> Self:
        model, attachment = load_model(file), load_attachment(file)
        as_fitted = as_json_value(asdict(model.schema.description)) | model.report.params
        self.set_params(**(attachment.fields["parameters"] if attachment else as_fitted))
        self._adopt(Histories.restore(model, attachment))
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model file and no inner class, so that it too opens in later releases."""
        return {
            "parameters": self.get_params(),
            "file": self._file(True) if self.__sklearn_is_fitted__() else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self)
        if state["file"] is not None:
            self._restore(state["file"])
        self.set_params(**state["parameters"])
