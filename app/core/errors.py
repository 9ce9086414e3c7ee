"""Errors that a user can act on. The API turns them into problem documents, the CLI into one line."""


class HeatpoolError(Exception):
    """A failure whose message names the cause. `field` is the input at fault, where there is one."""

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class InvalidInputError(HeatpoolError):
    """A value, file or request cannot be used."""


class NotFoundError(HeatpoolError):
    """The thing named does not exist."""


class ConflictError(HeatpoolError):
    """The request contradicts what is stored."""


class UnauthenticatedError(HeatpoolError):
    """The key is missing, unknown or revoked."""


class ForbiddenError(HeatpoolError):
    """The key's role or scope does not allow this."""


class TooLargeError(HeatpoolError):
    """The input is past a stated limit."""


class TooManyRequestsError(HeatpoolError):
    """The caller is past a stated rate. The same request will do after `retry_after_s`."""

    def __init__(self, message: str, *, retry_after_s: int) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class UnavailableError(HeatpoolError):
    """Something that the work needs is not there now, such as the database."""


class SolveError(HeatpoolError):
    """An optimisation ended without a solution."""
