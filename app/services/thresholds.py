"""The thresholds of a request, read as the model's target is."""

from collections.abc import Sequence
from typing import Any

from app.files import ColumnReading, read_value
from app.services.served import ServedModel
from gbmixed_core.mixed import inference
from gbmixed_core.mixed.inference import Threshold


def read_thresholds(
    served: ServedModel, given: Sequence[Any], may_be_joined: bool = False
) -> list[Threshold]:
    """Numbers, or the names of levels. In a query string, several `may_be_joined` by commas."""
    if not given:
        return []
    if served.model.schema.description.levels is not None:
        reading = served.definition.target_reading
        if may_be_joined:
            given = [part for threshold in given for part in _parts(threshold, reading)]
        given = [_as_level(threshold, reading) for threshold in given]
    return inference.read_thresholds(served.model.schema, given)


def _parts(threshold: Any, reading: ColumnReading) -> list[Any]:
    """The threshold split at its commas, unless it is a level whose own name holds one."""
    is_whole = not isinstance(threshold, str) or _as_level(threshold, reading) in reading.levels
    return [threshold] if is_whole else threshold.split(",")


def _as_level(threshold: Any, reading: ColumnReading) -> Any:
    """The level that the threshold names. If none, the threshold itself, for the engine to refuse."""
    level = read_value(threshold, reading)
    return threshold if level is None else level
