"""The cache on PostgreSQL and S3. These rows run under `.ci/services`, which starts both."""

import hashlib
import os
import socket
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from urllib.parse import urlsplit

import corpus
from cache import entry, serve
from delay import delayed
from measure import Bench, Ratio, Row, Sample, Sides, require, until
from nginx import host
from rows.ingest import ingest, urls

SITES = 200
PAGES_EACH = 30
ANSWER_S = 0.05
SLOTS = 16
DISTANCE_S = 0.001
# The sites answer only while it is set, so that the time is that of fetching alone.
ANSWERING = threading.Event()

# Makes the flags of `lcc serve` for a new cache.
Flags = Callable[[], list[str]]


def engines() -> list[str]:
    """The flags for a new cache, in a schema of its own."""
    server, schema = os.environ["LCC_TEST_POSTGRES"], f"bench_{uuid.uuid4().hex}"
    subprocess.run(["psql", "-q", server, "-c", f"CREATE SCHEMA {schema}"], check=True)
    store = f"{server}?options=-csearch_path%3D{schema}"
    return [f"--store={store}", f"--content={os.environ['LCC_TEST_BUCKET']}"]


def page(port: int, path: str) -> bytes:
    return b"" if path == "/robots.txt" else f"<p>{port}{path}</p>\n".encode() * 300


def answer_slowly(wire: socket.socket, port: int) -> None:
    with wire, suppress(OSError):
        while request := wire.recv(1 << 16):
            ANSWERING.wait()
            time.sleep(ANSWER_S)
            body = page(port, request.split()[1].decode())
            wire.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))


@contextmanager
def slow_site() -> Iterator[int]:
    def accept() -> None:
        with suppress(OSError):
            while True:
                wire = listener.accept()[0]
                threading.Thread(target=answer_slowly, args=(wire, port), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        threading.Thread(target=accept, daemon=True).start()
        yield port
        listener.shutdown(socket.SHUT_RDWR)


def fetch_with(bench: Bench, ports: list[int], processes: int) -> Sample:
    flags = [*engines(), f"--set=fetch.concurrency={SLOTS}"]
    expected = {
        f"http://127.0.0.1:{port}/{n}": hashlib.sha256(page(port, f"/{n}")).hexdigest()
        for port in ports
        for n in range(bench.scaled(PAGES_EACH))
    }
    with ExitStack() as running:
        cache, *_ = (running.enter_context(serve(bench, *flags)) for _ in range(processes))
        providers = [cache.add_provider(f"http://127.0.0.1:{port}/") for port in ports]
        until("all have joined", lambda: len(cache.get("/v1/status")["robots"]) == processes)
        ANSWERING.clear()
        for provider in providers:
            entries = [entry(url) for url in expected if url.startswith(provider.prefix)]
            provider.notify(entries, len(entries))
        start = time.perf_counter()
        ANSWERING.set()
        cache.wait_until_idle()
        sample = Sample({"time_s": time.perf_counter() - start})
        require(cache.documents() == expected, "the feed differs from the sites")
        return sample


@contextmanager
def scale_out(bench: Bench) -> Iterator[Sides]:
    with ExitStack() as sites:
        ports = [sites.enter_context(slow_site()) for _ in range(SITES)]
        yield Sides(partial(fetch_with, bench, ports, 1), partial(fetch_with, bench, ports, 4))


@contextmanager
def compare_ingest(bench: Bench, peer: Flags, lcc: Flags) -> Iterator[Sides]:
    root = corpus.site()
    pages = corpus.hashes(root, corpus.sample(bench, root))
    with host(bench, root, 50) as nginx:

        def run(flags: Flags) -> Sample:
            with serve(bench, *flags()) as cache:
                providers = [cache.add_provider(nginx.url(site)) for site in range(50)]
                return ingest(cache, providers, urls(nginx, pages))

        yield Sides(partial(run, peer), partial(run, lcc))


@contextmanager
def distant_ingest(bench: Bench) -> Iterator[Sides]:
    port = urlsplit(os.environ["LCC_TEST_POSTGRES"]).port or 5432
    with delayed(port, DISTANCE_S) as proxy:

        def distant() -> list[str]:
            store, content = engines()
            require(f":{port}/" in store, "LCC_TEST_POSTGRES names no port")
            return [store.replace(f":{port}/", f":{proxy}/"), content]

        with compare_ingest(bench, engines, distant) as sides:
            yield sides


ROWS = [
    Row(
        "scale-out",
        "200 slow sites, with four processes",
        "one process",
        scale_out,
        [Ratio("time_s", inverted=True, at_least=3.2)],
    ),
    Row(
        "ingest-shared",
        "the sample from 50 sites, into PostgreSQL and S3",
        "SQLite and files",
        partial(compare_ingest, peer=list, lcc=engines),
        [Ratio("time_s", inverted=True, at_least=0.6)],
    ),
    Row(
        "ingest-distant",
        "ingest-shared, with 1 ms added to each reply of PostgreSQL",
        "ingest-shared",
        distant_ingest,
        [Ratio("time_s", inverted=True, at_least=0.7)],
    ),
]
