"""What a caller may say about a file, and what the reader reports about each column."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from app.files.errors import FileLimitError

Kind = Literal["number", "date", "boolean", "category", "text"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]
DateOrigin = Literal["spreadsheet", "sas"]
Word = Annotated[str, Field(max_length=255, pattern=r"^[^\x00]*$")]  # PostgreSQL cannot store a NUL
Integer = Annotated[int, Field(gt=-(2**63), lt=2**63)]  # a larger one is taken as a float
Scalar = Word | bool | Integer | float
Where = dict[Word, Scalar | Annotated[list[Scalar | None], Field(min_length=1, max_length=1_000)] | None]

_BYTES_PER_CELL = 8


class FormatOptions(BaseModel):
    """Settles what a file leaves open. Each is detected when it is not given."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sheet: str | None = Field(
        default=None, max_length=255, description="Name of the workbook's sheet to read."
    )
    encoding: str | None = Field(default=None, max_length=40, description="Text encoding, such as `cp1250`.")
    delimiter: Literal[",", ";", "\t", "|", " "] | None = Field(
        default=None, description="What separates cells."
    )
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    date_order: DateOrder | None = Field(default=None, description="How to read a date such as 01/02/2024.")
    date_origin: DateOrigin | None = Field(
        default=None, description="For dates given as day counts: from 1900, or as SAS and Stata, from 1960."
    )


class ReadOptions(FormatOptions):
    """How to read a training table. What these settle applies to the model's later requests too."""

    missing: list[Word | Integer | float] | None = Field(
        default=None, max_length=100, description='More codes for a missing value, such as `[-99, "UNK"]`.'
    )
    where: Where | None = Field(
        default=None, max_length=100, description="`{column: value or [values]}`: keep only those rows."
    )
    wide: dict[Word, Word | Integer | float] | None = Field(
        default=None,
        description="`{column: time}`: these columns hold the target at those times. `target` and `time` "
        "then name the two new columns. Without a `cluster` column, the rows are numbered from 1.",
    )
    times: dict[Word, float] | None = Field(
        default=None,
        description="`{label: number}` for a `time` of labels. `Baseline`, `Week 4` and the like need none.",
    )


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
    date_origin: DateOrigin | None = Field(default=None, description="Of day counts, if it was given.")
    unit: str | None = Field(default=None, description="The unit that every number was written with.")
    time_unit: str | None = Field(default=None, description="In which the names of visits were read.")
    times: dict[str, float] = Field(default={}, description="The times that were given for such names.")
    value_labels: dict[str, str] = Field(default={}, description="The category that each code stands for.")
    levels: list[str] = Field(default=[], description="Of a binary or ordinal target, lowest first.")
    missing: list[str | float] = Field(default=[], description="Further codes for a missing value.")
    missing_range: list[float] | None = Field(default=None, description="The ends of a range of such codes.")
    empty: bool = Field(default=False, description="It had no value, so later ones may be of any kind.")
    is_group: bool = Field(default=False, description="Its categories are never read as numbers, like ids.")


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
