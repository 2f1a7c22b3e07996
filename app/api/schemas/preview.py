"""What training would make of a file."""

from pydantic import BaseModel, Field

from app.api.schemas.models import Cluster, ModelSpec
from app.files import ColumnPreview
from gbmixed_core.tables.findings import Remedy
from gbmixed_core.tables.outcome_options import FamilyName


class PreviewSpec(ModelSpec):
    """As much as is known so far of the model that a file is meant for."""

    target: str | None = None  # type: ignore[assignment]
    cluster: Cluster | None = None  # type: ignore[assignment]


class Finding(BaseModel):
    detail: str = Field(description="The warning.")
    column: str | None = Field(description="The column that it concerns.")
    remedy: Remedy | None = Field(description="The field or reading option that mends it.")
    values: list[str | float] = Field(
        description="To give as `missing` or `cluster`, to choose among for `where`, `date_origin` or "
        "`treatment_start`, or to number in `times`. For `family`, the one to set; for `bounds`, the two "
        "ends, with empty text for an open one."
    )


class Preview(BaseModel):
    n_rows: int
    columns: list[ColumnPreview]
    rows: list[list[str | None]] = Field(description="The first rows, as they are written in the file.")
    warnings: list[str] = Field(
        description="With `target` and `cluster`, all that training would say of the table."
    )
    findings: list[Finding] = Field(description="Each warning again, with its column and its remedy.")
    problem: str | None = Field(
        description="Why training would refuse the table. It is among the warnings too."
    )
    features: list[str] | None = Field(
        description="Those that training would use, less any column that has a `problem`."
    )
    suggested_family: FamilyName | None = Field(description="What the `target` looks like.")
