"""What a caller may say about a file, and what the reader reports about each column."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app.files.errors import FileLimitError

Kind = Literal["number", "date", "boolean", "category", "text"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]

_BYTES_PER_CELL = 8


class ReadOptions(BaseModel):
    """Settles what a file leaves open. Each is detected when it is not given."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sheet: str | None = Field(
        default=None, max_length=255, description="Name of the workbook's sheet to read."
    )
    encoding: str | None = Field(default=None, max_length=40, description="Text encoding, such as `cp1250`.")
    delimiter: Literal[",", ";", "\t", "|", " "] | None = Field(
        default=None, description="What separates cells."
    )
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    date_order: DateOrder | None = Field(default=None, description="How to read a date such as 01/02/2024.")


class ColumnReading(BaseModel):
    """How a column was read at training, and so how it is read in later requests."""

    model_config = ConfigDict(frozen=True)

    name: str
    kind: Kind = Field(description="`text` is kept as written; it is the kind of the cluster id.")
    decimal: DecimalMark | None = Field(
        default=None, description="The decimal mark, if the column showed one."
    )
    delimiter: str | None = Field(default=None, description="The delimiter of the file that used that mark.")
    date_order: DateOrder | None = Field(
        default=None, description="The order of day and month, if it mattered."
    )
    binary: bool = Field(
        default=False, description="A number column of 0 and 1, which also takes yes and no."
    )


@dataclass(frozen=True)
class ReadLimits:
    """The largest table that will be read."""

    max_rows: int = 5_000_000
    max_columns: int = 2_000
    max_expanded_bytes: int = 2 * 1024**3
    max_json_depth: int = 32

    def check_shape(self, n_rows: int, n_columns: int) -> None:
        if n_columns > self.max_columns:
            raise FileLimitError(
                f"The table has more than {self.max_columns:,} columns. Remove those you do not need.",
                "max_columns",
            )
        if n_rows > self.max_rows:
            raise FileLimitError(
                f"The table has more than {self.max_rows:,} rows. Send fewer rows.", "max_rows"
            )
        self.check_size(n_rows * n_columns * _BYTES_PER_CELL)

    def check_size(self, n_bytes: int) -> None:
        if n_bytes > self.max_expanded_bytes:
            raise self.too_large()

    def too_large(self) -> FileLimitError:
        return FileLimitError(
            f"The file expands to more than {self.max_expanded_bytes:,} bytes. Send fewer rows or columns.",
            "max_expanded_bytes",
        )
