"""What is fixed about a model when it is created, and how that lays out its stored observations."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import orjson

from app.errors import over_limit
from app.formats import Layout
from app.settings import Settings
from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, RowNames
from gbmixed_core.model import Model
from gbmixed_core.tables import Column, Description, History, Rows, Schema, Table, TrainingSet, encode
from gbmixed_core.tables.cells.labels import MissingCodes
from gbmixed_core.tables.ids import split_id
from gbmixed_core.tables.privacy import named_levels
from gbmixed_core.tables.reading import read_leniently
from gbmixed_core.tables.schema import ENTRY
from gbmixed_core.tables.target import recorded_target, with_limit
from gbmixed_core.tables.values import distinct, iso_date, take

Stored = Sequence[Any]  # an observation's id, cluster, numbers and labels, as in db/tables.py
LABELS = 3  # a position in it

MAX_ID_LENGTH = 256  # PostgreSQL's indexes take 2,700 bytes
_FLOAT = np.dtype("<f8")
_BATCH_ROWS, _ROWS_IN_CACHE = 10_000, 1_000
_SPELLING = (
    *("decimal", "delimiter", "date_order", "binary"),
    *("date_origin", "latest_year", "unit", "time_unit", "times"),
    *("value_labels", "missing", "missing_range"),
)


@dataclass(frozen=True)
class Definition:
    """A model's description and columns, which all its versions share. A version may use fewer features.

    Only the model's own columns are stored. Categories stay as read, so a retrain can learn new ones.
    """

    description: Description  # with its defaults filled in
    columns: Mapping[str, Column]  # every one that was read, in the upload's order
    outcomes: Sequence[str]  # the target first
    inputs: Sequence[str]  # the schema's columns, in its order
    facts: Sequence[str]
    listed: Sequence[str]  # as in `TrainingSet`
    layout: Layout
    findings: Sequence[Finding]
    row_findings: Sequence[Finding]  # those that name rows; for version 1 alone, since rows can be withdrawn

    @classmethod
    def of(cls, training: TrainingSet, layout: Layout) -> Self:
        schema = training.schema
        outcomes = [each.target_column for each in training.schemas]
        used = {column.name: column for column in (*schema.columns, *outcomes, *schema.ending)}
        read = training.table.columns.items()
        return cls(
            description=schema.description,
            columns={name: used.get(name) or replace(column, value_labels={}) for name, column in read},
            outcomes=[column.name for column in outcomes],
            inputs=[column.name for column in schema.input_columns],
            facts=[name for name in schema.facts if name not in (ENTRY, *schema.baseline_features)],
            listed=sorted(training.listed),
            layout=layout,
            findings=[finding.for_keeping() for finding in training.findings if not finding.rows],
            row_findings=[finding.for_keeping() for finding in training.findings if finding.rows],
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "description": Description(**stored["description"]),
            "columns": {column["name"]: Column.from_json(column) for column in stored["columns"]},
            "layout": Layout(**stored["layout"]),
            **{name: list(map(Finding.from_json, stored[name])) for name in ("findings", "row_findings")},
        }
        return cls(**{**stored, **parts})

    def to_json(self) -> dict[str, Any]:
        return vars(replace(self)) | {
            "description": asdict(self.description),
            "columns": list(map(asdict, self.columns.values())),
            "layout": asdict(self.layout),
            **{name: [one.to_json() for one in getattr(self, name)] for name in ("findings", "row_findings")},
        }

    @cached_property
    def empty(self) -> list[str]:
        """Inputs that were empty in the upload. Their cells are stored as text, for each version to read."""
        start = self.description.start_among(self.inputs)
        columns = map(self.columns.__getitem__, self.inputs)
        return [one.name for one in columns if one.is_empty and one.kind == "number" and one.name != start]

    @cached_property
    def _beside_outcomes(self) -> list[str]:
        return [*self.inputs, *self.description.event_columns]

    @cached_property
    def _labels(self) -> list[str]:
        coded = {name for name, column in self.columns.items() if column.kind in ("category", "group")}
        return [name for name in self._beside_outcomes if name in coded or name in self.empty]

    @cached_property
    def _numbers(self) -> list[str]:
        return [name for name in self._beside_outcomes if name not in self._labels]

    def pack(self, table: Table, clusters: Sequence[Any], ids: Sequence[int]) -> Iterator[list[Stored]]:
        """Batches of observations to store, given each row's cluster and id."""
        targets = [recorded_target(self.columns[name], table) for name in self.outcomes]
        numbers = [target.values for target in targets]
        numbers += [np.asarray(table[name], float) for name in self._numbers]
        labels = [_as_written(table, name) for name in self._labels]
        censoring = np.column_stack([target.censoring for target in targets])
        for start in range(0, table.n_rows, _BATCH_ROWS):
            part = slice(start, start + _BATCH_ROWS)
            by_row = np.vstack([values[part] for values in numbers]).T.astype(_FLOAT, order="C")
            packed = by_row.view(f"V{by_row[0].nbytes}").ravel().tolist()  # the bytes of each row
            cells = zip(*(values[part].tolist() for values in labels), censoring[part].tolist(), strict=True)
            written = [orjson.dumps([*texts, *sides] if any(sides) else texts) for *texts, sides in cells]
            yield list(zip(ids[part], clusters[part], packed, written, strict=True))

    def unpack(self, batches: Iterable[Sequence[Stored]]) -> Table:
        """The inverse of `pack`. The table's rows are named by the observations' ids."""
        observation_ids, ids, numbers = array("q"), list[str](), bytearray()
        labels: list[list[Any]] = [[] for _ in self._labels]
        sides: dict[int, list[int]] = {}  # of the rows that are censored
        for batch in filter(None, batches):
            checkpoint()
            numbered, clusters, packed, written = zip(*batch, strict=True)
            by_row = orjson.loads(b"[" + b",".join(written) + b"]")
            n_labels = len(labels)
            sides |= {len(ids) + k: row[n_labels:] for k, row in enumerate(by_row) if len(row) > n_labels}
            for column, cells in zip(labels, zip(*by_row, strict=False), strict=False):
                column += cells
            observation_ids.extend(numbered)
            ids += clusters
            numbers += b"".join(packed)
        names = [*self.outcomes, *self._numbers]
        values: dict[str, Any] = self._id_columns(ids)
        values |= zip(names, _transposed(np.frombuffer(numbers, _FLOAT).reshape(-1, len(names))), strict=True)
        values |= zip(self._labels, labels, strict=True)
        for name in self.outcomes:
            if levels := self.columns[name].levels:
                ranks = np.nan_to_num(values[name], nan=-1).astype(int)
                values[name] = np.array([*levels, None], object)[ranks]
        censoring = np.zeros((len(self.outcomes), len(ids)), np.int8)
        for row, of_outcomes in sides.items():
            censoring[:, row] = of_outcomes
        columns = {name: self.columns[name] for name in values}
        row_names = RowNames("observation", observation_ids)
        return Table(values, columns, len(ids), row_names, dict(zip(self.outcomes, censoring, strict=True)))

    def coded(self, table: Table, model: Model) -> History:
        """Unpacked observations, as one version codes them."""
        schema = model.target.schema
        learned = [one for one in schema.columns if one.name in self.empty and not one.is_empty]
        table = without_codes(
            table,
            [
                *(one for one in schema.input_columns if one.name not in self.empty),
                *(each.target_column for each in model.schemas),
            ],
        )
        table = table.with_values({one.name: read_leniently(table[one.name], one) for one in learned})
        history = History.coded(model.schemas, table, encode(schema, table, stored=True))
        return history._replace(ids=observation_ids(table))

    def categories_in(self, written: Sequence[bytes]) -> dict[str, set[Any]]:
        """By column, the distinct categories in some observations' labels."""
        by_row = orjson.loads(b"[" + b",".join(written) + b"]")
        return {name: {row[k] for row in by_row} for k, name in enumerate(self._labels)}

    def shown(
        self, observations: Sequence[Stored], until: float | None = None
    ) -> dict[str, list[dict[str, Any]]]:
        """By cluster and in order of time, each observation's id and a row that could be posted again."""
        table, time = self.unpack([observations]), self.description.time
        order = np.arange(table.n_rows) if time is None else np.argsort(table[time], kind="stable")
        if time is not None and until is not None:
            order = order[np.asarray(table[time])[order] <= until]
        names = [*(name for name in table.values if name not in self.outcomes), *self.outcomes]
        columns = [take(self._shown_values(table, name), order) for name in names]
        by_cluster: dict[str, list[dict[str, Any]]] = {}
        for position, row in zip(order.tolist(), zip(*columns, strict=True), strict=True):
            id_, cluster, *_ = observations[position]
            by_cluster.setdefault(cluster, []).append({"id": id_, "row": dict(zip(names, row, strict=True))})
        return by_cluster

    def _shown_values(self, table: Table, name: str) -> list[Any]:
        if (
            name in self.outcomes
            and (given := self.description.levels_of(name))
            and self.columns[name].levels
        ):
            levels = dict(zip(self.columns[name].levels, given, strict=False))
            return list(map(levels.get, table[name]))  # as the user gave them: 1, and not "1"
        if name in self.outcomes:
            pairs = zip(list(table[name]), table.censoring[name].tolist(), strict=True)
            return [with_limit(value, side) for value, side in pairs]
        return _as_written(table, name).tolist()

    def _id_columns(self, ids: list[str]) -> dict[str, Any]:
        """The ids as the user's column, or split again into the columns that were joined."""
        names = self.description.id_columns
        if len(names) == 1:
            return {names[0]: ids}
        parts = {cluster: split_id(cluster, len(names)) for cluster in set(ids)}
        return {name: [parts[cluster][k] for cluster in ids] for k, name in enumerate(names)}

    def readings(self) -> list[dict[str, Any]]:
        """How each uploaded column was read, as the API shows it."""
        return [
            {
                "name": name,
                "kind": shown_kind(column, name in self.description.id_columns),
                **{field: getattr(column, field) for field in _SPELLING},
                "levels": column.levels if name in (*self.outcomes, *self.description.event_columns) else [],
                "empty": name in self.empty,
                "is_group": column.kind == "group" and name not in self.description.id_columns,
            }
            for name, column in self.columns.items()
        ]


