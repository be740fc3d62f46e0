"""What tracking costs: a first crawl, keeping up with edits, many idle sites, and one huge one."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import corpus
from cache import Cache, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, timed, until
from nginx import Nginx, host

LOGGED = "access_log requests.log paths;"
# Any URL under /p/ is a page, and any folder under /s/ a site of ten.
MADE_UP = r"""
    location /p/ { default_type text/html; return 200 "<p>This is $uri</p>"; }
    location ~ ^/s/\d+/$ { default_type text/html; return 200 "LINKS"; }
    location ~ ^/s/\d+/\d$ { default_type text/html; return 200 "<p>This is $uri</p>"; }
""".replace("LINKS", "".join(f"<a href={n}>page</a>" for n in range(9)))
ASSETS = "css,js,png,svg,ico,xml"
LONG_AGO = 1_700_000_000
WATCH_S = 60


def take_requests(nginx: Nginx) -> list[str]:
    log = nginx.folder / "requests.log"
    paths = log.read_text().split()
    log.write_text("")
    return paths


def track(cache: Cache, prefix: str, *flags: str) -> int:
    """Tracks a site without a delay, and returns how many pages its first visit has found."""
    return int(cache.command("track", prefix, "--delay=0s", "--wait", *flags)["pages"])


def write_sitemap(file: Path, entries: Iterable[tuple[str, float]]) -> None:
    with file.open("w") as out:
        out.write("<urlset>")
        for url, time_s in entries:
            date = datetime.fromtimestamp(time_s, UTC).isoformat()
            out.write(f"<url><loc>{url}</loc><lastmod>{date}</lastmod></url>")
        out.write("</urlset>")


@contextmanager
def first_crawl(bench: Bench) -> Iterator[Sides]:
    root = next(Path("/usr/share/doc").glob("python3.*[0-9]/html"), None)
    require(root, "install the Debian package python3-doc first")
    assert root
    found: dict[str, str] = {}
    with host(bench, root, directives=LOGGED) as nginx:

        def wget2() -> Sample:
            with bench.scratch() as copy:
                flags = f"--no-config -q -r -l 0 -np -nH --max-threads=1 --reject={ASSETS}".split()
                # It ends with 8 for the manual's broken link.
                sample, _ = timed("wget2", *flags, "-P", copy, nginx.url(), statuses=(0, 8))
                pages = [path for path in corpus.files(copy) if path.endswith(".html")]
                found.update(corpus.hashes(root, pages))
                sample.figures["requests"] = len(take_requests(nginx))
                return sample

        def lcc() -> Sample:
            with serve(bench) as cache:
                start = cache.begin()
                track(cache, nginx.url())
                sample = cache.sample(time_s=time.perf_counter() - start)
                documents = cache.documents().items()
                stored = {url.removeprefix(nginx.url()) or "index.html": h for url, h in documents}
                require(len(found) > 100, "the peer has not found the manual")
                require(found.items() <= stored.items(), "pages that the peer found are missing")
                requests = Counter(take_requests(nginx))
                sample.figures["requests"] = requests.total()
                sample.figures["most_for_a_url"] = max(requests.values())
                return sample

        yield Sides(wget2, lcc)


@contextmanager
def keeping_up(bench: Bench) -> Iterator[Sides]:
    root, names = bench.folder / "site", [f"{n}.html" for n in range(bench.scaled(10_000))]
    root.mkdir()
    rounds = iter(range(100))

    def publish(pages: list[str], time_s: float) -> None:
        for name in pages:
            (root / name).write_text(f"<p>Page {name} as of {time_s}</p>")
            os.utime(root / name, (time_s, time_s))
        dated = ((nginx.url() + name, (root / name).stat().st_mtime) for name in names)
        write_sitemap(bench.folder / "next", dated)
        (bench.folder / "next").replace(root / "sitemap.xml")

    with host(bench, root, directives=LOGGED) as nginx, serve(bench) as cache:
        publish(names, LONG_AGO)
        require(track(cache, nginx.url(), "--every=1s") == len(names), "pages are missing")
        listing = bench.folder / "urls"
        listing.write_text("\n".join(nginx.url() + name for name in names))

        def recrawl() -> Sample:
            with bench.scratch() as copy:
                take_requests(nginx)
                timed("wget2", "--no-config", "-q", "-nH", "-P", copy, f"--input-file={listing}")
                pages = [path for path in take_requests(nginx) if path.endswith(".html")]
                return Sample({"requests": len(pages)})

        def lcc() -> Sample:
            cache.documents()
            take_requests(nginx)
            edited = names[next(rounds) :: 100]
            publish(edited, time.time() - 2)
            cache.wait_for_changes(len(edited))
            # Two more polls, so that any request that follows an edit is counted too.
            time.sleep(2)
            sample = Sample({"requests": len(take_requests(nginx))})
            stored = {url.removeprefix(nginx.url()): it for url, it in cache.documents().items()}
            require(stored == corpus.hashes(root, names), "the feed differs from the site")
            return sample

        yield Sides(recrawl, lcc)


@contextmanager
def idle(bench: Bench) -> Iterator[Sides]:
    def watch(cache: Cache) -> Sample:
        start = cache.begin()
        time.sleep(WATCH_S * bench.scale)
        return cache.sample(core_percent=100 * cache.cpu_s() / (time.perf_counter() - start))

    count = bench.scaled(10_000)
    with (
        host(bench, bench.folder, 200, MADE_UP) as nginx,
        serve(bench) as empty,
        serve(bench) as full,
        ThreadPoolExecutor(4) as pool,
    ):
        prefixes = [f"{nginx.url(n % 200)}s/{n}/" for n in range(count)]
        pages = pool.map(lambda prefix: track(full, prefix, "--every=1d"), prefixes)
        require(sum(pages) == 10 * count, "pages are missing")
        full.wait_until_extracted()
        # Until the upkeep that follows a large intake is over.
        until("the cache is quiet", lambda: watch(full).figures["core_percent"] < 5)
        yield Sides(partial(watch, empty), partial(watch, full))


@contextmanager
def large(bench: Bench) -> Iterator[Sides]:
    def first_visit(count: int) -> Sample:
        with bench.scratch() as root, host(bench, root, 1, MADE_UP) as nginx, serve(bench) as cache:
            index = ""
            for first in range(0, count, 50_000):
                numbers = range(first, min(first + 50_000, count))
                pages = ((f"{nginx.url()}p/{n % 1000}/{n}.html", LONG_AGO) for n in numbers)
                write_sitemap(root / f"{first}.xml", pages)
                index += f"<sitemap><loc>{nginx.url()}{first}.xml</loc></sitemap>"
            (root / "sitemap.xml").write_text(f"<sitemapindex>{index}</sitemapindex>")
            start = cache.begin()
            require(track(cache, nginx.url(), f"--max-files={count}") == count, "pages are missing")
            page_us = 1e6 * (time.perf_counter() - start) / count
            return cache.sample(peak_mib=cache.peak_mib(), page_us=page_us)

    yield Sides(
        partial(first_visit, bench.scaled(100_000)), partial(first_visit, bench.scaled(10**6))
    )


ROWS = [
    Row(
        "first-crawl",
        "the Python manual, by its links",
        "wget2 -r",
        first_crawl,
        [Ratio("time_s", inverted=True, at_least=1), Ratio("requests")],
        limits={"most_for_a_url": 1},
    ),
    Row(
        "keeping-up",
        "requests to find a 1% update of a site with a dated sitemap",
        "a recrawl",
        keeping_up,
        [Ratio("requests", at_most=0.02)],
    ),
    Row(
        "tracked-idle",
        "CPU of 10,000 tracked sites of ten pages, polled once a day",
        "an empty cache",
        idle,
        [Ratio("core_percent")],
        peak_mib_under=256,
        most_runs=3,
        limits={"core_percent": 1},
    ),
    Row(
        "tracked-large",
        "the first visit of a site of 1,000,000 pages",
        "one of 100,000",
        large,
        [Ratio("peak_mib"), Ratio("page_us")],
        peak_mib_under=256,
        most_runs=1,
    ),
]
