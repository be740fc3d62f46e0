"""Follows the feed of bytes with the Python package, and logs each change to standard error."""

import sys

import lcc

with lcc.Client() as cache:
    print("ready", flush=True)
    for change in cache.changes(follow=True, mime=["text/html", "image/*"]):
        body = change.content.hex() if isinstance(change, lcc.Put) else "gone"
        print(change.url, body, file=sys.stderr, flush=True)