def observation_ids(table: Table) -> np.ndarray:
    """Of some rows that were unpacked."""
    ids, positions = np.asarray(table.row_names.numbers, np.int64), table.row_names.positions
    return ids if positions is None else ids[positions]


def without_codes(table: Table, columns: Iterable[Column]) -> Table:
    """Stored values without these columns' codes for a missing one, which a retrain may have added to."""
    blanked = {}
    for column in (column for column in columns if column.missing):
        found, index = distinct(table[column.name])
        is_code = np.array(list(map(MissingCodes(column.missing).includes, found)), bool)[index]
        values = np.asarray(table[column.name], float if column.kind in ("number", "date") else object)
        blanked[column.name] = np.where(is_code, np.nan, values)
    return table.with_values(blanked) if blanked else table


def shown_kind(column: Column, is_id: bool) -> str:
    if is_id or column.is_boolean:
        return "text" if is_id else "boolean"
    return "category" if column.kind == "group" else column.kind


def shown_columns(columns: Iterable[Column]) -> list[dict[str, Any]]:
    """What training saw in each, as the API shows it."""
    return [
        {
            "name": column.name,
            "kind": "category" if column.kind == "group" else column.kind,
            "levels": list(named_levels(column).values()) if column.kind == "category" else None,
            "low": None if column.low is None else column.decode(column.low),
            "high": None if column.high is None else column.decode(column.high),
        }
        for column in columns
    ]


