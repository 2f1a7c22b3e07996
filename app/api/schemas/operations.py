"""Probes and the audit record."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.api.schemas.shared import Page, PageQuery, Text
from app.settings import Scope


class Access(BaseModel):
    scope: Scope


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class AuditQuery(PageQuery):
    model: Text | None = None


class AuditEntry(BaseModel):
    id: int
    at: datetime
    key: str = Field(description="The key's scope and the start of its SHA-256 digest, or `anonymous`.")
    request_id: str | None
    action: str
    model: str
    details: dict[str, Any] = Field(description="Counts, versions and observation ids; never a cluster's id.")


class AuditPage(Page):
    items: list[AuditEntry]
