"""How well and how fast `lcc extract` finds the main content, and what it takes for a change."""

import csv
import json
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from statistics import mean

from measure import Bench, Ratio, Row, Sample, Sides, require, timed

BENCH = Path(__file__).resolve().parent.parent
CASES = BENCH.parent.parent / "shared/cases"
# What `lcc extract` exits with if a file has no text.
NO_TEXT = 3

LINK_TARGET = r"\((?:\\.|[^\\()\s]|\([^()\s]*\))*\)"
IMAGE = re.compile(r"!\[(?:\\.|[^\\\]])*\]" + LINK_TARGET)
TARGET = re.compile(r"\]" + LINK_TARGET)
ANCHOR = re.compile(r"\{#[^}\s]*\}$", re.MULTILINE)

# Takes pages, and gives the cost of extracting them and the text of each.
Extractor = Callable[[Sequence[Path]], tuple[Sample, list[str]]]


def lcc_extract(bench: Bench) -> Extractor:
    def extract(pages: Sequence[Path]) -> tuple[Sample, list[str]]:
        sample, output = timed(bench.lcc, "extract", *pages, "--json", statuses=(0, NO_TEXT))
        documents = json.loads(output)["documents"]
        require([Path(it["file"]) for it in documents] == list(pages), "a page is missing")
        return sample, [document["markdown"] or "" for document in documents]

    return extract


def trafilatura(*flags: str) -> Extractor:
    def extract(pages: Sequence[Path]) -> tuple[Sample, list[str]]:
        sample, output = timed(sys.executable, BENCH / "peer_extract.py", *flags, *pages)
        return sample, json.loads(output)

    return extract


def unpack(bench: Bench, name: str, table: str) -> tuple[Path, list[dict[str, str]]]:
    """Unpacks a set of cases, and reads the table that lists them."""
    archive = CASES / f"{name}.tar.zst"
    require(archive.is_file(), f"{archive} is missing")
    subprocess.run(["tar", "--zstd", "-xf", archive, "-C", bench.folder], check=True)
    with (bench.folder / name / table).open() as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    return bench.folder / name, cases[:: round(1 / bench.scale)]


def words(text: str) -> Counter[str]:
    return Counter(re.findall(r"\w+", text.lower()))


def word_f1(markdown: str, expected: str) -> float:
    found = words(ANCHOR.sub(" ", TARGET.sub(" ", IMAGE.sub(" ", markdown))))
    wanted = words(expected)
    return 2 * (found & wanted).total() / max(1, found.total() + wanted.total())


@contextmanager
def main_content(bench: Bench) -> Iterator[Sides]:
    folder, cases = unpack(bench, "main-content", "pages.tsv")
    pages = [folder / f"{case['page']}.html" for case in cases]
    expected = [page.with_suffix(".txt").read_text(encoding="utf-8") for page in pages]
    parts = {
        "f1": [True for _ in cases],
        "documentation_f1": [case["kind"] == "documentation" for case in cases],
        # No rule of the extractor was tuned on these.
        "held_out_f1": [int(case["page"]) % 3 == 0 for case in cases],
    }

    def score(extract: Extractor) -> Sample:
        scores = list(map(word_f1, extract(pages)[1], expected))
        return Sample({name: mean([*compress(scores, it)] or [0]) for name, it in parts.items()})

    yield Sides(lambda: score(trafilatura()), lambda: score(lcc_extract(bench)))


@contextmanager
def real_changes(bench: Bench) -> Iterator[Sides]:
    folder, cases = unpack(bench, "edits", "pairs.tsv")
    pages = [folder / f"{case['pair']}.{age}.html" for case in cases for age in ("old", "new")]

    def count(extract: Extractor) -> Sample:
        texts = extract(pages)[1]
        pairs = zip(cases, texts[::2], texts[1::2], strict=True)
        reported = Counter(case["changed"] for case, old, new in pairs if old != new)
        return Sample({"seen_edits": reported["yes"], "reported_quiet_pairs": reported["no"]})

    yield Sides(lambda: count(trafilatura("--links")), lambda: count(lcc_extract(bench)))


@contextmanager
def extraction(bench: Bench) -> Iterator[Sides]:
    folder, cases = unpack(bench, "main-content", "pages.tsv")
    pages = [folder / f"{case['page']}.html" for case in cases]

    def speed(extract: Extractor) -> Sample:
        # The CPU time includes that of the children which the command has waited for.
        sample, texts = extract(pages)
        require(sum(map(bool, texts)) > 0.9 * len(pages), "too many pages have no text")
        rate = len(pages) / max(0.01, sample.cpu_s or 0)
        return Sample({"pages_per_cpu_s": rate}, sample.cpu_s, sample.peak_mib)

    yield Sides(lambda: speed(trafilatura()), lambda: speed(lcc_extract(bench)))


ROWS = [
    Row(
        "main-content",
        "word F1 of the Markdown of real pages",
        "trafilatura",
        main_content,
        [],
        most_runs=1,
        floors={"f1": 0.835, "documentation_f1": 0.92},
    ),
    Row(
        "real-changes",
        "snapshots whose Markdown differs",
        "trafilatura",
        real_changes,
        [],
        most_runs=1,
        limits={"reported_quiet_pairs": 10},
        floors={"seen_edits": 50},
    ),
    Row(
        "extraction",
        "pages for a second of CPU",
        "trafilatura",
        extraction,
        [Ratio("pages_per_cpu_s", at_least=8)],
    ),
]