def check_levels(settings: Settings, schema: Schema) -> None:
    for column in schema.columns:
        if len(column.levels) > settings.max_category_levels:
            finding = f"Column {column.name!r} has {len(column.levels):,} categories"
            raise over_limit(settings, "max_category_levels", finding, "Group them or leave the column out")


def is_storable(cluster: str) -> bool:
    """PostgreSQL cannot hold a NUL, and nobody could type an id with a line break to look it up."""
    return len(cluster) <= MAX_ID_LENGTH and "\0" not in cluster and "\n" not in cluster


def require_storable_ids(rows: Rows, column: str) -> None:
    for code, cluster in enumerate(rows.names):
        if cluster and not is_storable(cluster):
            row = int((rows.codes == code).argmax())
            rule = f"an id must have at most {MAX_ID_LENGTH} characters, with no line break or NUL"
            detail = f"Column {column!r}, {rows.row_names(row)}: {rule}."
            raise InputError(detail, row=rows.row_names.position(row), column=column)


def _as_written(table: Table, name: str) -> np.ndarray:
    """A column's values in the types that JSON holds. It writes NaN as null."""
    if name in table.columns and table.columns[name].kind == "date":
        days = np.asarray(table[name], float).tolist()
        return np.array([None if math.isnan(day) else iso_date(day) for day in days], object)
    return np.asarray(table[name], object)


def _transposed(rows: np.ndarray) -> np.ndarray:
    """A contiguous transpose, made a block of rows at a time so that each stays in the processor's cache."""
    columns = np.empty(rows.shape[::-1])
    for start in range(0, len(rows), _ROWS_IN_CACHE):
        columns[:, start : start + _ROWS_IN_CACHE] = rows[start : start + _ROWS_IN_CACHE].T
    return columns
