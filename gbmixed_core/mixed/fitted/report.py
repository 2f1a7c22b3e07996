"""What a fit says about itself, in the user's units and as plain JSON values."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from gbmixed_core.findings import Finding

NEW, OBSERVED = "new", "observed"
NEW_GROUP = "new_group"  # in validation: a new cluster, all of whose levels are new too
COVERAGE_LEVEL = 0.9  # of the interval whose coverage is reported, in validation and live
TRACE_COLUMNS = ("round", "stage", "log_likelihood", "validation_log_likelihood", "mse", "mean_g", "mean_r")


@dataclass(frozen=True)
class Report:
    """The JSON part of a model file that describes the fit. The service stores a copy with each version."""

    n_rows: int = 0
    n_clusters: int = 0
    log_likelihood: float = 0.0  # marginal, on the training rows
    params: dict[str, Any] = field(default_factory=dict)  # as asked for, and after any tuning
    chosen: dict[str, Any] = field(default_factory=dict)  # the learners, the slopes and the optional terms
    validation: dict[str, Any] | None = None  # None if nothing was held out
    follow_up: dict[str, Any] | None = None  # when the clusters were seen; None without a time
    tuning: list[dict[str, Any]] | None = None
    findings: list[Finding] = field(default_factory=list)
    # Findings that each answer of one kind repeats: the "effects", the "forecasts" or the "summary".
    caveats: dict[str, list[Finding]] = field(default_factory=dict)
    n_censored: int = 0
    n_group_levels: dict[str, int] = field(default_factory=dict)
    variance_components: list[dict[str, Any]] | None = None
    share_between_clusters: float | None = None
    coefficients: list[dict[str, Any]] | None = None  # of a linear mean: each term's estimate and SD
    aic: float | None = None

    def to_json(self) -> dict[str, Any]:
        caveats = {kind: [one.to_json() for one in some] for kind, some in self.caveats.items()}
        return vars(self) | {"findings": [one.to_json() for one in self.findings], "caveats": caveats}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        caveats = {kind: list(map(Finding.from_json, some)) for kind, some in stored["caveats"].items()}
        findings = list(map(Finding.from_json, stored["findings"]))
        return replace(cls(**stored), findings=findings, caveats=caveats)
