"""Which decimal mark a column uses when its own cells, such as 1,234, do not say."""

from dataclasses import dataclass, field

import numpy as np

from app.files.cells.numbers import NumberText
from app.files.cells.text import ColumnLocation
from app.files.options import ColumnReading, DecimalMark


@dataclass
class DecimalMarkDetector:
    """What is known about a whole file's decimal mark."""

    option: DecimalMark | None
    delimiter: str | None
    seen: set[DecimalMark] = field(default_factory=set)  # the marks that its columns prove

    def is_open(self, numbers: NumberText) -> bool:
        """Whether the column must wait for the evidence of the others."""
        return self.option is None and not numbers.marks and bool(numbers.either_way.any())

    def choose(
        self, numbers: NumberText, location: ColumnLocation, known: ColumnReading | None
    ) -> DecimalMark | None:
        """The column's mark, or None if it has whole numbers only."""
        marks = numbers.marks
        if not marks and not numbers.either_way.any():
            return None
        if self.option:
            return self.option
        if marks:
            self.seen.update(marks)
            # Where a column has both, the commoner is chosen so that the error names the odd cells.
            return "." if numbers.with_point.sum() >= numbers.with_comma.sum() else ","

        rows = np.flatnonzero(numbers.either_way)
        has_point = "." in str(numbers.text[int(rows[0])])
        if self.seen == {"."}:
            return "."
        # One quoted "1,2" in a comma-separated file is too little to turn 1.234 into a thousand and more.
        if self.seen == {","} and (not has_point or self.delimiter in (";", "\t")):
            return ","
        if not self.seen:
            if known and known.decimal and self.delimiter and known.delimiter == self.delimiter:
                return known.decimal
            if has_point and self.delimiter != ";":
                return "."
        raise location.refuse(
            "has numbers whose separator could mark either decimals or thousands",
            numbers.written,
            rows[:1],
            "Set the option `decimal` to '.' or ','.",
        )
