"""Why the service refuses a request. Faults in the data itself are the engine's `InputError`."""

from app.settings import Settings, variable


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
