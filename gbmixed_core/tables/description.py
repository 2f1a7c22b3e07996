"""The role that the user gives each column, and the options that say what kind of outcome the target is."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np

from gbmixed_core.errors import InputError, about_argument, did_you_mean
from gbmixed_core.findings import listed
from gbmixed_core.questions import checked_codes

from .values import as_number, is_missing, label

COLUMN_LISTS = ("features", "categorical", "baseline_features", "cluster_features", "random_slopes", "groups")
MAX_GROUPS, MAX_MARKERS = 4, 20
SAMPLE_WEIGHT = "sample_weight"  # the column that holds the weights given to `fit` by that name
SINGLE_COLUMNS = ("treatment", "time", "exposure", "trials", "weight")
FamilyName = Literal["gaussian", "binary", "count", "ordinal"]
Level = bool | float | str
Bounds = tuple[float | None, float | None]

FAMILIES: tuple[str, ...] = get_args(FamilyName)
FAMILIES_WITH_LEVELS = ("binary", "ordinal")
MAX_LEVELS = 50

_MARKER_OPTIONS = {"family": None, "transform": "none", "bounds": None, "levels": None}
_SIZE_ROLES = ("exposure", "trials", "weight")
_FAMILIES_OF_OPTION = {
    "transform": ("gaussian",),
    "bounds": ("gaussian",),
    "weight": ("gaussian",),
    "exposure": ("count",),
    "trials": ("binary",),
    "levels": FAMILIES_WITH_LEVELS,
}
_OTHER_NAMES = {
    "normal": "gaussian",
    "binomial": "binary",
    "bernoulli": "binary",
    "logistic": "binary",
    "poisson": "count",
    "negative_binomial": "count",
}


@dataclass(frozen=True)
class Description:
    """The roles of a table's columns, and the kind of outcome. `prepare` fills in what is None."""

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
    treatment_start: float | str | None = None  # a value of the time, or a column's name
    family: str | None = None
    levels: Sequence[Level] | None = None
    bounds: Bounds | None = None
    exposure: str | None = None
    weight: str | None = None
    groups: Sequence[str] | None = None
    baseline_features: Sequence[str] | None = None
    confirmed: Sequence[str] | None = None
    trials: str | None = None
    markers: Mapping[str, Mapping[str, Any]] | None = None  # each one's options. It may be given as a list
    event: Mapping[str, Any] | None = None  # the columns "time" and "status", and the status "censored"

    def __post_init__(self) -> None:
        if isinstance(self.cluster, list | tuple) and self.cluster:
            object.__setattr__(self, "cluster", _column_names("cluster", self.cluster))
        elif not isinstance(self.cluster, str):
            detail = "cluster must name the column, or list the columns, that identify the patient or site."
            raise InputError(detail, "cluster")
        if self.labels is not None:
            object.__setattr__(self, "labels", _labels(self.labels))
        for field in SINGLE_COLUMNS:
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
        object.__setattr__(self, "treatment_start", plain_start(self.treatment_start))
        if self.treatment_start is not None and (self.treatment is None or self.time is None):
            absent = "treatment" if self.treatment is None else "time"
            detail = f"treatment_start is the time at which a treatment begins: name the {absent} column."
            raise InputError(detail, "treatment_start")
        if self.baseline_features and self.time is None:
            detail = "baseline_features count by their first value: name the time column."
            raise InputError(detail, "baseline_features")
        if clash := {self.time, self.treatment, self.size_column} & {*(self.baseline_features or ())}:
            raise InputError(
                f"baseline_features: column {clash.pop()!r} has another role.", "baseline_features"
            )
        object.__setattr__(self, "confirmed", checked_codes(self.confirmed) or None)
        self._settle_outcome()
        self._check_groups()
        object.__setattr__(self, "markers", checked_markers(self.markers) or None)
        object.__setattr__(self, "event", checked_event(self.event))
        if self.event is not None and self.time is None:
            raise InputError("An event's time is in the units of the visits' time: name that column.", "time")
        for marker in self.markers or ():
            with about_argument("markers"):
                self.of_marker(marker)

    def of_marker(self, name: str) -> Self:
        """The description of the model in which that marker is the target."""
        of_target: dict[str, Any] = dict.fromkeys(("markers", "event", *_SIZE_ROLES))
        return replace(self, **of_target, **(self.markers or {})[name])

    def levels_of(self, outcome: str) -> Sequence[Level] | None:
        """Those of a marker, or else of the target."""
        return (self.markers or {}).get(outcome, self.outcome_options)["levels"]

    @property
    def outcome_options(self) -> dict[str, Any]:
        """Those of the target that a marker has too."""
        return {option: getattr(self, option) for option in _MARKER_OPTIONS}

    @property
    def event_columns(self) -> tuple[str, ...]:
        """The time and the status, or neither."""
        return (self.event["time"], self.event["status"]) if self.event else ()

    def _check_groups(self) -> None:
        groups = self.groups or ()
        if len(groups) > MAX_GROUPS:
            raise InputError(f"groups lists {len(groups)} columns; the most is {MAX_GROUPS}.", "groups")
        for field, name in [*self.named_columns(), ("treatment_start", self.treatment_start)]:
            if name in groups and field not in ("groups", "categorical"):
                detail = (
                    f"groups: column {name!r} is also named in {field}. A group has a random intercept and "
                    "no other role, so leave it out of one of the two."
                )
                raise InputError(detail, "groups", column=str(name))

    def _settle_outcome(self) -> None:
        given = [name for name in ("levels", "bounds", *_SIZE_ROLES) if getattr(self, name) is not None]
        given += [] if self.transform == "none" else ["transform"]
        if self.levels is not None and self.trials is not None:
            detail = "With trials the target is a number of successes, which has no levels. Leave one out."
            raise InputError(detail, "levels")
        if self.levels is not None:
            object.__setattr__(self, "levels", checked_levels(self.levels, self.family))
        if self.family is None and given:  # each of those options belongs to one family
            family = "binary" if len(self.levels or ()) == 2 else _FAMILIES_OF_OPTION[given[0]][-1]
            object.__setattr__(self, "family", family)
        if self.family is not None:
            check_family(self.family, given)
        if self.bounds is not None:
            object.__setattr__(self, "bounds", checked_bounds(self.bounds, self.transform))
        if (name := self.size_column) and name in (self.treatment, self.time, self.treatment_start):
            role = self.size_role
            raise InputError(f"{role}: column {name!r} has another role. Name a copy of it.", role)

    @property
    def has_levels(self) -> bool:
        """Whether the target is a yes or no, or a grade."""
        return self.family in FAMILIES_WITH_LEVELS and self.trials is None

    @property
    def modelled_bounds(self) -> tuple[float, float]:
        """The target's two bounds after any transform, and infinite where there is none."""
        low, high = self.bounds or (None, None)
        return (
            -math.inf if low is None else self.on_modelled_scale(low),
            math.inf if high is None else self.on_modelled_scale(high),
        )

    def on_modelled_scale(self, value: float) -> float:
        """A value of the target after any transform. The log of one that is not positive is taken as −∞."""
        if self.transform != "log":
            return value
        return math.log(value) if value > 0 else -math.inf

    @property
    def size_column(self) -> str | None:
        """The exposure, the trials or the weight: how much a row stands for. No family has two of them."""
        return self.denominator or self.weight

    @property
    def size_role(self) -> str:
        return next(role for role in _SIZE_ROLES if getattr(self, role))

    @property
    def denominator(self) -> str | None:
        """The exposure or the trials, to which the expected response is proportional."""
        return self.exposure or self.trials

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

    def start_among(self, columns: Container[str]) -> str | None:
        """The column that `treatment_start` names, if it names one of these."""
        start = self.treatment_start
        return start if isinstance(start, str) and start in columns else None

    def named_columns(self) -> list[tuple[str, str]]:
        """Each (field, column) that the description mentions as an input, the cluster and the start aside."""
        return named_columns(vars(self) | dict.fromkeys(("cluster", "markers", "event")))


