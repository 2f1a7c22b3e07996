"""The engine's results as Python's users expect them: data frames, warnings, a summary and a progress bar."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from gbmixed_core.errors import GBMixedWarning, InputError, did_you_mean
from gbmixed_core.findings import Finding
from gbmixed_core.mixed.inference import Result
from gbmixed_core.mixed.problem import ProgressCallback
from gbmixed_core.tables.frames import Frame, frame_columns

from .inputs import names_in

_USERS_LINE = 3  # frames up the stack: `warn`, the estimator's method, and the line that called it
_COMPONENT_NUMBERS = ("variance", "sd", "sd_low", "sd_high", "share")
# A fit stops early, so its shares are too rough for an estimate of the time that remains.
_FORMAT = "Fitting {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"


def warn(findings: Iterable[Finding], stacklevel: int = _USERS_LINE) -> None:
    for finding in findings:
        warning = GBMixedWarning(finding.detail)
        warning.finding = finding
        warnings.warn(warning, stacklevel=stacklevel)


def as_frame(result: Result, X: Frame | None = None, include: Any = None) -> pd.DataFrame:
    """Give the result's warnings, and its columns under X's index if X has one."""
    # The engine gives a number that has no meaning as an array of None.
    columns = {
        name: values.astype(float) if isinstance(values, np.ndarray) and values.dtype == object else values
        for name, values in result.flat_columns().items()
    }
    given = {} if X is None or include is None else frame_columns(X)
    for name in names_in(include):
        if name not in given:
            raise InputError(f"include: X has no column {name!r}.{did_you_mean(name, given)}", "include")
        columns[f"row.{name}"] = given[name].array if isinstance(given[name], pd.Series) else given[name]
    warn(result.findings, _USERS_LINE + 1)
    return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fit at a glance. Print it, or read its parts.

    Attributes
    ----------
    data : dict
        The ``target``, its ``family`` and the ``features``; the counts ``n_rows``, ``n_censored`` and
        ``n_clusters``; and ``n_group_levels`` by group.
    chosen, validation, log_likelihood, findings, warnings
        As the estimator's attributes of these names.
    variance_components : DataFrame
        On the modelled scale, a row for each ``source`` and ``term``, with its ``variance`` and ``sd``.

        - ``source``: "random_effect", "serial", "group" or "residual".
        - ``sd_low``, ``sd_high``: where the SD depends on the covariates, its 5th and 95th percentiles.
        - ``correlations``: of a random slope with the random effects above it.
        - ``share``: of a row's variance on average. The intercept's includes the slopes'.
    share_between_clusters : float
        The share of the variance that lasts through a cluster's visits: its random intercept and slopes, and
        what two visits have in common of the serial term.
    coefficients : DataFrame or None
        For a linear mean, by term: the ``estimate``, its standard error ``sd``, ``lower`` and ``upper``.
    level : float
        The level of those intervals.
    aic : float or None
        For a linear mean whose variances are constant or linear.
    text : str
        What is printed.
    """

    data: dict[str, Any]
    chosen: dict[str, Any]
    variance_components: pd.DataFrame
    share_between_clusters: float | None
    coefficients: pd.DataFrame | None
    level: float
    log_likelihood: float
    aic: float | None
    validation: dict[str, Any] | None
    warnings: list[str]
    text: str
    findings: Sequence[Finding] = ()

    @classmethod
    def _of(cls, values: dict[str, Any]) -> Self:
        """From the plain values that the service answers with too."""
        components = pd.DataFrame(values["variance_components"])
        if len(components):
            components = components.astype(dict.fromkeys(_COMPONENT_NUMBERS, float))
        coefficients = values["coefficients"]
        if coefficients is not None:
            coefficients = pd.DataFrame(coefficients).set_index("term").astype(float)
        return cls(**values | {"variance_components": components, "coefficients": coefficients})

    def __repr__(self) -> str:
        return self.text


@contextmanager
def progress_bar(verbose: bool | int) -> Iterator[ProgressCallback | None]:
    """The callback for a fit. The bar reaches its end only if the fit does."""
    if not isinstance(verbose, Integral | np.bool_):
        raise InputError(f"verbose must be True or False, not {verbose!r}.", "verbose")
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm  # in a notebook, the import looks for widgets and may warn

    with tqdm(total=1.0, bar_format=_FORMAT, postfix="checking the table", miniters=0) as bar:

        def show(share_done: float, stage: str) -> None:
            is_new_stage = stage != bar.postfix
            bar.n = share_done
            bar.set_postfix_str(stage, refresh=is_new_stage)
            bar.update(0)  # which redraws ten times a second at most

        yield show
        show(1.0, "done")
