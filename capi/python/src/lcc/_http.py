"""The requests to a cache: their deadlines, their errors, and trying them again."""

import hashlib
import io
import ipaddress
import json
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, TypeVar

import httpx

from ._changes import Change, Put, parse_change
from ._errors import CursorExpired, Damaged, Error, Refused, Unauthorized, Unavailable

_T = TypeVar("_T")

FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 15.0
LONGEST_RETRY_AFTER_S = 3600.0

log = logging.getLogger("lcc")


@dataclass(frozen=True)
class Page:
    changes: list[Change]
    cursor: str
    more: bool
    scope: str | None


class Http:
    def __init__(self, server: str, token: str, timeout_s: float) -> None:
        url = _parse_server(server)
        if not (token.isascii() and token.isprintable()):
            raise Error("the token holds a line break, or a character that no token has")
        self.server = str(url).rstrip("/")
        self.token_hash = hashlib.sha256(token.encode()).hexdigest()
        self._timeout_s = timeout_s
        self._client = httpx.Client(
            base_url=self.server,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            # A cache on this machine is never reached through the environment's proxy.
            transport=httpx.HTTPTransport() if _is_loopback(url.host) else None,
        )

    def close(self) -> None:
        self._client.close()

    def page(self, query: Mapping[str, str], since: str | None, wait_s: float) -> Page:
        """One page of the feed."""
        body = io.BytesIO()
        paging = {"since": since or "", "wait": f"{wait_s:.3f}"}
        self._get("/v1/changes", {**query, **paging}, wait_s, body.write)
        try:
            fields = json.loads(body.getvalue())
            changes = list(map(parse_change, fields["changes"]))
            page = Page(changes, fields["cursor"], fields["more"], fields.get("scope"))
        except (ValueError, KeyError, TypeError) as error:
            raise Refused(f"the answer from {self.server} is not that of a cache") from error
        if page.more and page.cursor == since:
            raise Refused(f"the cursor of {self.server} does not advance")
        return page

    def download(self, put: Put, file: IO[bytes]) -> bool:
        """Appends a body to `file`, and checks it. False if the cache no longer has it."""
        digest, start = hashlib.sha256(), file.tell()
        damaged = Damaged(f"the bytes served for {put.url} do not match their hash")

        def write(piece: bytes) -> None:
            if file.tell() - start + len(piece) > put.size:
                raise damaged
            digest.update(piece)
            file.write(piece)

        try:
            self._get(f"/v1/content/{put.sha256}", {}, 0, write)
            if digest.hexdigest() != put.sha256:
                raise damaged
        except Error as error:
            file.truncate(file.seek(start))
            if isinstance(error, Refused) and error.status == 404:
                return False
            raise
        return True

    def _get(
        self, path: str, query: Mapping[str, str], wait_s: float, write: Callable[[bytes], object]
    ) -> None:
        timeout = httpx.Timeout(self._timeout_s, read=self._timeout_s + wait_s)
        try:
            with self._client.stream("GET", path, params=query, timeout=timeout) as response:
                if response.status_code != 200:
                    raise self._refusal(response)
                for piece in response.iter_bytes():
                    write(piece)
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise Unavailable(f"cannot reach the cache at {self.server}: {cause}") from error

    def _refusal(self, response: httpx.Response) -> Error:
        status = response.status_code
        try:
            detail = json.loads(next(response.iter_bytes(64 << 10), b""))["detail"]
        except (ValueError, KeyError, TypeError):
            detail = response.headers.get("Location", response.reason_phrase)
        message = f"{self.server} answered {status}: {detail}"
        if status in (408, 429) or status >= 500:
            asked = response.headers.get("Retry-After", "")
            return Unavailable(message, float(asked) if asked.isdecimal() else 0)
        kinds = {401: Unauthorized, 403: Unauthorized, 410: CursorExpired}
        return kinds.get(status, Refused)(message, status)


def retrying(attempt: Callable[[], _T], retries: float) -> _T:
    """Calls `attempt` until the cache is available, with longer and longer pauses."""
    pause_s = FIRST_PAUSE_S
    while True:
        try:
            return attempt()
        except Unavailable as error:
            if retries < 1:
                raise
            delay_s = max(pause_s, min(error.retry_after, LONGEST_RETRY_AFTER_S))
            log.warning("%s; trying again in %g s", error, delay_s)
        time.sleep(delay_s)
        retries, pause_s = retries - 1, min(2 * pause_s, LONGEST_PAUSE_S)


def _parse_server(server: str) -> httpx.URL:
    advice = "the server's address is a URL such as http://127.0.0.1:8470, without a password"
    try:
        url = httpx.URL(server if "://" in server else f"http://{server}")
    except httpx.InvalidURL:
        raise Error(advice) from None
    if url.scheme not in ("http", "https") or not url.host or url.userinfo or url.query:
        raise Error(advice)
    return url


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