def named_columns(fields: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each (field, column) among `target` and the fields of `Description`, the start aside."""
    given = [(field, fields.get(field)) for field in ("target", "cluster", *SINGLE_COLUMNS, *COLUMN_LISTS)]
    event = fields.get("event") or {}
    given += [
        ("markers", fields.get("markers")),
        ("event", event.get("time")),
        ("event", event.get("status")),
    ]
    return [
        (field, name)
        for field, names in given
        for name in ([names] if isinstance(names, str) else names or ())
    ]


def checked_markers(markers: Any) -> dict[str, dict[str, Any]]:
    """The user's `markers`, with every option of each."""
    names = () if markers is None else _column_names("markers", markers)
    if len(names) > MAX_MARKERS:
        raise InputError(f"markers lists {len(names)} columns; the most is {MAX_MARKERS}.", "markers")
    checked = {}
    for name, options in zip(
        names, markers.values() if isinstance(markers, Mapping) else [None] * len(names), strict=True
    ):
        if not isinstance(options or {}, Mapping) or {*(options or ())} - {*_MARKER_OPTIONS}:
            detail = (
                f"markers: the options of {name!r} must be a dict with any of {listed([*_MARKER_OPTIONS])}."
            )
            raise InputError(detail, "markers", column=name)
        given = {option: value for option, value in (options or {}).items() if value is not None}
        checked[name] = _MARKER_OPTIONS | given
    return checked


def checked_event(event: Any) -> dict[str, Any] | None:
    if event is None:
        return None
    has_fields = isinstance(event, Mapping) and {*event} - {"censored"} == {"time", "status"}
    if not (has_fields and isinstance(event["time"], str) and isinstance(event["status"], str)):
        detail = (
            "event must name two columns, as in {'time': 'end', 'status': 'died'}. It may also give the "
            "status that means 'censored'."
        )
        raise InputError(detail, "event")
    return {"time": event["time"], "status": event["status"], "censored": label(event.get("censored"))}


def plain_start(start: Any) -> float | str | None:
    """`treatment_start` in a type that JSON holds: a date as ISO text, and a duration in days."""
    if start is None:
        return None
    if not (is_missing(start) or isinstance(start, bool | np.bool_)):
        if isinstance(start, str):
            return str(start)
        if isinstance(start, np.datetime64):
            start = start.astype("datetime64[us]").item()
        if isinstance(start, date):
            return start.isoformat().removesuffix("T00:00:00")
        if (number := as_number(start)) is not None and math.isfinite(number):
            return number
    detail = f"treatment_start must be a value of the time, such as 0, or a column's name, not {start!r}."
    raise InputError(detail, "treatment_start")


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


def check_family(family: Any, options_given: Iterable[str]) -> None:
    if not isinstance(family, str) or family not in FAMILIES:
        hint = did_you_mean(_OTHER_NAMES.get(str(family).casefold(), str(family)), FAMILIES)
        choices = ", ".join(map(repr, FAMILIES))
        raise InputError(f"family must be one of {choices}, not {family!r}.{hint}", "family")
    for option in options_given:
        if family not in (families := _FAMILIES_OF_OPTION[option]):
            detail = (
                f"{option} has no meaning for family={family!r}. It is for "
                f"{listed(list(map(repr, families)))} targets: leave it out, or change the family."
            )
            raise InputError(detail, option)


def checked_levels(levels: Any, family: str | None) -> tuple[Level, ...]:
    """The user's `levels`, checked, and in the types that JSON holds."""
    if isinstance(levels, str | Mapping | set) or not isinstance(levels, Iterable):
        raise InputError("levels must list the target's values, lowest first, as in ['no', 'yes'].", "levels")
    plain = tuple(map(_plain_level, levels))
    names = [str(label(level)) for level in plain]
    folded = [name.casefold() for name in names]
    if repeated := [name for name in names if folded.count(name.casefold()) > 1]:
        raise InputError(f"levels lists {repeated[0]!r} twice.", "levels")
    if family == "binary" and len(plain) != 2:
        detail = f"A binary target has two levels, not {len(plain)}. For more, use family='ordinal'."
        raise InputError(detail, "levels")
    if not 2 <= len(plain) <= MAX_LEVELS:
        raise InputError(f"An ordinal target has from 2 to {MAX_LEVELS} levels, not {len(plain)}.", "levels")
    if (numbers := level_numbers(plain)) is not None and len(set(np.sign(np.diff(numbers)))) > 1:
        raise InputError(f"levels that are numbers must rise or fall in order: {', '.join(names)}.", "levels")
    return plain


def level_numbers(levels: Iterable[Level]) -> np.ndarray | None:
    """The levels as numbers; None if any is text."""
    numbers = list(map(as_number, levels))
    return None if None in numbers else np.array(numbers)


def _plain_level(level: Any) -> Level:
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, str) and level.strip():
        return level.strip()
    if isinstance(level, int | float) and math.isfinite(as_number(level) or 0):
        return int(level) if isinstance(level, float) and level.is_integer() else level
    raise InputError(f"Each of levels must be a number, a text, true or false, not {level!r}.", "levels")


def checked_bounds(bounds: Any, transform: str) -> Bounds | None:
    """The user's `bounds`, checked, with None for an infinite end; or None if both are infinite."""
    ends = list(bounds) if isinstance(bounds, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or _is_number(end) for end in ends):
        raise InputError(f"bounds must be [low, high], each a number or null, not {bounds!r}.", "bounds")
    low = -math.inf if ends[0] is None else as_number(ends[0]) or 0.0
    high = math.inf if ends[1] is None else as_number(ends[1]) or 0.0
    if low >= high:
        raise InputError(f"bounds must be [low, high] with low below high, not {bounds!r}.", "bounds")
    if transform == "log" and high <= 0:
        raise InputError("Under transform='log' the upper of the bounds must be positive.", "bounds")
    if math.isinf(low) and math.isinf(high):
        return None
    return (None if math.isinf(low) else low, None if math.isinf(high) else high)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not is_missing(value)
