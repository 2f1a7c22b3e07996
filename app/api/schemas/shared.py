"""Pieces that several features use."""

from typing import Annotated, Any

from fastapi import Path
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from app.formats.options import Integer, Word
from gbmixed_core.findings import Kind, Remedy

ModelName = Annotated[str, Path(examples=["pbc"])]
GroupColumn = Annotated[str, Path(description="One of the model's `groups`.", examples=["site"])]


def one_error(expected: str) -> WrapValidator:
    """For a union, of which pydantic would report each member, under a place that is not in the request."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"Input should be {expected}") from None

    return WrapValidator(validate)


Cell = float | str | bool | None
Arm = Annotated[str | bool | int | float, one_error("text, a number or a boolean")]
VersionNumber = Annotated[int, Field(ge=1, le=2**31 - 1)]
Level = Annotated[float, Field(gt=0, lt=1)]
# PostgreSQL cannot store or compare the NUL character.
Text = Annotated[str, Field(max_length=2_000, pattern=r"^[^\x00]*$")]
TargetValue = Annotated[Text | bool | Integer | float, one_error("a number, or one of the target's levels")]

Marker = Annotated[Text | None, Field(description="One of `markers`, to answer for in place of the target.")]
EventFree = Annotated[
    float | None,
    Field(
        description="Only with an `event`: the chance of being free of it at that time. 0 once it has "
        "happened."
    ),
]

Confirmed = Annotated[
    list[Word] | None,
    Field(max_length=100, description="The codes of questions whose answer is that the data are right."),
]

_CELL = {"type": ["number", "string", "boolean", "null"]}
# app.files checks the cells, faster than pydantic would and with errors that name the row.
InlineTable = Annotated[
    Any,
    WithJsonSchema(
        {
            "description": "Records, or a header with a list of cells per row. `null` is a missing value.",
            "anyOf": [
                {"type": "array", "minItems": 1, "items": {"type": "object", "additionalProperties": _CELL}},
                {
                    "type": "object",
                    "required": ["columns", "data"],
                    "additionalProperties": False,
                    "properties": {
                        "columns": {"type": "array", "items": {"type": "string"}},
                        "data": {"type": "array", "minItems": 1, "items": {"type": "array", "items": _CELL}},
                    },
                },
            ],
        }
    ),
]


class Strict(BaseModel):
    """Input, in which an unknown field is an error rather than a silently ignored wish."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class PageQuery(Strict):
    limit: int = Field(default=100, ge=1, le=1_000)
    offset: int = Field(default=0, ge=0, le=2**31 - 1)


class VersionQuery(Strict):
    version: VersionNumber | None = Field(default=None, description="Default: the active version.")


class OutcomeQuery(VersionQuery):
    marker: Marker = None


class Ending(BaseModel):
    event: str | None = Field(
        default=None, description="Only with an `event`: its cause, if it has happened."
    )
    event_time: float | str | None = None


class Page(BaseModel):
    total: int = Field(description="How many items there are on all pages.")
    limit: int
    offset: int


class Answer(BaseModel):
    model: str
    version: int


class ProblemError(BaseModel):
    pointer: str = Field(description="A JSON Pointer into the request, such as `/rows/3/age`.")
    detail: str
    row: int | None = Field(default=None, description="The position among the data rows, from 0.")
    column: str | None = None


class FindingChoice(BaseModel):
    label: str = Field(description="The answer in words, as for a button.")
    set: dict[str, Any] = Field(description="Send the request again with these fields replaced.")


class Finding(BaseModel):
    """A repair of the input, a question about it, or a remark."""

    code: str = Field(description="What was found. It stays the same from release to release.")
    kind: Kind
    detail: str = Field(description="The warning.")
    column: str | None = Field(description="The column that it concerns.")
    rows: list[int] = Field(description="The positions of the request's rows that it concerns, from 0.")
    choices: list[FindingChoice] = Field(
        default=[],
        description="The answers to a question. The last is that the data are right as they stand.",
    )
    argument: str | None = Field(description="`history`, if those rows came there.")
    template: str = Field(description="The detail with `{name}` for each part of `context`, to word it anew.")
    context: dict[str, str]
    remedy: Remedy | None = Field(description="The field or reading option that mends it.")
    values: list[str | float] = Field(
        description="In a preview: to give as `missing` or `cluster`, to choose among for `where`, "
        "`date_origin` or `treatment_start`, or to number in `times`. For `family`, the one to set; for "
        "`bounds`, the two ends, with empty text for an open one."
    )


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[ProblemError] | None = None
    findings: list[Finding] | None = Field(default=None, description="The questions to answer first.")
    limit: str | None = Field(default=None, description="The setting whose limit was passed.")


class WithFindings(BaseModel):
    findings: list[Finding]
    warnings: list[str] = Field(description="The detail of each finding.")
