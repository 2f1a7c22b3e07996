"""Everything an operator can set, as GBMIXED_* environment variables."""

import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from urllib.parse import unquote, urlencode

from pydantic import Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

Scope = Literal["read", "write", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)  # each includes those before it

MIB = 2**20

# What follows "postgresql://", split as SQLAlchemy splits it.
_POSTGRES_URL = re.compile(
    r"(?P<credentials>[^:/]*(:[^@]*)?@)?(?P<hosts>[^/?]*)(?P<path>[^?]*)(\?(?P<options>.*))?", re.DOTALL
)
_HOST = re.compile(r"(\[(?P<ipv6>[^]]+)\]|(?P<name>[^][:]*))(:(?P<port>[0-9]{0,5}))?")


def variable(setting: str) -> str:
    """The environment variable behind a field of `Settings`."""
    return f"GBMIXED_{setting.upper()}"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GBMIXED_", env_ignore_empty=True, frozen=True)

    database_url: str | None = Field(default=None, repr=False)
    data_dir: Path = Path("gbmixed-data")

    api_keys: Annotated[dict[str, Scope], NoDecode] = Field(default={}, repr=False)
    gateway_authenticates: bool = False
    root_path: str = ""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    concurrent_fits: PositiveInt = 1  # in each worker
    worker_timeout_seconds: PositiveFloat = 15  # the silence after which a worker's jobs are adopted
    drain_seconds: PositiveInt = 25  # how long requests may take to finish after SIGTERM
    idempotency_seconds: PositiveFloat = 7 * 24 * 3600

    max_body_bytes: PositiveInt = 1024 * MIB  # any request, after decompression
    max_batch_bytes: PositiveInt = 64 * MIB  # any request but an upload
    max_expanded_bytes: PositiveInt = 2048 * MIB  # what an archive or a binary file unpacks to
    max_stall_seconds: PositiveFloat = 30  # in which a body must make progress
    max_json_depth: Annotated[int, Field(ge=4, le=500)] = 32
    max_rows: PositiveInt = 5_000_000
    max_batch_rows: PositiveInt = 100_000
    max_columns: PositiveInt = 2_000
    max_category_levels: PositiveInt = 10_000
    max_rounds: PositiveInt = 50_000
    max_grid_size: PositiveInt = 500
    max_queued_jobs: PositiveInt = 100
    max_fit_seconds: PositiveFloat = 6 * 3600
    max_fit_attempts: Annotated[int, Field(ge=1, le=10)] = 3
    max_cached_models: PositiveInt = 32

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys: dict[str, str] = {}
        for position, entry in enumerate(value.split(","), start=1):
            scope, _, key = (part.strip() for part in entry.partition(":"))
            if scope not in SCOPES or not key:
                raise ValueError(f"entry {position} must be scope:key, with a scope of read, write or admin")
            if key in keys:
                raise ValueError(f"entry {position} repeats an earlier key; give each key one scope")
            keys[key] = scope
        return keys

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return tuple(origin.strip().rstrip("/") for origin in value.split(",") if origin.strip())

    @field_validator("root_path")
    @classmethod
    def _one_leading_slash(cls, value: str) -> str:
        return f"/{value.strip('/')}".rstrip("/")

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return str(value).lower()

    @field_validator("database_url")
    @classmethod
    def _supported_database(cls, value: str | None) -> str | None:
        if value is None:
            return None
        scheme, _, rest = value.partition("://")
        if scheme.partition("+")[0] in ("postgres", "postgresql"):
            return _postgres_url(rest)
        if scheme == "sqlite" and rest.strip("/") not in ("", ":memory:"):
            return value
        raise ValueError("must be postgresql://user:password@host/database or sqlite:///path/to/file")

    @property
    def url(self) -> str:
        """The database's SQLAlchemy URL."""
        return self.database_url or f"sqlite:///{self.data_dir.resolve() / 'gbmixed.db'}"

    @property
    def uses_sqlite(self) -> bool:
        return self.url.startswith("sqlite")


def _postgres_url(after_scheme: str) -> str:
    """A libpq URL in the form that SQLAlchemy reads. No error quotes it, since it may hold a password."""
    match = _POSTGRES_URL.fullmatch(after_scheme)
    assert match is not None  # every part may be empty
    credentials, hosts, path, options = (
        match[part] or "" for part in ("credentials", "hosts", "path", "options")
    )
    option_names = [option.partition("=")[0] for option in options.split("&")]
    if any("@" in part for part in (hosts, path, *option_names)):
        raise ValueError("has an @ after the one that ends the password; write an @ in a password as %40")
    names, ports = zip(*map(_split_host, hosts.split(",")), strict=True)
    # SQLAlchemy takes several hosts, or the folder of a socket, only as options.
    if len(names) > 1 or "%" in hosts:
        moved = {"host": ",".join(names)}
        if any(ports):
            moved["port"] = ",".join(ports)
        hosts, options = "", f"{urlencode(moved)}&{options}".rstrip("&")
    return f"postgresql+psycopg://{credentials}{hosts}{path}?{options}".removesuffix("?")


def _split_host(host: str) -> tuple[str, str]:
    """Its name and its port, either of which may be empty."""
    match = _HOST.fullmatch(host)
    if match is None or int(match["port"] or 0) > 65_535:
        raise ValueError(
            "has a host or a port that cannot be read; write postgresql://user:password@host:5432/database, "
            "with commas between several hosts"
        )
    return unquote(match["ipv6"] or match["name"]), match["port"] or ""


def misspelt_variables() -> dict[str, str]:
    """GBMIXED_* variables that are nearly a setting. Others pass, since Kubernetes adds some of its own."""
    given = (name.removeprefix("GBMIXED_").lower() for name in os.environ if name.startswith("GBMIXED_"))
    return {
        variable(name): variable(nearest[0])
        for name in given
        if name not in Settings.model_fields
        and (nearest := get_close_matches(name, Settings.model_fields, cutoff=0.8))
    }
