"""How well the built-in index finds, how soon it has an edit, and what a large one takes."""

import json
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from itertools import accumulate, count
from pathlib import Path
from string import ascii_lowercase
from urllib.parse import quote

import book_index
from book_index import DEPTH
from cache import Cache, Provider, entry, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, timed, until
from nginx import free_ports, host
from rows.history import UNCONDITIONAL

SECTIONS_A_PAGE = 100


@dataclass(frozen=True)
class Site:
    """A folder of pages, all of which a cache has, with their Markdown."""

    bench: Bench
    root: Path
    cache: Cache
    provider: Provider

    def index_command(self, target: str | Path, *flags: str) -> list[str]:
        server = f"--server=http://127.0.0.1:{self.cache.http.port}"
        return [str(self.bench.lcc), "index", str(target), server, "--json", *flags]

    def search(self, index: Path, query: str) -> list[str]:
        """The names of the pages that `lcc search` finds."""
        command = [str(self.bench.lcc), "search", f"--index={index}", "--json", "--", query]
        return [
            self.name(hit["page"]) for hit in json.loads(subprocess.check_output(command))["hits"]
        ]

    def name(self, url: str) -> str:
        return url.removeprefix(self.provider.prefix)


@contextmanager
def cached(bench: Bench, root: Path) -> Iterator[Site]:
    with host(bench, root, directives=UNCONDITIONAL) as nginx, serve(bench) as cache:
        provider = cache.add_provider(nginx.url())
        paths = sorted(str(path.relative_to(root)) for path in root.rglob("*.html"))
        provider.notify((entry(path, mimetype="text/html") for path in paths), len(paths))
        cache.wait_until_idle()
        cache.wait_until_extracted()
        yield Site(bench, root, cache, provider)


@contextmanager
def cached_manual(bench: Bench) -> Iterator[Site]:
    """The PostgreSQL manual, without the index that has the answers."""
    with bench.scratch() as root:
        shutil.copytree(book_index.manual(), root, dirs_exist_ok=True)
        (root / book_index.INDEX_PAGE).unlink()
        with cached(bench, root) as site:
            yield site


@contextmanager
def running(command: list[str], folder: Path) -> Iterator[None]:
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.kill()


def built_in_relevance(site: Site) -> Sample:
    with site.bench.scratch() as index:
        timed(*site.index_command(index))
        return Sample(book_index.score(book_index.questions(), partial(site.search, index)))


