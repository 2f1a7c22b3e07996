"""What is fixed about a model when it is created, and how that turns rows into stored observations."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from app.files import ColumnReading, Layout
from app.services import stored_target
from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.tables import EXACT, Column, Description, Rows, Schema, Target, named_levels
from gbmixed_core.tables.cells import iso_date
from gbmixed_core.tables.ids import split_id
from gbmixed_core.tables.tables import take_cells

Stored = Sequence[Any]  # an observation's id, cluster, numbers and labels
CLUSTER, _NUMBERS, LABELS = 1, 2, 3  # positions in it

_FLOAT = np.dtype("<f8")
_MICROSECONDS_PER_DAY = 86_400e6
_BATCH_ROWS, _ROWS_IN_CACHE = 10_000, 1_000


class History(NamedTuple):
    table: dict[str, Any]  # for the engine
    target: np.ndarray  # as cells, in the user's units
    observation_ids: Sequence[int]

    def encode(self, schema: Schema) -> tuple[Rows, Target]:
        return schema.encode(self.table, stored=True), schema.encode_target(self.target)

    def take(self, rows: np.ndarray) -> Self:
        table = {name: take_cells(cells, rows) for name, cells in self.table.items()}
        return type(self)(table, self.target[rows], [self.observation_ids[row] for row in rows.tolist()])


@dataclass(frozen=True)
class Definition:
    """A model's description and columns, which all its versions share.

    Only the model's own columns are stored. Categories stay as written, for a retrain to learn new ones.
    """

    target: str
    description: Description  # with its defaults filled in
    columns: list[dict[str, Any]]  # as `describe_columns` gave them at the upload
    readings: list[ColumnReading]
    warnings: list[str]
    # The upload's warnings that name rows. They are for version 1 alone, since a row can be withdrawn.
    row_warnings: Sequence[str] = ()
    facts: Sequence[str] = ()  # as in the schema
    layout: Layout = field(default_factory=Layout)
    listed: Sequence[str] = ()  # the columns that the user named, whose rare categories a version keeps

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        readings = [ColumnReading(**reading) for reading in stored["readings"]]
        description = Description(**stored["description"])
        layout = Layout(**stored.get("layout", {}))
        return cls(**{**stored, "description": description, "readings": readings, "layout": layout})

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"readings": [reading.model_dump() for reading in self.readings]}

    @property
    def for_history(self) -> Description:
        """The description to fit a stored history with. Only a column that was empty gets a new kind."""
        return replace(
            self.description, categorical=[name for name in self._labels if name not in self._empty]
        )

    @cached_property
    def target_reading(self) -> ColumnReading:
        return next(reading for reading in self.readings if reading.name == self.target)

    def readings_of(self, *, target: bool, treatment: bool = True) -> list[ColumnReading]:
        """The readings of the columns that a request must hold, and of the cluster id."""
        names = {*self.description.id_columns, *self._numbers, *self._labels}
        if target:
            names.add(self.target)
        if not treatment and self.description.treatment not in self.description.id_columns:
            names -= {self.description.treatment}
        return [reading for reading in self.readings if reading.name in names]

    def pack(
        self, table: Mapping[str, Any], kept: np.ndarray, schema: Schema, rows: Rows, first_id: int
    ) -> Iterator[list[Stored]]:
        """Batches of observations to store. `rows` is the rows `kept` of `table`, as `schema` coded them."""
        target = stored_target.from_cells(self.description, self.target, table[self.target])
        positions = [schema.positions[name] for name in self._numbers]
        labels = [np.asarray(table[name], dtype=object) for name in self._labels]
        for start in range(0, len(kept), _BATCH_ROWS):
            part = slice(start, start + _BATCH_ROWS)
            values, censoring = target.take(kept[part])
            numbers = np.vstack([values, rows.x[positions, part]]).T.astype(_FLOAT, order="C")
            cells = [column[kept[part]].tolist() for column in labels]
            written = list(map(_pack_labels, zip(*cells, censoring.tolist(), strict=True)))
            packed = numbers.view(f"V{numbers[0].nbytes}").ravel().tolist()  # the bytes of each row
            ids = range(first_id + start, first_id + start + len(packed))
            clusters = [rows.names[code] for code in rows.codes[part].tolist()]
            yield list(zip(ids, clusters, packed, written, strict=True))

    def unpack(self, batches: Iterable[Sequence[Stored]]) -> History:
        """The inverse of `pack`: stored observations as a table for the engine."""
        observation_ids, ids, censoring = array("q"), list[str](), array("b")
        numbers = bytearray()
        labels: list[list[Any]] = [[] for _ in self._labels]
        for batch in filter(None, batches):
            checkpoint()
            numbered, clusters, packed, written = zip(*batch, strict=True)
            observation_ids.extend(numbered)
            ids += clusters
            numbers += b"".join(packed)
            rows, sides = self._unpack_labels(written)
            censoring.extend(sides)
            for column, cells in zip(labels, zip(*rows, strict=True), strict=True):
                column += cells
        recorded, *inputs = _transposed(np.frombuffer(numbers, _FLOAT).reshape(-1, 1 + len(self._numbers)))
        table: dict[str, Any] = self._id_columns(ids)
        for name, values in zip(self._numbers, inputs, strict=True):
            table[name] = _datetimes(values) if name in self._dates else values
        target = stored_target.to_cells(self.description, Target(recorded.copy(), np.array(censoring)))
        return History(table | dict(zip(self._labels, labels, strict=True)), target, observation_ids)

    def categories_in(self, written: Sequence[bytes]) -> dict[str, set[Any]]:
        """By column, the distinct categories in some observations' labels."""
        rows, _ = self._unpack_labels(written)
        return {name: {row[k] for row in rows} for k, name in enumerate(self._labels)}

    def in_order(self, observations: Sequence[Stored]) -> list[Stored]:
        """Observations, given in order of arrival, sorted by time if the model has one."""
        if self.description.time is None:
            return list(observations)
        position = 1 + self._numbers.index(self.description.time)
        return sorted(observations, key=lambda stored: np.frombuffer(stored[_NUMBERS], _FLOAT)[position])

    def show(self, observation: Stored) -> dict[str, Any]:
        """An observation as its id and a row that could be posted again."""
        id_, cluster, packed, written = observation
        recorded, *numbers = np.frombuffer(packed, _FLOAT).tolist()
        (labels,), sides = self._unpack_labels([written])
        target = stored_target.to_cells(self.description, Target(np.array([recorded]), np.array(sides)))
        row: dict[str, Any] = {name: cells[0] for name, cells in self._id_columns([cluster]).items()}
        for name, value in zip(self._numbers, numbers, strict=True):
            if math.isnan(value):
                row[name] = None
            else:
                row[name] = iso_date(value) if name in self._dates else value
        row |= zip(self._labels, labels, strict=True)
        return {"id": id_, "row": row | {self.target: target.item()}}

    def _unpack_labels(self, written: Sequence[bytes]) -> tuple[list[list[Any]], list[int]]:
        """Each observation's categories, and the censoring of its target."""
        rows, n_labels = orjson.loads(b"[" + b",".join(written) + b"]"), len(self._labels)
        return rows, [row.pop() if len(row) > n_labels else EXACT for row in rows]

    def _id_columns(self, ids: list[str]) -> dict[str, Any]:
        """The ids as the user's column, or split again into the columns that were joined."""
        names = self.description.id_columns
        if len(names) == 1:
            return {names[0]: ids}
        parts = {cluster: split_id(cluster, len(names)) for cluster in set(ids)}
        return {name: [parts[cluster][k] for cluster in ids] for k, name in enumerate(names)}

    @cached_property
    def _empty(self) -> set[str]:
        return {reading.name for reading in self.readings if reading.empty}

    @cached_property
    def _numbers(self) -> list[str]:
        return [column["name"] for column in self.columns if column["name"] not in self._labels]

    @cached_property
    def _labels(self) -> list[str]:
        """The columns that are stored as written."""
        return [
            column["name"]
            for column in self.columns
            if column["kind"] == "category" or column["name"] in self._empty
        ]

    @cached_property
    def _dates(self) -> set[str]:
        return {column["name"] for column in self.columns if column["kind"] == "date"}


