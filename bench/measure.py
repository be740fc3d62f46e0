"""Measures a row: one benchmark, whose two sides are lcc and a comparable tool, its peer."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

MIB = 1 << 20
TIMEOUT_S = 1800


class BenchError(Exception):
    """A result is incomplete or wrong, so its figures mean nothing."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise BenchError(fault)


@dataclass(frozen=True)
class Bench:
    lcc: Path
    folder: Path
    scale: float

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            yield Path(folder)


@dataclass(frozen=True)
class Sample:
    """One run of one side. A figure's name ends with its unit."""

    figures: dict[str, float]
    cpu_s: float | None = None
    peak_mib: float | None = None


@dataclass(frozen=True)
class Sides:
    peer: Callable[[], Sample]
    lcc: Callable[[], Sample]
    before_each_pair: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Ratio:
    """Of one figure: lcc's over the peer's or, if inverted, the peer's over lcc's."""

    figure: str
    inverted: bool = False
    at_least: float | None = None
    at_most: float | None = None


@dataclass(frozen=True)
class Run:
    peer: Sample
    lcc: Sample


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    peer: str
    set_up: Callable[[Bench], AbstractContextManager[Sides]]
    ratios: list[Ratio]
    peak_mib_under: int | None = None
    most_runs: int | None = None
    # The highest median allowed for figures of lcc's that the peer does not have.
    limits: Mapping[str, float] = field(default_factory=dict)
    # The lowest median allowed for figures of lcc's, whatever the peer's are.
    floors: Mapping[str, float] = field(default_factory=dict)

    def measure(self, bench: Bench, count: int) -> list[Run]:
        runs = []
        with self.set_up(bench) as sides:
            for _ in range(min(count, self.most_runs or count)):
                sides.before_each_pair()
                runs.append(Run(peer=after_sync(sides.peer), lcc=after_sync(sides.lcc)))
        return runs


def after_sync(side: Callable[[], Sample]) -> Sample:
    # Neither side pays for what the other left unwritten.
    os.sync()
    return side()


def timed(
    *command: str | Path, env: Mapping[str, str] | None = None, statuses: Container[int] = (0,)
) -> tuple[Sample, str]:
    """Runs a command that must exit with one of `statuses`, and returns its cost and its output."""
    # GNU time, because a child of this process would start with this process's peak memory.
    wrapped = ["time", "--format=%U %S %M", *command]
    environment = {**os.environ, **(env or {})}
    start = time.perf_counter()
    done = subprocess.run(wrapped, env=environment, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    require(done.returncode in statuses, f"{command[0]} failed: {done.stderr}")
    user, system, kib = map(float, done.stderr.split()[-3:])
    return Sample({"time_s": seconds}, user + system, kib / 1024), done.stdout


def until(what: str, condition: Callable[[], object], timeout_s: float = TIMEOUT_S) -> None:
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        require(waited < timeout_s, f"gave up waiting until {what}")
        # Late by at most 1%, without taking a core from what is measured.
        time.sleep(max(0.001, waited / 100))
