"""Which of a SAS, SPSS or Stata file's value labels a model keeps. One can be a patient's name."""

from collections.abc import Collection, Iterable
from typing import Any

from app.files import ColumnReading
from app.files.cells.labels import read_category
from app.files.names import normalise
from gbmixed_core.tables import Column, Schema, label


def with_needed_labels(reading: ColumnReading, schema: Schema, cells: Iterable[Any]) -> ColumnReading:
    """Without the labels of a column that is not used, or of `cells` that the model did not keep."""
    labels = reading.value_labels.values()
    if not labels or reading.name == schema.target:
        return reading
    if reading.name not in schema.positions:
        return without_labels(reading, labels)
    if (column := schema.column(reading.name)).kind != "category":
        return reading
    return without_labels(reading, texts_among(labels, cells) - texts_among(labels, column.levels))


def without_labels(reading: ColumnReading, texts: Collection[str]) -> ColumnReading:
    unwanted = set(texts)
    kept = {code: text for code, text in reading.value_labels.items() if text not in unwanted}
    return reading.model_copy(update={"value_labels": kept})


def texts_among(texts: Iterable[str], cells: Iterable[Any]) -> set[str]:
    """The texts that some cell is, in any spelling."""
    found = Column("", "category", tuple(filter(None, map(label, set(cells)))))
    return {
        text
        for text in texts
        if found.code(text) is not None or found.code(read_category(normalise(text))) is not None
    }
