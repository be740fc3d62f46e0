#!/usr/bin/env python3
"""Measures lcc beside its peers. docs/benchmarks.md gives the method."""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import network
from measure import Bench, BenchError
from report import describe, summarize
from rows import (
    cluster,
    console,
    deltas,
    freshness,
    growth,
    history,
    ingest,
    markdown,
    mirrors,
    neighbours,
    paging,
    queue,
    reading,
    search,
    tracking,
    update,
    upgrade,
)

GROUPS = [ingest, update, queue, freshness, reading, paging, growth, deltas, mirrors]
GROUPS += [neighbours, upgrade, markdown, tracking, history, search, console, cluster]
ROWS = {row.name: row for group in GROUPS for row in group.ROWS}
PROJECT = Path(__file__).resolve().parent.parent


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="rows:\n" + "\n".join(f"  {row.name:18} {row.title}" for row in ROWS.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--runs", type=int, default=5, help="of each side (default: 5)")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each row")
    parser.add_argument("--lcc", type=Path, metavar="PATH", help="default: make a release build")
    parser.add_argument("--scale", type=float, default=1, help="below 1, shrinks the work")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is called {min(unknown)}; the rows are {', '.join(ROWS)}")
    if arguments.runs < 1 or not 0 < arguments.scale <= 1:
        parser.error("--runs must be at least 1, and --scale above 0 and at most 1")
    return arguments


def launch(arguments: argparse.Namespace) -> None:
    """Runs this program again for the rows, inside what they need."""
    if not arguments.lcc:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=PROJECT, check=True)
    lcc = (arguments.lcc or PROJECT / "target/release/lcc").resolve(strict=True)
    again = [sys.executable, __file__, "--inside", f"--lcc={lcc}", f"--runs={arguments.runs}"]
    again += [f"--scale={arguments.scale}", *["--json"] * arguments.json]
    for is_shared, names in groupby(arguments.rows or ROWS, lambda it: ROWS[it] in cluster.ROWS):
        # PostgreSQL will not run as a namespace's root, and those rows run no peer.
        around = [str(PROJECT / ".ci/services")] if is_shared else network.confinement()
        if status := subprocess.call([*around, *again, *names], env=network.plain_environment()):
            sys.exit(status)


def measure(arguments: argparse.Namespace) -> None:
    network.raise_loopback()
    for row in (ROWS[name] for name in arguments.rows):
        print(f"measuring {row.name}", file=sys.stderr)
        # Not /tmp, which may be in memory, where a sync costs nothing.
        (PROJECT / "target").mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="bench-", dir=PROJECT / "target") as folder:
            runs = row.measure(Bench(arguments.lcc, Path(folder), arguments.scale), arguments.runs)
        result = summarize(row, runs)
        line = json.dumps({"scale": arguments.scale, **asdict(result)})
        print(line if arguments.json else describe(result), flush=True)


def main() -> None:
    arguments = parse_arguments()
    (measure if arguments.inside else launch)(arguments)


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
