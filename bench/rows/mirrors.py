"""Rolling an update of a real site out to three web servers."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import corpus
from measure import Bench, Ratio, Row, Sample, Sides, require, timed
from rows.deltas import cached_site, publish, rsync_update

NAMES = ["a", "b", "c"]


@contextmanager
def mirror(command: list[str], folder: Path, token: str) -> Iterator[subprocess.Popen[str]]:
    """An `lcc mirror` that the cache knows."""
    command = [*command, str(folder), f"--name={folder.name}", "--json"]
    env = {**os.environ, "LCC_TOKEN": token, "LCC_LOG": "warn"}
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            require(next(iter(process.stdout or []), ""), "lcc mirror did not start")
            yield process
        finally:
            process.kill()


def moved_by(process: subprocess.Popen[str]) -> int:
    """Stops a mirror, and returns the bytes that it has sent and received."""
    process.terminate()
    traffic = json.loads(process.communicate()[0])
    return int(traffic["bytes_sent"] + traffic["bytes_received"])


@contextmanager
def three_mirrors(bench: Bench) -> Iterator[Sides]:
    old, new = corpus.update()

    def rsync() -> Sample:
        with bench.scratch() as folder, ThreadPoolExecutor(len(NAMES)) as pool:
            copies = [shutil.copytree(old, folder / name) for name in NAMES]
            os.sync()
            start = time.perf_counter()
            samples = list(pool.map(rsync_update, copies))
            seconds = time.perf_counter() - start
            for copy in copies:
                corpus.require_equal(copy, new)
        moved = sum(sample.figures["moved_bytes"] for sample in samples)
        return Sample({"time_s": seconds, "moved_bytes": moved})

    def lcc() -> Sample:
        with cached_site(bench) as (cache, provider, root):
            token = cache.command("token", "add", "bench", "--admin")["token"]
            site = [f"--server=127.0.0.1:{cache.http.port}", f"--provider={provider.id}"]
            folders = [root.with_name(name) for name in NAMES]

            def roll_out() -> Sample:
                """The mirrors are started anew, so that they count only this release's bytes."""
                with ExitStack() as running:
                    command = [str(bench.lcc), "mirror", *site]
                    mirrors = [running.enter_context(mirror(command, f, token)) for f in folders]
                    os.sync()
                    create = ["release", "create", "--wait", *site]
                    sample, _ = timed(bench.lcc, *create, env={"LCC_TOKEN": token})
                    return Sample({**sample.figures, "moved_bytes": sum(map(moved_by, mirrors))})

            roll_out()
            publish(bench, provider, new, root)
            sample = roll_out()
            for folder in folders:
                corpus.require_equal(folder / "current", new)
            return sample

    yield Sides(rsync, lcc)


RATIOS = [Ratio("moved_bytes", at_most=1), Ratio("time_s")]
ROWS = [Row("mirrors", "an update on three mirrors", "rsync -z", three_mirrors, RATIOS)]
