"""A description in the table's own terms: its columns as the table spells them, and its values as read."""

from collections.abc import Mapping
from typing import Any

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.findings import quoted, quoted_list
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import (
    Description,
    checked_event,
    checked_markers,
    named_columns,
    plain_start,
)
from gbmixed_core.tables.grid import Headers
from gbmixed_core.tables.reading import read_value, start_column
from gbmixed_core.tables.table import Table

_COLUMNS_LISTED = 20


def as_in_table(given: Mapping[str, Any], table: Table) -> tuple[Description, str]:
    """The description, and the name of the target. `given` has `target` and the fields of `Description`."""
    labels = given.get("labels") or {}
    headers, fields, faults = Headers(list(table.columns)), dict(given), []

    def spelt(field: str, name: str) -> str:
        if (position := headers.find(name)) is None:
            faults.append(no_such_column(table, field, name))
        return name if position is None else headers.names[position]

    if event := checked_event(given.get("event")):
        fields["event"] = event | {part: spelt("event", event[part]) for part in ("time", "status")}
    markers = checked_markers(given.get("markers"))
    fields["markers"] = {spelt("markers", name): options for name, options in markers.items()}
    for field in dict(named_columns({**given, "markers": None, "event": None})):
        names = given[field]
        fields[field] = spelt(field, names) if isinstance(names, str) else [spelt(field, n) for n in names]
    unread = Headers(table.unread)
    labels = {spelt("labels", name): text for name, text in labels.items() if unread.find(name) is None}
    if faults:
        raise InputError.of(faults)
    target = fields.pop("target")
    if treatment := fields.get("treatment"):
        fields |= {arm: read_arm(fields.get(arm), table.columns[treatment]) for arm in ("control", "treated")}
    fields["levels"] = fields.get("levels") or table.columns[target].levels or fields.get("levels")
    for name, options in fields["markers"].items():
        options["levels"] = options["levels"] or table.columns[name].levels or options["levels"]
    of_file = {name: text for name, text in table.labels.items() if name in table.columns}
    fields["labels"] = (of_file | labels) or None
    fields["treatment_start"] = _start(fields, table)
    return Description(**fields), target


def no_such_column(table: Table, field: str, name: str) -> Fault:
    names = [*table.unread, *table.columns]
    hint = did_you_mean(name, names) or f" The columns are {quoted_list(names, _COLUMNS_LISTED)}."
    return Fault(f"{field}: There is no column {quoted(name)}.{hint}", field, column=name)


def read_arm(value: Any, treatment: Column) -> Any:
    """An arm as its column was read: "yes" is true where that held yes and no. A stranger stays as it is."""
    read = None if value is None else read_value(value, treatment)
    return value if read is None else read


def _start(fields: Mapping[str, Any], table: Table) -> float | str | None:
    """`treatment_start` as a model keeps it: a column's name, a number, or a date in ISO text."""
    start, time = plain_start(fields.get("treatment_start")), table.columns.get(fields.get("time") or "")
    if start is None or time is None or time.kind == "category":  # each of which is refused later
        return start
    is_number_among_dates = time.kind == "date" and not isinstance(start, str)
    value = None if is_number_among_dates else read_value(start, time)
    read = start_column(list(table.columns), start) or value
    if read is not None:
        return read
    hint = did_you_mean(str(start), [*table.columns, *table.unread, *time.times])
    contents = "dates such as 2024-01-31" if time.kind == "date" else "numbers"
    raise InputError(
        f"treatment_start: {start!r:.60} is neither a column nor a value of the time {time.name!r}, which "
        f"holds {contents}{' or the names of visits' if time.time_unit else ''}.{hint}",
        "treatment_start",
    )
