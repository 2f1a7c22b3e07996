"""The role that the user gives each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gbmixed_core.errors import InputError

COLUMN_LISTS = ("features", "categorical", "cluster_features", "random_slopes")


@dataclass(frozen=True)
class Description:
    """Column roles. A list left as None takes its default in `prepare`."""

    cluster: str
    features: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    cluster_features: Sequence[str] | None = None
    random_slopes: Sequence[str] | None = None
    treatment: str | None = None
    control: Any = None
    treated: Any = None
    time: str | None = None
    transform: str = "none"

    def __post_init__(self) -> None:
        if not isinstance(self.cluster, str):
            raise InputError("cluster must name the column that identifies the patient or site.", "cluster")
        for field in ("treatment", "time"):
            if not isinstance(getattr(self, field), str | None):
                raise InputError(f"{field} must be a column name.", field)
        for field in COLUMN_LISTS:
            if (names := getattr(self, field)) is not None:
                object.__setattr__(self, field, _column_names(field, names))
        if self.transform not in ("none", "log"):
            raise InputError(f"transform must be 'none' or 'log', not {self.transform!r}.", "transform")
        if self.treatment is None and (self.control is not None or self.treated is not None):
            raise InputError("control and treated are arms of a treatment: name its column.", "treatment")
        if self.treatment is not None and self.treatment == self.time:
            raise InputError(f"Column {self.time!r} cannot be both the treatment and the time.", "time")

    def named_columns(self) -> list[tuple[str, str]]:
        """Each (field, column) that the description mentions, the cluster aside."""
        named = [(field, name) for field in COLUMN_LISTS for name in getattr(self, field) or ()]
        return named + [(field, name) for field in ("treatment", "time") if (name := getattr(self, field))]


def _column_names(field: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise InputError(f"{field} must be a list of column names, such as [{names!r}].", field)
    listed = tuple(map(str, names))
    if len(set(listed)) < len(listed):
        repeated = next(name for name in listed if listed.count(name) > 1)
        raise InputError(f"{field} lists {repeated!r} twice.", field, column=repeated)
    return listed
