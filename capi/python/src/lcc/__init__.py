"""Reads a Local Content Cache: its feed of changes, as bytes or as Markdown.

with lcc.Client() as cache:
    for change in cache.changes(markdown=True, state="feed.state"):
        print(change.url, change.text if isinstance(change, lcc.Put) else "is gone")
"""

from ._changes import Change, Delete, Put
from ._client import Client
from ._errors import (
    CursorExpired,
    Damaged,
    Error,
    MassRemoval,
    Refused,
    StateError,
    Unauthorized,
    Unavailable,
)
from ._feed import Feed

__all__ = [
    "Change",
    "Client",
    "CursorExpired",
    "Damaged",
    "Delete",
    "Error",
    "Feed",
    "MassRemoval",
    "Put",
    "Refused",
    "StateError",
    "Unauthorized",
    "Unavailable",
]
