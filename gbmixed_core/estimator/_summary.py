"""What `summary` returns."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

_COMPONENT_NUMBERS = ("variance", "sd", "sd_low", "sd_high", "share")


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fit at a glance. Print it, or read its parts.

    Attributes
    ----------
    data : dict
        The ``target``, its ``family`` and the ``features``; the counts ``n_rows``, ``n_censored`` and
        ``n_clusters``; and ``n_group_levels`` by group.
    chosen, validation, log_likelihood, warnings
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

    @classmethod
    def _of(cls, values: dict[str, Any], text: str) -> Self:
        """From the plain values that the service answers with too."""
        components = pd.DataFrame(values["variance_components"])
        if len(components):
            components = components.astype(dict.fromkeys(_COMPONENT_NUMBERS, float))
        coefficients = values["coefficients"]
        if coefficients is not None:
            coefficients = pd.DataFrame(coefficients).set_index("term").astype(float)
        return cls(**values | {"variance_components": components, "coefficients": coefficients}, text=text)

    def __repr__(self) -> str:
        return self.text
