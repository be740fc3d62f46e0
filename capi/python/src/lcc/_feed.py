"""Iterating over the feed: paging, waiting, resuming, and recovering from an expired cursor."""

import hashlib
import io
import json
import math
import os
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from ._changes import Change, Delete, Put
from ._errors import CursorExpired, NothingListed
from ._http import FIRST_PAUSE_S, Http, Page, log, retrying
from ._state import State

#: How long one request waits for a change. Many proxies cut a request that is silent for a minute.
LONG_POLL_S = 50.0
DELETIONS_AT_ONCE = 1000


class Feed:
    """The changes that `Client.changes` has selected. Each loop over it goes on from `cursor`."""

    def __init__(
        self,
        http: Http,
        query: Mapping[str, str],
        *,
        state: str | os.PathLike[str] | None,
        since: str | None,
        wait_s: float,
        content: bool,
        retries: int,
    ) -> None:
        #: Where to resume, as `since`. Resuming may repeat changes, and never skips one.
        self.cursor = since
        self._http, self._query, self._path = http, query, state
        self._wait_s, self._with_content = wait_s, content
        self._retries = math.inf if wait_s == math.inf else retries
        #: A cursor means something only with the same filters, and a token of the same scope.
        self._source = _hash([query, http.token_hash])

    def __iter__(self) -> Iterator[Change]:
        with closing(State(self._path)) as state:
            # A reader that brings its own cursor holds documents of which the state knows nothing.
            knows_all = self._path is not None or self.cursor is None
            if self._path is not None:
                source, self.cursor = state.position()
                if source != self._source:
                    self._restart(state)
            yield from self._read(state, knows_all)

    def _read(self, state: State, knows_all: bool) -> Iterator[Change]:
        deadline, is_at_end = time.monotonic() + self._wait_s, False
        while True:
            start = time.monotonic()
            wait_s = min(max(deadline - start, 0), LONG_POLL_S) if is_at_end else 0
            ask = partial(self._http.page, self._query, self.cursor, wait_s)
            try:
                page = retrying(ask, self._retries)
            except CursorExpired as error:
                if self.cursor is None or not knows_all:
                    raise
                log.info("reading the feed from its start: %s", error)
                self._restart(state)
                is_at_end = False
                continue
            yield from self._give(state, page)
            is_at_end = not page.more
            if page.changes:
                deadline = time.monotonic() + self._wait_s
            if is_at_end:
                yield from self._delete_unlisted(state)
                if time.monotonic() >= deadline:
                    return
            if wait_s and not page.changes:
                # A cache that is shutting down answers at once, and must not be asked in a spin.
                time.sleep(max(start + FIRST_PAUSE_S - time.monotonic(), 0))

    def _restart(self, state: State) -> None:
        state.restart(self._source)
        self.cursor = None

    def _give(self, state: State, page: Page) -> Iterator[Change]:
        same = state.note((change.key, _fingerprint(change)) for change in page.changes)
        news = (self._fetch(change) for change in page.changes if change.key not in same)
        yield from self._hand_over(state, news, page.cursor)

    def _delete_unlisted(self, state: State) -> Iterator[Change]:
        while keys := state.unlisted(DELETIONS_AT_ONCE):
            if not state.has_listed():
                raise NothingListed(
                    "the cache lists nothing for these filters, so nothing is deleted; check the "
                    "server and the filters, or delete the state to start anew"
                )
            state.doubt(keys)
            yield from self._hand_over(state, map(_deletion, keys), self.cursor)

    def _hand_over(
        self, state: State, changes: Iterator[Change], cursor: str | None
    ) -> Generator[Change, None, None]:
        """Yields changes, and records those that were dealt with, also if the loop is left."""
        given = []
        try:
            for change in changes:
                yield change
                given.append((change.key, _fingerprint(change)))
            self.cursor = cursor
        finally:
            state.finish(given, self.cursor)

    def _fetch(self, change: Change) -> Change:
        if not (isinstance(change, Put) and self._with_content):
            return change
        body = io.BytesIO()
        if retrying(partial(self._http.download, change, body), self._retries):
            return replace(change, _content=body.getvalue())
        # It has been replaced or removed meanwhile. A later change says what it has become.
        return _deletion(change.key)


def _deletion(key: str) -> Delete:
    provider, mime, url = key.split(" ", 2)
    return Delete(provider=provider, mime=mime, url=url, changed_at=datetime.now(UTC))


def _fingerprint(change: Change) -> str | None:
    """A hash of all that makes a put news to a reader."""
    if isinstance(change, Delete):
        return None
    links = [change.browse_url, change.final_url]
    labels = [change.title, change.language, change.subtype, change.charset]
    return _hash([change.sha256, links, labels, change.noindex, change.usage])


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
