"""What one page of a listing costs as the catalog grows."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from statistics import median
from urllib.parse import urlencode

from cache import Cache, serve
from measure import Bench, Ratio, Row, Sample, Sides, require

PROVIDERS = 10
PAGE = 100
REPEATS = 30
SITE = "http://site.test"
KINDS = "feed documents provider prefix folder url mime wildcard subtype changed_after"
FIGURES = [f"{kind}_ms" for kind in KINDS.split()]

# Document n changed n milliseconds after the start. Each folder holds 1,000 documents.
FILL = """
BEGIN IMMEDIATE;
CREATE TEMP VIEW pages AS
    WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < {count})
    SELECT n, n % {providers} + 1 AS provider,
           printf('{site}/%d/%d/%d', n % {providers}, n / 1000 / {providers}, n) AS url,
           IIF(n % 20 = 0, 'image/png', 'text/html') AS mime,
           IIF(n % 25 = 0, 'lang:nl', NULL) AS subtype,
           {start} AS start, {start} + n * 1000 AS changed_at
    FROM up;
INSERT INTO blobs (id, sha256, md5, size, pack_offset, stored_size)
    SELECT n, randomblob(32), randomblob(16), 6000, 0, 0 FROM pages;
UPDATE cache SET feed_head = {count}, last_blob = {count}, documents = {count};
{documents}
COMMIT;
"""
# The documents' rows, for each format of the catalog.
DOCUMENTS = {
    1: """
INSERT INTO documents (position, id, blob, provider, url, mime, subtype, changed_at, modified_at,
                       fetched_at, confirmed_at, declared, noindex, set_number)
    SELECT n, n, n, provider, url, mime, subtype, changed_at, start, start, start, 0, 0, 0
    FROM pages;
""",
    2: """
INSERT INTO urls (id, provider, url) SELECT n, provider, url FROM pages;
INSERT INTO heads (id, url_id, mime, position, version, number, set_number, confirmed_at)
    SELECT n, n, mime, n, n, 1, 0, start FROM pages;
INSERT INTO feed (position, document, provider, mime, subtype, changed_at, is_removal, moved,
                  relabelled)
    SELECT n, n, provider, mime, subtype, changed_at, 0, 0, 0 FROM pages;
INSERT INTO document_versions (id, document, number, provider, blob, stored_at, declared, noindex,
                               modified_at, fetched_at)
    SELECT n, n, 1, provider, n, changed_at, 0, 0, start, start FROM pages;
UPDATE cache SET last_url = feed_head;
""",
}


def fill(cache: Cache, count: int) -> dict[str, str]:
    """Writes documents without content into the catalog. Returns a request of each kind."""
    for number in range(PROVIDERS):
        cache.add_provider(f"{SITE}/{number}/")
    start_s = int(time.time()) - 3600
    with closing(sqlite3.connect(cache.data / "catalog.sqlite")) as catalog:
        [(found,)] = catalog.execute("SELECT format FROM cache")
        require(found in DOCUMENTS, f"cannot fill a catalog of format {found}")
        values = {"count": count, "providers": PROVIDERS, "start": start_s * 1_000_000}
        catalog.executescript(FILL.format(documents=DOCUMENTS[found], site=SITE, **values))
        catalog.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def documents(**filters: object) -> str:
        return f"/v1/documents?{urlencode({'limit': PAGE, **filters})}"

    halfway = start_s + count / 2000
    middle = cache.get(documents(changed_after=halfway))
    since, url = middle["cursor"], middle["documents"][0]["url"]
    requests = [
        f"/v1/changes?limit={PAGE}&since={since}",
        documents(since=since),
        documents(since=since, provider=3),
        documents(since=since, prefix=f"{SITE}/3/"),
        documents(prefix=url[: url.rindex("/") + 1]),
        documents(url=url),
        documents(since=since, mime="image/png"),
        documents(since=since, mime="image/*"),
        documents(since=since, subtype="lang:nl"),
        documents(changed_after=halfway),
    ]
    return dict(zip(FIGURES, requests, strict=True))


def page_ms(cache: Cache, request: str) -> float:
    start = time.perf_counter()
    page = cache.get(request)
    elapsed = time.perf_counter() - start
    listed = len(page.get("changes") or page["documents"])
    require(listed == (1 if "&url=" in request else PAGE), f"{request} listed {listed}")
    return elapsed * 1000


def pages(cache: Cache, requests: dict[str, str]) -> Sample:
    cache.begin()
    times = {kind: [page_ms(cache, it) for _ in range(REPEATS)] for kind, it in requests.items()}
    return cache.sample(**{kind: median(values) for kind, values in times.items()})


@contextmanager
def paging(bench: Bench) -> Iterator[Sides]:
    # Fewer would not fill a page of each kind.
    few = max(bench.scaled(100_000), 10_000)
    with serve(bench) as small, serve(bench) as large:
        yield Sides(
            partial(pages, small, fill(small, few)), partial(pages, large, fill(large, 10 * few))
        )


ROWS = [
    Row(
        "paging",
        "a page of each kind, at 1,000,000 documents",
        "at 100,000",
        paging,
        [Ratio(kind, at_most=1.5) for kind in FIGURES],
    )
]
