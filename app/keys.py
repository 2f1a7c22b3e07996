"""The API keys in force: the operator's or, if none are set, an admin key that the service makes itself."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from app.settings import Scope, Settings

_OWNER_ONLY = 0o600


def in_force(settings: Settings) -> dict[str, Scope]:
    """Each key with its scope. There are none only behind a gateway that authenticates. Raises OSError."""
    return {own_key(settings): "admin"} if uses_own_key(settings) else settings.api_keys


def uses_own_key(settings: Settings) -> bool:
    return not (settings.api_keys or settings.gateway_authenticates)


def key_file(settings: Settings) -> Path:
    return settings.data_dir.resolve() / "admin.key"


def own_key(settings: Settings) -> str:
    """The key in the data folder, which the first call makes. Raises OSError."""
    path = key_file(settings)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with suppress(FileExistsError):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY)
        with open(descriptor, "w", encoding="ascii") as file:
            print(secrets.token_hex(32), file=file)
    path.chmod(_OWNER_ONLY)  # a copy, as from a backup, may have lost its mode
    if key := path.read_text(encoding="ascii", errors="ignore").strip():
        return key
    raise OSError(f"{path} is empty. Delete it to get a new key")
