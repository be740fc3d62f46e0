"""The client of one cache."""

import io
import math
import os
from collections.abc import Iterable
from datetime import datetime
from typing import IO, Self

from ._changes import Put
from ._feed import Feed
from ._http import Http, retrying

DEFAULT_SERVER = "http://127.0.0.1:8470"


class Client:
    """A cache's address and a token. They default to LCC_SERVER and LCC_TOKEN.

    A request that meets an outage is tried again up to `retries` times. `timeout` is how many
    seconds the cache may be silent.
    """

    def __init__(
        self,
        server: str | None = None,
        token: str | None = None,
        *,
        retries: int = 5,
        timeout: float = 60,
    ) -> None:
        server = server or os.environ.get("LCC_SERVER") or DEFAULT_SERVER
        token = os.environ.get("LCC_TOKEN", "") if token is None else token
        self._http, self._retries = Http(_trim(server), _trim(token), timeout), retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def changes(
        self,
        *,
        markdown: bool = False,
        state: str | os.PathLike[str] | None = None,
        since: str | None = None,
        follow: bool = False,
        wait: float = 0,
        content: bool = True,
        force: bool = False,
        provider: str | int | None = None,
        prefix: str | None = None,
        url: str | None = None,
        mime: str | Iterable[str] | None = None,
        subtype: str | None = None,
        changed_after: str | datetime | None = None,
    ) -> Feed:
        """The changes in order, to loop over. Whoever applies each ends with the cache's state.

        markdown: each document's text, and only the changes to that, in place of its bytes.
        state: a file in which the position is kept. A change counts as dealt with once the loop
            asks for the next one. After an expired cursor, or with other filters, the loop gives
            just the difference from what you have.
        since: a `Feed.cursor` that you have kept yourself, in place of `state`.
        follow: never end, and wait out any outage.
        wait: end only once there has been no change for so many seconds.
        content: False leaves the bodies to `read` and `download`.
        force: delete what the cache no longer lists, even if that is most of what you have.

        The rest are the cache's filters. `mime` takes one type or several.
        """
        if state is not None and since is not None:
            raise ValueError("give either state or since")
        if not isinstance(mime, str | None) and not (mime := ",".join(sorted(mime))):
            raise ValueError("mime lists no type; leave it out to select all")
        if isinstance(changed_after, datetime):
            changed_after = changed_after.astimezone().isoformat()
        filters = {
            "as": "markdown" if markdown else None,
            "provider": provider,
            "prefix": prefix,
            "url": url,
            "mime": mime,
            "subtype": subtype,
            "changed_after": changed_after,
        }
        return Feed(
            self._http,
            {name: str(value) for name, value in filters.items() if value is not None},
            state=state,
            since=_trim(since or "") or None,
            wait_s=math.inf if follow else wait,
            content=content,
            force=force,
            retries=self._retries,
        )

    def read(self, put: Put) -> bytes | None:
        """A put's content, checked. None if it has been replaced or removed meanwhile."""
        body = io.BytesIO()
        return body.getvalue() if self.download(put, body) else None

    def download(self, put: Put, file: IO[bytes]) -> bool:
        """Like `read`, in constant memory. It appends to a file that can seek."""
        return retrying(lambda: self._http.download(put, file), self._retries)


def _trim(text: str) -> str:
    """A value without what a file that it was read from may have added."""
    return text.strip().removeprefix("\ufeff")
