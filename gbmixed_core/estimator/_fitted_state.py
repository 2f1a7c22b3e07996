"""The estimator's fitted attributes, and how they are saved, loaded and pickled."""

import os
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from gbmixed_core import diagnostics
from gbmixed_core.mixed.fitted import dump_model, load_attachment, load_model
from gbmixed_core.mixed.problem import as_json_value
from gbmixed_core.tables import plain_start

from ._diagnostics import DiagnosticMethods
from ._histories import Histories


class FittedState(DiagnosticMethods, BaseEstimator):
    """All that a fit leaves is a model and its clusters' histories. The attributes are read off those."""

    def _adopt(self, histories: Histories) -> None:
        """Take this model and its histories as the fitted state."""
        self._histories = histories
        report, schema = histories.model.report, histories.model.schema
        self.log_likelihood_ = report.log_likelihood
        self.chosen_ = report.chosen
        self.validation_ = report.validation
        self.tuning_ = report.tuning
        self.warnings_ = report.warnings
        self.feature_names_in_ = np.array(schema.description.features, dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        importance = diagnostics.importance(histories.model).columns
        gains = dict(zip(importance["feature"], importance["gain"], strict=True))
        self.feature_importances_ = np.array([gains[name] for name in self.feature_names_in_], dtype=float)

    def save(self, path: str | os.PathLike[str], histories: bool = True) -> None:
        """Write the model file: a zip archive of JSON and plain arrays, which later releases will open.

        Parameters
        ----------
        path : str or path-like
            Where to write. Only its owner can read the file. One that is already there is replaced only once
            the new one is whole.
        histories : bool, default=True
            Whether to include every observation. Without them, each cluster is new until `update` gives it
            rows.
        """
        content = self._file(histories)
        descriptor, name = tempfile.mkstemp(".partial", dir=Path(path).parent)  # for its owner alone
        try:
            with open(descriptor, "wb") as draft:
                draft.write(content)
            os.replace(name, path)
        finally:
            Path(name).unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a model file. This runs no code from the file.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, or from the service's export.

        Returns
        -------
        GBMixedRegressor
            The fitted estimator.

        Raises
        ------
        ModelFileError
            If the file is damaged, is not a model file, or is newer than this release.
        """
        return cls()._restore(Path(path).read_bytes())

    def _file(self, histories: bool) -> bytes:
        given = self.get_params()
        parameters = as_json_value(given | {"treatment_start": plain_start(given["treatment_start"])})
        return dump_model(self._model, self._histories.attachment(parameters) if histories else None)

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
