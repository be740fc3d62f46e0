"""What a long queue costs: the time to fill it, memory, and CPU time while it waits."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from cache import Cache, entry, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, timed

MILLION = 1_000_000
PREFIX = "http://127.0.0.1/"
WAIT_S = 10

BARE_QUEUE = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA cache_size = -32768;
    CREATE TABLE queue (url TEXT NOT NULL UNIQUE);
"""


def paths(count: int) -> Iterator[str]:
    """Paths for the queue. They are unsorted, since sorted ones are the best case for an index."""
    return (f"backlog/{n % 1000}/page-{n}.html" for n in range(count))


def entries(count: int) -> Iterator[bytes]:
    return (f'<url c="{path}"/>'.encode() for path in paths(count))


@contextmanager
def intake(bench: Bench) -> Iterator[Sides]:
    count = bench.scaled(MILLION)
    xml = b"".join(entries(count))
    rows = bench.folder / "rows"
    rows.write_text("".join(f"{PREFIX}{path}\n" for path in paths(count)))

    def sqlite() -> Sample:
        with bench.scratch() as folder:
            cost, _ = timed("sqlite3", folder / "db", BARE_QUEUE, f".import '{rows}' queue")
            _, found = timed("sqlite3", folder / "db", "SELECT COUNT(*) FROM queue")
            require(int(found) == count, "SQLite did not insert every row")
            seconds = cost.figures["time_s"]
            return Sample({"accepted_s": seconds, "queued_s": seconds}, cost.cpu_s, cost.peak_mib)

    def lcc() -> Sample:
        with serve(bench) as cache:
            provider = cache.add_provider(PREFIX, paused=True)
            start = cache.begin()
            provider.notify([xml], count)
            accepted = time.perf_counter()
            cache.wait_until_queued(count)
            return cache.sample(accepted_s=accepted - start, queued_s=time.perf_counter() - start)

    yield Sides(sqlite, lcc)


@contextmanager
def memory(bench: Bench) -> Iterator[Sides]:
    def hold(count: int) -> Sample:
        with serve(bench) as cache:
            start = cache.begin()
            cache.add_provider(PREFIX, paused=True).notify(entries(count), count)
            cache.wait_until_queued(count)
            return cache.sample(peak_mib=cache.peak_mib(), time_s=time.perf_counter() - start)

    yield Sides(partial(hold, bench.scaled(MILLION)), partial(hold, bench.scaled(10 * MILLION)))


@contextmanager
def waiting(bench: Bench) -> Iterator[Sides]:
    def watch(cache: Cache) -> Sample:
        start = cache.begin()
        time.sleep(WAIT_S)
        return cache.sample(core_percent=100 * cache.cpu_s() / (time.perf_counter() - start))

    count = bench.scaled(10_000)
    in_three_days = f"{datetime.now(UTC) + timedelta(days=3):%a}"
    with serve(bench) as empty, serve(bench) as full:
        for n in range(count):
            provider = full.add_provider(f"http://127.1.{n // 250}.{n % 250 + 1}/")
            provider.notify([entry("page.html", window=in_three_days)], 1)
        yield Sides(partial(watch, empty), partial(watch, full))
        full.wait_until_queued(count)


ROWS = [
    Row(
        "intake",
        "one set of 1,000,000 URLs",
        "bare SQLite",
        intake,
        [
            Ratio("accepted_s", inverted=True, at_least=1),
            Ratio("queued_s", inverted=True, at_least=0.5),
        ],
    ),
    Row(
        "memory",
        "10,000,000 URLs queued",
        "1,000,000 queued",
        memory,
        [Ratio("peak_mib", at_most=1.5)],
        peak_mib_under=256,
    ),
    Row(
        "waiting",
        "CPU of 10,000 providers whose windows are closed",
        "an empty cache",
        waiting,
        [Ratio("core_percent")],
    ),
]