def fts5_relevance(site: Site) -> Sample:
    """The best of several usual ways to ask FTS5, which has the same Markdown, without its links."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute(
            "CREATE VIRTUAL TABLE pages USING fts5(name UNINDEXED, title, text, tokenize=porter)"
        )
        for put in site.cache.get("/v1/documents?as=markdown&limit=10000")["documents"]:
            site.cache.ask(put["content"])
            text = re.sub(r"\]\(http\S*\)|\{#\S*\}", "", site.cache.body().decode())
            db.execute(
                "INSERT INTO pages VALUES (?, ?, ?)", [site.name(put["url"]), put["title"], text]
            )

        def search(title_weight: int, operators: list[str], query: str) -> list[str]:
            words = ['"' + word.replace('"', '""') + '"' for word in query.split()]
            sql = "SELECT name FROM pages(?) ORDER BY bm25(pages, 0, ?, 1) LIMIT ?"
            asked = (db.execute(sql, [it.join(words), title_weight, DEPTH]) for it in operators)
            return list(dict.fromkeys(name for rows in asked for (name,) in rows))

        ways = [
            partial(search, weight, it) for weight in (1, 10) for it in ([" OR "], [" ", " OR "])
        ]
        scores = [book_index.score(book_index.questions(), way) for way in ways]
        return Sample(max(scores, key=lambda it: it["mrr"]))


def meilisearch_relevance(site: Site) -> Sample:
    """Meilisearch with the records and the settings that `lcc index` gives it."""
    (port,) = free_ports(1)
    server = ["meilisearch", "--no-analytics", "--log-level=WARN", f"--http-addr=127.0.0.1:{port}"]
    index = site.index_command(f"meilisearch+http://127.0.0.1:{port}/manual")
    with site.bench.scratch() as folder, running(server, folder):
        until(
            "it is indexed",
            lambda: subprocess.run(index, capture_output=True, check=False).returncode == 0,
            300,
        )
        with closing(HTTPConnection("127.0.0.1", port)) as http:

            def search(query: str) -> list[str]:
                http.request(
                    "GET",
                    f"/indexes/manual/search?limit=100&attributesToRetrieve=page&q={quote(query)}",
                )
                hits = json.load(http.getresponse())["hits"]
                return list(dict.fromkeys(site.name(hit["page"]) for hit in hits))

            return Sample(book_index.score(book_index.questions(), search))


@contextmanager
def relevance(bench: Bench) -> Iterator[Sides]:
    with cached_manual(bench) as site:
        yield Sides(partial(fts5_relevance, site), partial(built_in_relevance, site))


@contextmanager
def relevance_meilisearch(bench: Bench) -> Iterator[Sides]:
    with cached_manual(bench) as site:
        yield Sides(partial(meilisearch_relevance, site), partial(built_in_relevance, site))


@contextmanager
def searchable(bench: Bench) -> Iterator[Sides]:
    with cached_manual(bench) as site, bench.scratch() as folder:
        index, page, words = (
            folder / "index",
            site.root / "sql-select.html",
            map("edit{}x".format, count()),
        )
        original, pages = page.read_text(), len(list(site.root.glob("*.html")))
        timed(*site.index_command(index))

        def pagefind() -> Sample:
            output = f"--output-path={folder / 'pagefind'}"
            sample, said = timed(sys.executable, "-m", "pagefind", f"--site={site.root}", output)
            require(f"Indexed {pages} pages" in said, f"Pagefind has not indexed all: {said}")
            return sample

        def lcc() -> Sample:
            word = next(words)
            page.write_text(original.replace(" retrieves rows ", f" retrieves {word} rows ", 1))
            start = time.perf_counter()
            site.provider.notify([entry(page.name, mimetype="text/html")], 1)
            until("the edit is found", lambda: site.search(index, word) == [page.name], 60)
            return Sample({"time_s": time.perf_counter() - start})

        with running(site.index_command(index, "--follow"), folder):
            yield Sides(pagefind, lcc)


def write_sections(root: Path, pages: int) -> None:
    """Pages of sections with 60 words each, drawn by Zipf's law, and one word of their own."""
    source = random.Random(1)
    words = [
        "".join(source.choices(ascii_lowercase, k=source.randint(2, 10))) for _ in range(200_000)
    ]
    weights = list(accumulate(1 / rank for rank in range(1, len(words) + 1)))
    phrases = [" ".join(source.choices(words, cum_weights=weights, k=6)) for _ in range(300_000)]

    def section(number: int) -> str:
        heading, *text = source.choices(phrases, k=10)
        return f'<h2 id="s{number % SECTIONS_A_PAGE}">{heading}</h2><p>{", ".join(text)} n{number}.'

    for page in range(pages):
        sections = map(section, range(page * SECTIONS_A_PAGE, (page + 1) * SECTIONS_A_PAGE))
        path = root / ("few" if page < pages // 10 else "rest") / f"{page}.html"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"<title>{source.choice(phrases)}</title><main>{''.join(sections)}</main>")


@contextmanager
def index_large(bench: Bench) -> Iterator[Sides]:
    pages = bench.scaled(1_000_000 // SECTIONS_A_PAGE)
    with bench.scratch() as root:
        write_sections(root, pages)
        with cached(bench, root) as site:

            def index(under: str, sections: int) -> Sample:
                with bench.scratch() as folder:
                    cost, said = timed(
                        *site.index_command(folder, f"--prefix={site.provider.prefix}{under}")
                    )
                    require(json.loads(said)["sections"] == sections, f"not all is indexed: {said}")
                    start = time.perf_counter()
                    require(
                        len(site.search(folder, f"n{sections - 1}")) == 1, "a word is not found"
                    )
                    figures = {
                        "search_s": time.perf_counter() - start,
                        "section_us": cost.figures["time_s"] / sections * 1e6,
                        "disk_mib": sum(it.stat().st_size for it in folder.iterdir()) / (1 << 20),
                    }
                    return Sample(figures, cost.cpu_s, cost.peak_mib)

            few = partial(index, "few/", pages // 10 * SECTIONS_A_PAGE)
            yield Sides(few, partial(index, "", pages * SECTIONS_A_PAGE))


ROWS = [
    Row(
        "relevance",
        "the manual's own index as queries",
        "SQLite FTS5",
        relevance,
        [Ratio("mrr", at_least=1), Ratio("held_out_mrr")],
        most_runs=1,
    ),
    Row(
        "relevance-meili",
        "the same",
        "Meilisearch",
        relevance_meilisearch,
        [Ratio("mrr")],
        most_runs=1,
    ),
    Row(
        "searchable",
        "from an edit's notice until it is found",
        "Pagefind",
        searchable,
        [Ratio("time_s", inverted=True, at_least=20)],
    ),
    Row(
        "index-large",
        "1,000,000 sections",
        "100,000",
        index_large,
        [Ratio("section_us")],
        peak_mib_under=512,
        most_runs=1,
    ),
]
