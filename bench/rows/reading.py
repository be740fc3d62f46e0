"""How fast content is served: page by page, and as an archive."""

import hashlib
import re
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote

import corpus
from cache import serve
from measure import MIB, Bench, Ratio, Row, Sample, Sides, require, timed
from nginx import host
from rows.ingest import ingest, urls

SERVED_PAGES = 5000
PAGE_SIZE = 6000
WRK = "wrk --threads=1 --connections=32 --duration=5s"

# Asks for each path of a file in turn.
SCRIPT = """
local requests, last = {}, 0
function init(arguments)
    for path in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format(nil, path) end
end
function request()
    last = last % #requests + 1
    return requests[last]
end
"""


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def load(bench: Bench, port: int, pages: dict[str, str]) -> float:
    """Checks the hash of each path, and returns the requests a second that wrk gets for them."""
    http = HTTPConnection("127.0.0.1", port)
    for path, expected in pages.items():
        http.request("GET", path)
        require(sha256(http.getresponse().read()) == expected, f"{path} has the wrong bytes")
    http.close()

    script, paths = bench.folder / "paths.lua", bench.folder / "paths"
    script.write_text(SCRIPT)
    paths.write_text("\n".join(pages))
    _, report = timed(*WRK.split(), "--script", script, f"http://127.0.0.1:{port}", "--", paths)
    require(not re.search("Non-2xx|Socket errors", report), f"some requests failed: {report}")
    return float(report.split("Requests/sec:")[1].split()[0])


@contextmanager
def serving(bench: Bench) -> Iterator[Sides]:
    root = corpus.site()
    sizes = {path: (root / path).stat().st_size for path in corpus.files(root)}
    html = [path for path in sizes if path.endswith(".html")]
    nearest = sorted(html, key=lambda path: abs(sizes[path] - PAGE_SIZE))
    pages = corpus.hashes(root, nearest[: bench.scaled(SERVED_PAGES)])
    with host(bench, root) as nginx, serve(bench) as cache:
        ingest(cache, [cache.add_provider(nginx.url())], urls(nginx, pages))
        cache.wait_until_extracted()

        def peer() -> Sample:
            paths = {f"/{quote(path)}": digest for path, digest in pages.items()}
            return Sample({"requests_per_s": load(bench, nginx.ports[0], paths)})

        def lcc() -> Sample:
            paths = {f"/v1/content/{digest}": digest for digest in pages.values()}
            cache.begin()
            return cache.sample(requests_per_s=load(bench, cache.http.port, paths))

        yield Sides(peer, lcc)


def check_archive(file: Path, pages: dict[str, str]) -> dict[str, float]:
    """Requires the bytes of every page in it, and returns its size as a figure."""
    with tarfile.open(file, "r|gz") as archive:
        entries = (archive.extractfile(entry) for entry in archive if entry.name != "manifest.json")
        found = sorted(sha256(entry.read()) for entry in entries if entry)
    require(found == sorted(pages.values()), f"{file.name} differs from the sample")
    return {"size_mib": file.stat().st_size / MIB}


@contextmanager
def export(bench: Bench) -> Iterator[Sides]:
    root = corpus.site()
    pages = corpus.hashes(root, corpus.sample(bench, root))
    listing = bench.folder / "pages"
    listing.write_text("\n".join(pages))
    with host(bench, root) as nginx, serve(bench) as cache:
        ingest(cache, [cache.add_provider(nginx.url())], urls(nginx, pages))
        cache.wait_until_extracted()

        def tar() -> Sample:
            with bench.scratch() as folder:
                file = folder / "tar.tar.gz"
                sample, _ = timed("tar", "czf", file, "-C", root, "--files-from", listing)
                sample.figures.update(check_archive(file, pages))
                return sample

        def lcc() -> Sample:
            with bench.scratch() as folder:
                file = folder / "lcc.tar.gz"
                cache.begin()
                sample, _ = timed(
                    bench.lcc, "export", file, f"--server=127.0.0.1:{cache.http.port}"
                )
                return cache.sample(**sample.figures, **check_archive(file, pages))

        yield Sides(tar, lcc)


ROWS = [
    Row(
        "serving", "6 KB pages under wrk", "nginx", serving, [Ratio("requests_per_s", at_least=0.7)]
    ),
    Row(
        "export",
        "the sample as tar.gz",
        "tar czf",
        export,
        [Ratio("time_s", inverted=True, at_least=1), Ratio("size_mib")],
    ),
]
