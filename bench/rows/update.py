"""Keeping up with the whole site when little or nothing has changed."""

import hashlib
import json
import os
import random
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import quote

import corpus
from cache import entry, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, timed
from nginx import host
from rows.ingest import ingest, urls
from wal import frames_written

WGET = "wget --no-config --quiet -e robots=off --max-redirect=0 -x -nH -N"


@contextmanager
def one_percent(bench: Bench) -> Iterator[Sides]:
    root, copy, listing = (bench.folder / name for name in ("site", "copy", "urls"))
    shutil.copytree(corpus.site(), root)
    shutil.copytree(root, copy)
    pages = corpus.hashes(root, corpus.files(root))
    chooser = random.Random(1)
    edited: dict[str, str] = {}

    def edit() -> None:
        edited.clear()
        for path in chooser.sample(list(pages), len(pages) // 100):
            file = root / path
            # wget compares whole seconds.
            later = file.stat().st_mtime + 2
            body = file.read_bytes() + b"edited\n"
            file.write_bytes(body)
            os.utime(file, (later, later))
            pages[path] = hashlib.sha256(body).hexdigest()
            edited[path] = hashlib.md5(body).hexdigest()

    with host(bench, root, directives="access_log log paths;") as nginx, serve(bench) as cache:
        provider = cache.add_provider(nginx.url())
        ingest(cache, [provider], urls(nginx, pages))
        cache.wait_until_extracted()
        listing.write_text("\n".join(urls(nginx, pages)))
        log = nginx.folder / "log"

        def wget() -> Sample:
            sample, _ = timed(*WGET.split(), f"--input-file={listing}", "-P", copy)
            require(corpus.hashes(copy, list(pages)) == pages, "wget's copy differs")
            return sample

        def update() -> Sample:
            entries = [entry(quote(path), md5=md5) for path, md5 in edited.items()]
            log.write_text("")
            start = cache.begin()
            provider.notify(entries, len(entries))
            cache.wait_for_changes(len(entries))
            sample = cache.sample(time_s=time.perf_counter() - start)
            cache.wait_until_idle()
            return sample

        def check() -> None:
            require(cache.documents() == urls(nginx, pages), "the feed differs from the site")
            expected = [f"/{quote(path)}" for path in edited]
            require(log.read_text().split() == expected, "not just the edited pages were requested")
            cache.wait_until_extracted()

        def lcc() -> Sample:
            sample = update()
            check()
            # Counting holds checkpoints back, so it gets edits of its own, which wget is spared.
            edit()
            frames, with_markdown = frames_written(cache.data / "catalog.sqlite", update, check)
            for path in edited:
                shutil.copy2(root / path, copy / path)
            counts = {"wal_frames": frames, "wal_frames_with_markdown": with_markdown}
            return replace(sample, figures={**sample.figures, **counts})

        yield Sides(wget, lcc, edit)


@contextmanager
def scan(bench: Bench) -> Iterator[Sides]:
    root = corpus.site()

    def run_rsync() -> tuple[Sample, str]:
        # In the namespace, files cannot be given to other users.
        flags = ["-a", "--no-owner", "--no-group", "--itemize-changes"]
        return timed("rsync", *flags, f"{root}/", bench.folder / "copy")

    with serve(bench) as cache:
        provider = cache.add_provider("http://127.0.0.1/", paused=True)

        def run_notify() -> tuple[Sample, str]:
            flags = [f"--url-prefix={provider.prefix}", f"--provider={provider.id}", "--json"]
            flags += [f"--server=127.0.0.1:{provider.port}", f"--state={bench.folder / 'state'}"]
            env = {"LCC_PASSWORD": provider.password, "XDG_CONFIG_HOME": str(bench.folder)}
            return timed(bench.lcc, "notify", root, *flags, env=env)

        def rsync() -> Sample:
            sample, changes = run_rsync()
            require(not changes, "rsync found something to do")
            return sample

        def lcc() -> Sample:
            sample, summary = run_notify()
            require(json.loads(summary)["received"] == 0, f"lcc notify sent changes: {summary}")
            return sample

        run_rsync()
        run_notify()
        cache.wait_until_queued(len(corpus.files(root)) + (root / "robots.txt").exists())
        yield Sides(rsync, lcc)


ROWS = [
    Row(
        "update",
        "1% of the site edited",
        "wget -N",
        one_percent,
        [Ratio("time_s", inverted=True, at_least=50)],
        limits={"wal_frames": 700},
    ),
    Row("scan", "lcc notify, nothing changed", "rsync -a", scan, [Ratio("time_s", at_most=1.5)]),
]
