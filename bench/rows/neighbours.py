"""What slow sites and idle readers cost the others."""

import hashlib
import resource
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from cache import Cache, Provider, entry, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, until
from nginx import Nginx, host
from rows.freshness import NOTICES, follow_edits, page
from sluggard import sluggards

PAGES = 1000
SLOW_SITES = 200
LONG_POLLS = 2000
# Long enough for the slow sites to have every slot that they can get.
SETTLE_S = 2


def time_pages(cache: Cache, provider: Provider, pages: int) -> float:
    """The time from a notice of the first `pages` until a waiting reader has them all."""
    cache.documents()
    start = time.perf_counter()
    provider.notify((entry(f"{n}.html") for n in range(pages)), pages)
    cache.wait_for_changes(pages)
    seconds = time.perf_counter() - start
    stored = cache.documents()
    for n in range(pages):
        is_right = stored[f"{provider.prefix}{n}.html"] == hashlib.sha256(page(n)).hexdigest()
        require(is_right, f"page {n} is wrong")
    return seconds


def fetch_beside(bench: Bench, nginx: Nginx, slow_sites: list[str]) -> Sample:
    with serve(bench) as cache:
        known, new = (cache.add_provider(nginx.url(site)) for site in (0, 1))
        known.notify([entry("first.html")], 1)
        cache.wait_until_idle()
        for provider in [cache.add_provider(site) for site in slow_sites]:
            provider.notify((entry(str(n)) for n in range(10)), 10)
        time.sleep(SETTLE_S)
        cache.begin()
        pages = bench.scaled(PAGES)
        return cache.sample(
            time_s=time_pages(cache, known, pages), new_site_s=time_pages(cache, new, pages)
        )


@contextmanager
def neighbours(bench: Bench) -> Iterator[Sides]:
    (bench.folder / "first.html").write_text("first")
    for n in range(bench.scaled(PAGES)):
        (bench.folder / f"{n}.html").write_bytes(page(n))
    with host(bench, bench.folder, sites=2) as nginx, sluggards(SLOW_SITES) as slow_sites:
        yield Sides(
            partial(fetch_beside, bench, nginx, []), partial(fetch_beside, bench, nginx, slow_sites)
        )


def is_waiting(poll: socket.socket) -> bool:
    try:
        poll.recv(1, socket.MSG_DONTWAIT)
    except BlockingIOError:
        return True
    return False


def edit_beside(bench: Bench, nginx: Nginx, long_polls: int) -> Sample:
    with serve(bench) as cache, ExitStack() as held:
        feed = f"/v1/changes?wait=300&since={cache.get('/v1/changes')['cursor']}"
        polls = []
        for n in range(long_polls):
            poll = held.enter_context(socket.create_connection(("127.0.0.1", cache.http.port)))
            poll.sendall(
                f"GET {feed}&prefix={nginx.url()}{n}/ HTTP/1.1\r\nHost: a\r\n\r\n".encode()
            )
            polls.append(poll)
        files = Path(f"/proc/{cache.process.pid}/fd")
        until("the polls have arrived", lambda: len(list(files.iterdir())) > long_polls)
        time.sleep(SETTLE_S)
        follow_edits(bench, cache, nginx)
        sample = cache.sample(change_ms=1000 * cache.cpu_s() / NOTICES)
        require(all(map(is_waiting, polls)), "a long poll on another prefix has ended")
        return sample


@contextmanager
def waiters(bench: Bench) -> Iterator[Sides]:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with host(bench, bench.folder) as nginx:
        beside = partial(edit_beside, bench, nginx)
        yield Sides(partial(beside, 0), partial(beside, bench.scaled(LONG_POLLS)))


ROWS = [
    Row(
        "neighbours",
        "a quick site's 1,000 pages beside 200 slow sites",
        "the quick site alone",
        neighbours,
        [Ratio("time_s", at_most=2), Ratio("new_site_s")],
    ),
    Row(
        "waiters",
        "CPU for a change beside 2,000 long polls",
        "no long poll",
        waiters,
        [Ratio("change_ms", at_most=2)],
    ),
]
