"""What an update of a real site costs on the wire."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import corpus
from cache import Cache, Provider, serve
from measure import Bench, Ratio, Row, Sample, Sides, require, timed
from nginx import host


def publish(bench: Bench, provider: Provider, release: Path, root: Path) -> None:
    """Puts a release of the site in place, and waits until the cache has it."""
    subprocess.run(["rsync", "-r", "--checksum", "--delete", f"{release}/", root], check=True)
    flags = [f"--url-prefix={provider.prefix}", f"--provider={provider.id}", "--wait"]
    flags += [f"--server=127.0.0.1:{provider.port}", f"--state={root}.state"]
    env = {"LCC_PASSWORD": provider.password, "XDG_CONFIG_HOME": str(bench.folder)}
    timed(bench.lcc, "notify", root, *flags, env=env)


@contextmanager
def cached_site(bench: Bench) -> Iterator[tuple[Cache, Provider, Path]]:
    """A new cache that holds the old release, and the folder that its provider serves."""
    with bench.scratch() as folder, host(bench, folder / "site") as nginx, serve(bench) as cache:
        provider = cache.add_provider(nginx.url())
        publish(bench, provider, corpus.update()[0], folder / "site")
        yield cache, provider, folder / "site"


def rsync_update(copy: Path) -> Sample:
    """Brings a copy of the old release to the new one, as `rsync -z` does over a network."""
    new = corpus.update()[1]
    sample, stats = timed(
        "rsync", "-rtz", "--no-whole-file", "--delete", "--stats", f"{new}/", copy
    )
    counts = re.findall(r"Total bytes (?:sent|received): ([\d,.]+)", stats)
    moved = sum(int(re.sub(r"\D", "", count)) for count in counts)
    return Sample({**sample.figures, "moved_bytes": moved}, sample.cpu_s, sample.peak_mib)


@contextmanager
def on_the_wire(bench: Bench) -> Iterator[Sides]:
    old, new = corpus.update()

    def rsync() -> Sample:
        with bench.scratch() as folder:
            sample = rsync_update(shutil.copytree(old, folder / "copy"))
            corpus.require_equal(folder / "copy", new)
            return sample

    def lcc() -> Sample:
        with cached_site(bench) as (cache, provider, root):
            copy = root.with_name("copy")
            pull = [str(bench.lcc), "pull", str(copy), f"--server=127.0.0.1:{cache.http.port}"]
            timed(*pull)
            publish(bench, provider, new, root)
            sample, output = timed(*pull, "--json")
            corpus.require_equal(copy / provider.prefix.split("/")[2], new)
        moved = json.loads(output)["bytes_sent"] + json.loads(output)["bytes_received"]
        return Sample({**sample.figures, "moved_bytes": moved}, sample.cpu_s, sample.peak_mib)

    yield Sides(rsync, lcc)


@contextmanager
def delta_size(bench: Bench) -> Iterator[Sides]:
    old, new = corpus.update()
    before, after = (corpus.hashes(root, corpus.files(root)) for root in (old, new))
    changed = [path for path in after if before.get(path, after[path]) != after[path]]

    def xdelta3() -> Sample:
        # Without the application header, which would add both file names to each delta.
        encode = ["xdelta3", "-e", "-c", "-A=", "-s"]
        deltas = (subprocess.check_output([*encode, str(old / p), str(new / p)]) for p in changed)
        return Sample({"delta_bytes": sum(map(len, deltas))})

    def lcc() -> Sample:
        total = 0
        with cached_site(bench) as (cache, provider, root):
            publish(bench, provider, new, root)
            for path in changed:
                cache.ask(f"/v1/content/{after[path]}?from={before[path]}&format=dcz")
                delta = cache.body()
                made = subprocess.check_output(["zstd", "-dc", "-D", old / path], input=delta)
                require(made == (new / path).read_bytes(), f"the delta of {path} is wrong")
                total += len(delta)
        return Sample({"delta_bytes": total})

    yield Sides(xdelta3, lcc)


ROWS = [
    Row(
        "wire", "lcc pull of an update", "rsync -z", on_the_wire, [Ratio("moved_bytes", at_most=1)]
    ),
    Row("delta-size", "dcz bodies of it", "xdelta3", delta_size, [Ratio("delta_bytes", at_most=1)]),
]
