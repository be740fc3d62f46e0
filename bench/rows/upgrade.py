"""What it costs to upgrade a catalog of format 1."""

import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from measure import Bench, Ratio, Row, Sample, Sides, require, timed

FORMAT_1 = Path(__file__).resolve().parents[2] / "store/catalog/src/migrations/format1.sql"
PROVIDERS = 10

# URLs come in no order. Every fifth document has been updated, and so has an earlier version and a
# later place in the feed. Every tenth waits in the queue, beside as many new URLs.
FILL = """
PRAGMA cache_size = -262144;
BEGIN;
INSERT INTO cache (format, id, epoch, session_key, feed_head, last_blob, documents)
    VALUES (1, 1, 1, randomblob(32), 2 * {count}, 2 * {count}, {count});
CREATE TEMP TABLE numbers AS
    WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < {count})
    SELECT n, n % {providers} + 1 AS provider, IIF(n % 5 = 0, 2 * {count} + 1 - n, n) AS position,
           printf('https://www.site-%d.test/articles/%08x/page-%d.html',
                  n % {providers}, n * 2654435761 % 4294967296, n) AS url
    FROM up;
INSERT INTO providers (id, created_at) SELECT DISTINCT provider, {now} FROM numbers;
INSERT INTO documents (position, id, blob, provider, url, mime, etag, last_modified, mtime, len,
                       changed_at, modified_at, fetched_at, confirmed_at, declared, noindex,
                       set_number)
    SELECT position, n, position, provider, url, 'text/html', printf('"6758a1b2-%x"', n),
           'Tue, 10 Dec 2024 20:15:14 GMT', {now}, 6000, {now}, {now}, {now}, {now}, 0, 0, 1
    FROM numbers ORDER BY position;
INSERT INTO versions (url, provider, mime, position, blob, modified_at, fetched_at)
    SELECT url, provider, 'text/html', n, n, {now}, {now} FROM numbers WHERE n <> position;
INSERT INTO blobs (id, sha256, md5, size, pack_offset, stored_size)
    SELECT blob, randomblob(32), randomblob(16), 6000, 0, 0 FROM holders ORDER BY blob;
INSERT INTO settled_digests (prefix, blob) SELECT abs(random() >> 15), id FROM blobs ORDER BY 1;
INSERT INTO queue (provider, lane, due, place, url, mime, set_number, noticed_at, arriving)
    SELECT provider, 0, 0, n, url || IIF(n % 10 = 1, '', '?new'), '', 2, {now}, n % 10 = 2
    FROM numbers WHERE n % 10 IN (1, 2);
COMMIT;
PRAGMA journal_mode = WAL;
"""


def write_catalog(file: Path, count: int) -> None:
    """Writes a catalog of format 1. It needs no content, since an upgrade reads none."""
    with closing(sqlite3.connect(file)) as catalog:
        catalog.executescript("PRAGMA auto_vacuum = INCREMENTAL;" + FORMAT_1.read_text())
        now = int(time.time()) * 1_000_000
        catalog.executescript(FILL.format(count=count, providers=PROVIDERS, now=now))


@contextmanager
def upgrade(bench: Bench) -> Iterator[Sides]:
    count = bench.scaled(1_000_000)
    with bench.scratch() as folder:
        original, data = folder / "original.sqlite", folder / "data"
        catalog, copy = data / "catalog.sqlite", data / "copy.sqlite"
        write_catalog(original, count)

        def lay_out() -> None:
            shutil.rmtree(data, ignore_errors=True)
            data.mkdir()
            shutil.copy(original, catalog)

        def peer() -> Sample:
            return timed("sqlite3", catalog, f"VACUUM INTO '{copy}'")[0]

        def lcc() -> Sample:
            sample, _ = timed(bench.lcc, "token", "list", "--data", data)
            with closing(sqlite3.connect(catalog)) as upgraded:
                (heads,) = upgraded.execute("SELECT COUNT(*) FROM heads").fetchone()
            require(heads == count, f"{heads} of {count} documents were upgraded")
            return sample

        yield Sides(peer, lcc, lay_out)


ROWS = [
    Row(
        "upgrade",
        "upgrading a catalog of 1,000,000 documents from format 1",
        "a plain copy by sqlite3's VACUUM INTO",
        upgrade,
        [Ratio("time_s")],
        peak_mib_under=256,
        most_runs=3,
    )
]
