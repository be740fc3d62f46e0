"""A running `lcc serve`, with its providers and its feed."""

import json
import re
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from measure import TIMEOUT_S, Bench, Sample, require, until

# The least time that a URL spends in the queue. Sleeping this long for each cannot overshoot.
MIN_S_PER_URL = 5e-6
NO_MARKDOWN = "--set=text.extract=false"


def entry(path: str, **attributes: str) -> bytes:
    pairs = (f"{name}={quoteattr(value)}" for name, value in {"c": path, **attributes}.items())
    return f"<url {' '.join(pairs)}/>".encode()


@dataclass(frozen=True)
class Provider:
    id: str
    password: str
    prefix: str
    port: int

    def notify(self, entries: Iterable[bytes], count: int, kind: str = "partial") -> None:
        with self.notifying(entries, count, kind):
            pass

    @contextmanager
    def notifying(
        self, entries: Iterable[bytes], count: int, kind: str = "partial"
    ) -> Iterator[None]:
        """Sends a set on entry. On exit, waits until all `count` URLs are accepted."""
        with socket.create_connection(("127.0.0.1", self.port)) as wire:
            with wire.makefile("wb", 1 << 16) as out:
                out.write(
                    f'<lococa:init><provider id="{self.id}" passwd="{self.password}"/></lococa:init>'
                    f'<lococa:set set="{kind}" urlprefix="{self.prefix}">'.encode()
                )
                out.writelines(entries)
                out.write(b"</lococa:set>")
            wire.shutdown(socket.SHUT_WR)
            yield
            reply = b"".join(iter(lambda: wire.recv(1 << 16), b"")).decode()
        require(f'received="{count}"' in reply, f"the set was not accepted whole: {reply[-500:]}")


class Cache:
    def __init__(self, lcc: Path, data: Path, process: subprocess.Popen[str], ready: str) -> None:
        self.lcc, self.data, self.process = lcc, data, process
        ports = dict(re.findall(r"(\w+)=\S+:(\d+)", ready))
        self.uns_port = int(ports["uns"])
        self.http = HTTPConnection("127.0.0.1", int(ports["http"]))
        self.last_answer = 0.0
        self.cpu_before = 0.0
        self.cursor = ""
        self.store_flags: list[str] = []

    def command(self, *arguments: str) -> Any:
        command: list[str | Path] = [self.lcc, *arguments, "--data", self.data, "--json"]
        return json.loads(subprocess.check_output(command + list(self.store_flags)))

    def add_provider(self, prefix: str, paused: bool = False) -> Provider:
        added = self.command("provider", "add", prefix)
        if paused:
            self.command("provider", "pause", added["id"])
        return Provider(added["id"], added["password"], prefix, self.uns_port)

    def ask(self, path: str) -> None:
        # The server hangs up on a connection that stays idle.
        if time.monotonic() - self.last_answer > 2:
            self.http.close()
        self.http.request("GET", path)

    def body(self) -> bytes:
        response = self.http.getresponse()
        body = response.read()
        require(response.status == 200, f"the cache answered {response.status}: {body!r}")
        self.last_answer = time.monotonic()
        return body

    def answer(self) -> Any:
        return json.loads(self.body())

    def get(self, path: str) -> Any:
        self.ask(path)
        return self.answer()

    def queue(self) -> dict[str, int]:
        return dict(self.get("/v1/status")["queue"])

    def wait_until_idle(self) -> None:
        """Waits for an empty queue. Polls seldom while much is left, as polling takes CPU time."""
        start = time.monotonic()
        while left := sum(self.queue().values()):
            waited = time.monotonic() - start
            require(waited < TIMEOUT_S, "gave up waiting until the queue is empty")
            time.sleep(max(0.001, waited / 100, min(left * MIN_S_PER_URL, 1)))

    def wait_until_extracted(self) -> None:
        """Waits until all Markdown is made. The last release makes none."""
        start = time.monotonic()
        while self.get("/v1/status").get("extracting"):
            require(time.monotonic() - start < TIMEOUT_S, "gave up waiting for the Markdown")
            time.sleep(0.05)

    def wait_until_queued(self, count: int) -> None:
        until("the spool is empty", lambda: self.queue()["spooled"] == 0)
        require(self.queue()["waiting"] == count, f"the queue does not hold {count} URLs")

    def wait_for_changes(self, count: int) -> None:
        """Follows the feed from where `documents` left it, as a waiting reader does."""
        while count > 0:
            page = self.get(f"/v1/changes?limit=10000&wait=60&since={self.cursor}")
            require(page["changes"], f"{count} changes did not come")
            count, self.cursor = count - len(page["changes"]), page["cursor"]

    def documents(self) -> dict[str, str]:
        """The SHA-256 of each URL in the feed."""
        documents, since = {}, ""
        while True:
            page = self.get(f"/v1/changes?limit=10000{since}")
            documents.update({c["url"]: c["sha256"] for c in page["changes"] if c["op"] == "put"})
            if not page["more"]:
                self.cursor = page["cursor"]
                return documents
            since = f"&since={page['cursor']}"

    def cpu_s(self) -> float:
        """The CPU time since `begin`. This is Linux's clock_getcpuclockid, which Python lacks."""
        return time.clock_gettime(~self.process.pid << 3 | 2) - self.cpu_before

    def peak_mib(self) -> float:
        return self.memory_mib("VmHWM")

    def memory_mib(self, field: str) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024

    def begin(self) -> float:
        """Starts counting CPU time, and returns the time of the start."""
        self.cpu_before += self.cpu_s()
        return time.perf_counter()

    def sample(self, **figures: float) -> Sample:
        return Sample(figures, self.cpu_s(), self.peak_mib())

    def stop(self) -> None:
        self.process.terminate()
        require(self.process.wait() == 0, "lcc serve did not stop cleanly")


@contextmanager
def serve(bench: Bench, *flags: str, data: Path | None = None) -> Iterator[Cache]:
    """A new cache, or the one in `data`, with default settings but for `flags`."""
    with bench.scratch() as folder, (folder / "log").open("w") as log:
        data = data or folder / "data"
        command = [str(bench.lcc), "serve", f"--data={data}", "--public-read", *flags]
        command += ["--http=127.0.0.1:0", "--uns=127.0.0.1:0", "--allow-net=127.0.0.0/8"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process:
            try:
                ready = next(iter(process.stdout or []), "")
                require(ready, f"lcc serve did not start: {(folder / 'log').read_text()}")
                cache = Cache(bench.lcc, data, process, ready)
                cache.store_flags = [flag for flag in flags if flag.startswith("--store=")]
                yield cache
            finally:
                process.kill()
