"""Path parameters."""

from typing import Annotated

from fastapi import Path

ModelName = Annotated[str, Path(examples=["pbc"])]
GroupColumn = Annotated[str, Path(description="One of the model's `groups`.", examples=["site"])]