def describe_columns(schema: Schema) -> list[dict[str, Any]]:
    return [
        {
            "name": column.name,
            "kind": "category" if column.kind == "group" else column.kind,
            "levels": list(named_levels(column).values()) if column.kind == "category" else None,
            **describe_range(column),
        }
        for column in schema.columns
    ]


def describe_range(column: Column) -> dict[str, Any]:
    ends = {"low": column.low, "high": column.high}
    return {name: None if end is None else column.decode(end) for name, end in ends.items()}


def _pack_labels(cells_and_censoring: tuple[Any, ...]) -> bytes:
    """A row that is not censored is stored as release 1.0 stored it, so that a repeat of one is found."""
    is_censored = cells_and_censoring[-1] != EXACT
    cells = cells_and_censoring if is_censored else cells_and_censoring[:-1]
    return orjson.dumps(cells, option=orjson.OPT_SERIALIZE_NUMPY)


def _transposed(rows: np.ndarray) -> np.ndarray:
    """A contiguous transpose, made a block of rows at a time so that each stays in the processor's cache."""
    columns = np.empty(rows.shape[::-1])
    for start in range(0, len(rows), _ROWS_IN_CACHE):
        columns[:, start : start + _ROWS_IN_CACHE] = rows[start : start + _ROWS_IN_CACHE].T
    return columns


def _datetimes(days: np.ndarray) -> np.ndarray:
    missing = np.isnan(days)
    microseconds = np.rint(np.where(missing, 0, days) * _MICROSECONDS_PER_DAY).astype(np.int64)
    dates = microseconds.view("datetime64[us]")
    dates[missing] = np.datetime64("NaT", "us")
    return dates
