"""The latency from one notice to a reader that is waiting for the change."""

import hashlib
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median, quantiles

from cache import NO_MARKDOWN, Cache, entry, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, until
from nginx import Nginx, host
from rows.queue import MILLION, entries

NOTICES = 500
# Long enough for the reader's request to arrive and wait.
REST_S = 0.005
PAGE = "page.html"


def page(version: int) -> bytes:
    return f"<p>version {version:05}</p>\n".encode() * 280 + b"</html>"


def percentiles(seconds: list[float]) -> dict[str, float]:
    return {"p50_ms": 1000 * median(seconds), "p99_ms": 1000 * quantiles(seconds, n=100)[-1]}


def follow_edits(bench: Bench, cache: Cache, nginx: Nginx) -> Sample:
    provider = cache.add_provider(nginx.url())
    feed = f"/v1/changes?provider={provider.id}"
    cursor, seconds = cache.get(feed)["cursor"], []
    cache.begin()
    for version in range(NOTICES):
        body = page(version)
        (bench.folder / PAGE).write_bytes(body)
        notice = entry(PAGE, md5=hashlib.md5(body).hexdigest())
        cache.ask(f"{feed}&since={cursor}&wait=60")
        time.sleep(REST_S)
        start = time.perf_counter()
        with provider.notifying([notice], 1):
            answer = cache.answer()
            seconds.append(time.perf_counter() - start)
        seen = [change["sha256"] for change in answer["changes"]]
        require(seen == [hashlib.sha256(body).hexdigest()], "the reader did not get the edit")
        cursor = answer["cursor"]
    return cache.sample(**percentiles(seconds))


def idle(bench: Bench, nginx: Nginx, *flags: str) -> Sample:
    with serve(bench, *flags) as cache:
        return follow_edits(bench, cache, nginx)


def loaded(bench: Bench, nginx: Nginx) -> Sample:
    count = bench.scaled(MILLION)
    with serve(bench) as cache:
        other = cache.add_provider(nginx.url(1), paused=True)
        other.notify(entries(count), count)
        cache.wait_until_queued(count)
        cache.command("provider", "resume", other.id)
        until("the backlog is being fetched", lambda: cache.get("/v1/status")["documents"])
        sample = follow_edits(bench, cache, nginx)
        require(cache.queue()["waiting"], "the backlog ran out; raise --scale")
        return sample


def exchange(wire: socket.socket) -> None:
    wire.sendall(f"GET /{PAGE} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    reply = b""
    while not reply.endswith(b"</html>"):
        piece = wire.recv(1 << 16)
        require(piece, "nginx hung up")
        reply += piece


def floor(bench: Bench, nginx: Nginx) -> Sample:
    """The notice comes on a new connection; the fetch and the feed use open ones."""
    connect = partial(socket.create_connection, ("127.0.0.1", nginx.ports[0]))
    body, seconds = page(0), []
    (bench.folder / PAGE).write_bytes(body)
    with connect() as fetch, connect() as feed, (bench.folder / "synced").open("wb", 0) as file:
        for _ in range(NOTICES):
            time.sleep(REST_S)
            start = time.perf_counter()
            with connect() as notice:
                for wire in (notice, fetch, feed):
                    exchange(wire)
                    file.write(body)
                    os.fdatasync(file.fileno())
                seconds.append(time.perf_counter() - start)
    return Sample(percentiles(seconds))


@contextmanager
def at_rest(bench: Bench) -> Iterator[Sides]:
    with host(bench, bench.folder) as nginx:
        yield Sides(partial(floor, bench, nginx), partial(idle, bench, nginx))


@contextmanager
def cost_of_markdown(bench: Bench) -> Iterator[Sides]:
    with host(bench, bench.folder) as nginx:
        yield Sides(partial(idle, bench, nginx, NO_MARKDOWN), partial(idle, bench, nginx))


@contextmanager
def under_load(bench: Bench) -> Iterator[Sides]:
    backlog = "location /backlog/ { return 200 $uri; }"
    with host(bench, bench.folder, sites=2, directives=backlog) as nginx:
        yield Sides(partial(idle, bench, nginx), partial(loaded, bench, nginx))


ROWS = [
    Row(
        "freshness",
        "one notice to a waiting reader",
        "three exchanges and three syncs",
        at_rest,
        [Ratio("p50_ms", at_most=5), Ratio("p99_ms")],
    ),
    Row(
        "freshness-markdown",
        "the same, with extraction on",
        "with it off",
        cost_of_markdown,
        [Ratio("p50_ms", at_most=1.1), Ratio("p99_ms")],
    ),
    Row(
        "freshness-loaded",
        "the same, beside a backlog of 1,000,000",
        "an idle cache",
        under_load,
        [Ratio("p50_ms", at_most=3), Ratio("p99_ms", at_most=4)],
    ),
]
