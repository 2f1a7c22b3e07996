"""Path parameters."""

from typing import Annotated

from fastapi import Path

ModelName = Annotated[str, Path(examples=["pbc"])]
ClusterId = Annotated[
    str,
    Path(
        description="Percent-encoded. It may hold slashes. Most clients take `.` and `..` for steps in the "
        "path, and so call another route.",
        examples=["2"],
    ),
]
GroupColumn = Annotated[str, Path(description="One of the model's `groups`.", examples=["site"])]
