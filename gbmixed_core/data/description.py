"""The role that the user gives each column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gbmixed_core.errors import InputError

COLUMN_LISTS = ("features", "categorical", "cluster_features", "random_slopes")


@dataclass(frozen=True)
class Description:
    """Column roles. A list left as None takes its default in `prepare`."""

    cluster: str | Sequence[str]
    features: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    cluster_features: Sequence[str] | None = None
    random_slopes: Sequence[str] | None = None
    treatment: str | None = None
    control: Any = None
    treated: Any = None
    time: str | None = None
    transform: str = "none"
    labels: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.cluster, list | tuple) and self.cluster:
            object.__setattr__(self, "cluster", _column_names("cluster", self.cluster))
        elif not isinstance(self.cluster, str):
            detail = "cluster must name the column, or list the columns, that identify the patient or site."
            raise InputError(detail, "cluster")
        if self.labels is not None:
            object.__setattr__(self, "labels", _labels(self.labels))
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

    @property
    def id_columns(self) -> Sequence[str]:
        return (self.cluster,) if isinstance(self.cluster, str) else self.cluster

    @property
    def id_name(self) -> str:
        """The id columns as a message names them."""
        return "|".join(self.id_columns)

    def label(self, column: str) -> str:
        """The column's name for display."""
        return (self.labels or {}).get(column, column)

    def named_columns(self) -> list[tuple[str, str]]:
        """Each (field, column) that the description mentions, the cluster aside."""
        named = [(field, name) for field in COLUMN_LISTS for name in getattr(self, field) or ()]
        return named + [(field, name) for field in ("treatment", "time") if (name := getattr(self, field))]


def _labels(labels: Any) -> dict[str, str]:
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
        raise InputError("labels must give a text for each column, as in {'bili': 'Bilirubin'}.", "labels")
    return {str(column): text for column, text in labels.items()}


def _column_names(field: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise InputError(f"{field} must be a list of column names, such as [{names!r}].", field)
    listed = tuple(map(str, names))
    if len(set(listed)) < len(listed):
        repeated = next(name for name in listed if listed.count(name) > 1)
        raise InputError(f"{field} lists {repeated!r} twice.", field, column=repeated)
    return listed
