"""What a reader has been given: its cursor, and a fingerprint of each document, in SQLite.

A document is noted before the reader sees it, and gets its fingerprint only after the reader has
asked for the next change. So after a crash, no document that the reader may hold is unknown here,
and none that it may lack counts as given.
"""

import os
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ._errors import StateError

FORMAT = 1
#: Marks the file as this package's: "lccp".
APPLICATION_ID = 0x6C636370

SCHEMA = f"""
    BEGIN;
    CREATE TABLE position (source TEXT, cursor TEXT, scope TEXT, has_listed INTEGER NOT NULL);
    INSERT INTO position VALUES (NULL, NULL, NULL, 0);
    -- is_listed is 0 from the start of a new reading of the feed until that lists the document.
    CREATE TABLE documents (key TEXT PRIMARY KEY, fingerprint TEXT, is_listed INTEGER NOT NULL);
    CREATE INDEX unlisted ON documents (key) WHERE is_listed = 0;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""


class State:
    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        """Opens and locks the file. Without one, the state lasts until it is closed."""
        self._name = "" if path is None else os.path.abspath(path)
        with self._errors():
            self._db = sqlite3.connect(self._name, timeout=0, check_same_thread=False)
        self._close = weakref.finalize(self, self._db.close)
        try:
            self._prepare()
        except StateError:
            self.close()
            raise

    def close(self) -> None:
        self._close()

    def position(self) -> tuple[str | None, str | None]:
        """The hash of the filters and the token, and the cursor that belongs to them."""
        with self._errors():
            source, cursor = self._db.execute("SELECT source, cursor FROM position").fetchone()
        return source, cursor

    def restart(self, source: str) -> None:
        """Begins a new reading of the whole feed."""
        with self._errors(), self._db:
            self._db.execute(
                "UPDATE position SET source = ?, cursor = NULL, scope = NULL, has_listed = 0",
                [source],
            )
            self._db.execute("UPDATE documents SET is_listed = 0")

    def keeps_scope(self, scope: str | None) -> bool:
        """False if this reading of the feed began with a token for other providers."""
        with self._errors(), self._db:
            (first,) = self._db.execute("SELECT scope FROM position").fetchone()
            if first is None and scope is not None:
                self._db.execute("UPDATE position SET scope = ?", [scope])
        return first in (None, scope)

    def note(self, listed: Iterable[tuple[str, str | None]]) -> set[str]:
        """Notes keys with their new fingerprints, or None for a removal.

        Returns the keys of the documents that the reader already has as they are.
        """
        same = set()
        with self._errors(), self._db:
            for key, fingerprint in listed:
                self._db.execute("UPDATE position SET has_listed = 1 WHERE has_listed = 0")
                noted = self._db.execute(
                    "UPDATE documents SET is_listed = 1 WHERE key = ? AND fingerprint = ?",
                    [key, fingerprint],
                )
                if noted.rowcount:
                    same.add(key)
                else:
                    self._db.execute("REPLACE INTO documents VALUES (?, NULL, 1)", [key])
        return same

    def finish(self, given: Iterable[tuple[str, str | None]], cursor: str | None) -> None:
        """Records what the reader has dealt with, and the cursor after it."""
        with self._errors(), self._db:
            for key, fingerprint in given:
                if fingerprint is None:
                    self._db.execute("DELETE FROM documents WHERE key = ?", [key])
                else:
                    self._db.execute("REPLACE INTO documents VALUES (?, ?, 1)", [key, fingerprint])
            self._db.execute("UPDATE position SET cursor = ?", [cursor])

    def has_listed(self) -> bool:
        """True if this reading of the feed has listed any change."""
        with self._errors():
            return bool(self._db.execute("SELECT has_listed FROM position").fetchone()[0])

    def counts(self) -> tuple[int, int]:
        """How many documents this reading has listed, and how many it has not."""
        query = "SELECT total(is_listed), total(NOT is_listed) FROM documents"
        with self._errors():
            listed, unlisted = self._db.execute(query).fetchone()
        return int(listed), int(unlisted)

    def unlisted(self, limit: int) -> list[str]:
        """Some keys that this reading has not listed. At its end, those documents are gone."""
        query = "SELECT key FROM documents WHERE is_listed = 0 LIMIT ?"
        with self._errors():
            return [key for (key,) in self._db.execute(query, [limit])]

    def doubt(self, keys: Iterable[str]) -> None:
        """Notes that the reader is about to delete these documents."""
        query = "UPDATE documents SET fingerprint = NULL WHERE key = ?"
        with self._errors(), self._db:
            self._db.executemany(query, ([key] for key in keys))

    def _prepare(self) -> None:
        with self._errors():
            # The lock is then held until the file is closed.
            self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._db.executescript(SCHEMA)
            (owner,) = self._db.execute("PRAGMA application_id").fetchone()
            (found,) = self._db.execute("PRAGMA user_version").fetchone()
        if owner != APPLICATION_ID:
            raise StateError(f"{self._name} is another database; give the state a file of its own")
        if found > FORMAT:
            raise StateError(f"{self._name} has format {found}; upgrade this package")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            is_busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
            cause = "another reader is using it" if is_busy else error
            raise StateError(f"cannot use the state {self._name}: {cause}") from error
