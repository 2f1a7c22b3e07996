"""Why the service refuses a request. Faults in the data itself are the engine's `InputError`."""

from typing import Literal

from app.settings import Settings, variable

# An outage passes with time. The others last until somebody acts.
FaultKind = Literal["outage", "disk full", "refusal"]


class ServiceError(Exception):
    """Base of every refusal. The message is written for the caller."""


class NotFoundError(ServiceError):
    pass


class ConflictError(ServiceError):
    """The request is sound, but the model is in no state for it."""


class ErasedError(ServiceError):
    """The answer to repeat was erased with a cluster."""


class KeyReusedError(ServiceError):
    """An idempotency key came back with another request."""


class UnavailableError(ServiceError):
    """The request may succeed if it is sent again."""

    def __init__(self, message: str, kind: FaultKind = "outage") -> None:
        super().__init__(message)
        self.kind = kind


class UnfitDatabaseError(ServiceError):
    """The service cannot start on this database."""


class LimitError(ServiceError):
    def __init__(self, message: str, setting: str) -> None:
        super().__init__(message, setting)
        self.message = message
        self.setting = setting

    def __str__(self) -> str:
        return self.message


def over_limit(settings: Settings, setting: str, finding: str, remedy: str) -> LimitError:
    limit = getattr(settings, setting)
    return LimitError(f"{finding}; the limit is {limit:,}. {remedy}, or raise {variable(setting)}.", setting)
