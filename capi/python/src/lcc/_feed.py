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
from itertools import islice

from ._changes import Change, Delete, Put
from ._errors import CursorExpired, MassRemoval
from ._http import FIRST_PAUSE_S, Http, Page, log, retrying
from ._state import State

#: How long one request waits for a change. Many proxies cut a request that is silent for a minute.
LONG_POLL_S = 50.0
DELETIONS_AT_ONCE = 1000
#: So many documents that the feed no longer lists may always go, unless it lists nothing at all.
FEW = 20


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
        force: bool,
        retries: int,
    ) -> None:
        #: Where to resume, as `since`. Resuming may repeat changes, and never skips one.
        self.cursor = since
        self._http, self._query, self._path = http, query, state
        self._wait_s, self._with_content, self._force = wait_s, content, force
        self._retries = math.inf if wait_s == math.inf else retries
        #: A cursor means something only with the same filters, and a token of the same scope.
        self._source = _hash([query, http.token_hash])
        #: A reader that brings its own cursor holds documents of which the state knows nothing.
        self._knows_all = since is None
        self._temporary = State(None) if state is None else None

    def __iter__(self) -> Iterator[Change]:
        with closing(self.batches(1)) as batches:
            for (change,) in batches:
                yield change

    def batches(self, size: int) -> Generator[list[Change], None, None]:
        """The changes in lists of up to `size`. A list counts as dealt with once the next is asked for."""
        if size < 1:
            raise ValueError("the size of a batch is at least 1")
        if self._temporary:
            yield from self._read(self._temporary, size)
            return
        with closing(State(self._path)) as state:
            source, self.cursor = state.position()
            if source != self._source:
                self._restart(state)
            yield from self._read(state, size)

    def _read(self, state: State, size: int) -> Iterator[list[Change]]:
        deadline, is_at_end = time.monotonic() + self._wait_s, False
        while True:
            start = time.monotonic()
            wait_s = min(max(deadline - start, 0), LONG_POLL_S) if is_at_end else 0
            ask = partial(self._http.page, self._query, self.cursor, wait_s)
            try:
                page = retrying(ask, self._retries)
                if not state.keeps_scope(page.scope):
                    raise CursorExpired("the token is for other providers now")
            except CursorExpired as error:
                if self.cursor is None or not self._knows_all:
                    raise
                log.info("reading the feed from its start: %s", error)
                self._restart(state)
                is_at_end = False
                continue
            yield from self._give(state, page, size)
            is_at_end = not page.more
            if page.changes:
                deadline = time.monotonic() + self._wait_s
            if is_at_end:
                yield from self._delete_unlisted(state, size)
                if time.monotonic() >= deadline:
                    return
            if wait_s and not page.changes:
                # A cache that is shutting down answers at once, and must not be asked in a spin.
                time.sleep(max(start + FIRST_PAUSE_S - time.monotonic(), 0))

    def _restart(self, state: State) -> None:
        state.restart(self._source)
        self.cursor = None

    def _give(self, state: State, page: Page, size: int) -> Iterator[list[Change]]:
        same = state.note((change.key, _fingerprint(change)) for change in page.changes)
        news = (self._fetch(change) for change in page.changes if change.key not in same)
        yield from self._hand_over(state, news, page.cursor, size)

    def _delete_unlisted(self, state: State, size: int) -> Iterator[list[Change]]:
        if state.unlisted(1) and not self._force:
            listed, unlisted = state.counts()
            if unlisted > (max(listed, FEW) if state.has_listed() else 0):
                raise MassRemoval(
                    f"{unlisted} documents would be deleted, as the cache lists only {listed} for "
                    "these filters; check the server and the filters, or pass force=True"
                )
        while keys := state.unlisted(DELETIONS_AT_ONCE):
            state.doubt(keys)
            yield from self._hand_over(state, map(_deletion, keys), self.cursor, size)

    def _hand_over(
        self, state: State, changes: Iterator[Change], cursor: str | None, size: int
    ) -> Iterator[list[Change]]:
        """Yields changes, and records those that were dealt with, also if the loop is left."""
        given = []
        try:
            while batch := list(islice(changes, size)):
                marks = [(change.key, _fingerprint(change)) for change in batch]
                yield batch
                given += marks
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
