"""What training would make of a file."""

from pydantic import BaseModel, Field

from app.api.schemas.models import ColumnKind
from app.api.schemas.shared import WithFindings
from app.api.schemas.training import Cluster, ModelSpec
from gbmixed_core.tables.description import FamilyName
from gbmixed_core.tables.preparation.checks import MAX_ARMS
from gbmixed_core.tables.preparation.features import Uninformative


class PreviewSpec(ModelSpec):
    """As much as is known so far of the model that a file is meant for."""

    target: str | None = None  # type: ignore[assignment]
    cluster: Cluster | None = None  # type: ignore[assignment]


class ColumnPreview(BaseModel):
    name: str
    label: str | None = Field(description="A SAS, SPSS or Stata file's own.")
    kind: ColumnKind
    n_missing: int
    n_distinct: int = Field(description="Of the values as read: the spellings of one category count once.")
    levels: list[str] | None = Field(
        description=f"The values as read, if at most {MAX_ARMS}: a treatment's arms, say. Not for dates."
    )
    problem: str | None = Field(description="Why the column cannot be used as it stands, if it cannot.")
    uninformative: Uninformative | None = Field(
        description="Why the column says nothing of a new cluster, if it does not. The default `features` "
        "leave out unique text. `unique_to_cluster` is found only if `cluster` is given."
    )


class Preview(WithFindings):
    """With `target` and `cluster`, its findings are all that training would say of the table."""

    n_rows: int
    columns: list[ColumnPreview]
    rows: list[list[str | None]] = Field(description="The first rows, as they are written in the file.")
    problem: str | None = Field(
        description="Why training would refuse the table: the details of its questions."
    )
    features: list[str] | None = Field(
        description="Those that training would use, less any column that has a `problem`."
    )
    baseline_features: list[str] | None = Field(description="Those of them that count by their first value.")
    target: str | None = Field(
        description="As the table spells it. Under `long`, the test that it stands for."
    )
    suggested_family: FamilyName | None = Field(description="What the `target` looks like.")
