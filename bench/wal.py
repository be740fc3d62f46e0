"""Counts the frames that another process writes to a SQLite database's write-ahead log."""

import os
import sqlite3
import struct
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

HEADER = 48


def frames_written(database: Path, *steps: Callable[[], object]) -> list[int]:
    """The frames committed by the end of each step. Do not time them: no checkpoint can finish.

    A restart of the log would lose the count, so a reader stays open. That allows one restart at
    most, before the first new frame, and only if the log had been checkpointed to its end.
    """
    # The index is closed last, since closing a file drops all this process's locks on it.
    with (
        Path(f"{database}-shm").open("rb") as index,
        closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as reader,
    ):
        reader.execute("BEGIN")
        reader.execute("SELECT COUNT(*) FROM sqlite_schema").fetchall()
        before, old_salt = log_end(index.fileno())
        counts = []
        for step in steps:
            step()
            after, salt = log_end(index.fileno())
            counts.append(after - before if salt == old_salt else after)
    return counts


def log_end(index: int) -> tuple[int, bytes]:
    """The number of frames in the log, and its salt, which changes at each restart.

    The layout is in https://sqlite.org/walformat.html. The header's two copies differ while a
    writer changes them.
    """
    while True:
        copies = os.pread(index, 2 * HEADER, 0)
        if copies[:HEADER] == copies[HEADER:]:
            frames, salt = struct.unpack_from("=16xI12x8s", copies)
            return frames, salt
