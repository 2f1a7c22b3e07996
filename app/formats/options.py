"""What a caller may say about a file, and the limits on its size."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from gbmixed_core.errors import InputError
from gbmixed_core.tables.column import DateOrder, DateOrigin, DecimalMark
from gbmixed_core.tables.grid import FIRST_YEAR, LAST_YEAR

Word = Annotated[str, Field(max_length=255, pattern=r"^[^\x00]*$")]  # PostgreSQL cannot store a NUL
Integer = Annotated[int, Field(gt=-(2**63), lt=2**63)]  # a larger one is taken as a float
Scalar = Word | bool | Integer | float
Code = Word | Integer | float
MissingCodes = Annotated[list[Code | Annotated[dict[Word, Code], Field(max_length=1)]], Field(max_length=100)]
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

    missing: MissingCodes | None = Field(
        default=None,
        description='More codes for a missing value, such as `[-99, "UNK"]`. One that is for a single column '
        'is written `{"sbp": 0}`.',
    )
    hidden_rows: Literal["use", "skip"] | None = Field(
        default=None, description="What to do with a sheet's hidden and filtered rows."
    )
    latest_year: int | None = Field(
        default=None,
        ge=FIRST_YEAR,
        le=LAST_YEAR,
        description="The last that two digits stand for: else 2049.",
    )
    spellings: dict[Word, Word] | None = Field(
        default=None, max_length=100, description="`{as written: as meant}`, for arms and other categories."
    )
    where: Where | None = Field(
        default=None, max_length=100, description="`{column: value or [values]}`: keep only those rows."
    )
    wide: dict[Word, Code] | None = Field(
        default=None,
        description="`{column: time}`: these columns hold the target at those times. `target` and `time` "
        "then name the two new columns. Without a `cluster` column, the rows are numbered from 1.",
    )
    long: dict[Literal["name", "value"], Word] | None = Field(
        default=None,
        min_length=2,
        description='`{"name": column, "value": column}`: a table with a row for each test becomes one '
        "with a column for each. A `target` that names the values means the commonest test that is not "
        "among `markers`.",
    )
    times: dict[Word, float] | None = Field(
        default=None,
        description="`{label: number}` for a `time` of labels. `Baseline`, `Week 4` and the like need none.",
    )


class FileLimitError(InputError):
    """A file past one of the `ReadLimits`; `limit` is that field's name."""

    def __init__(self, detail: str, limit: str) -> None:
        super().__init__(detail)
        self.limit = limit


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
