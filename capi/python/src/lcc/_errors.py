"""The package's exceptions."""


class Error(Exception):
    """What every exception of this package derives from."""


class Unavailable(Error):
    """The cache is down, busy or out of reach, and trying again has not helped."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Damaged(Unavailable):
    """A body does not match its hash, however often it was asked for."""


class Refused(Error):
    """The server has refused a request, for example over a malformed filter."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class Unauthorized(Refused):
    """The token is missing, revoked, or not for this provider."""


class CursorExpired(Refused):
    """The cursor given as `since` is too old, or from another cache.

    Read the feed without it, and drop what is not listed. With `state`, that is done for you.
    """


class MassRemoval(Error):
    """The feed lacks most of your documents, which is more likely a slip than a wish."""


class StateError(Error):
    """The state file cannot be used."""
