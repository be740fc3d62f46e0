"""Queries with their right pages, from the index at the back of the PostgreSQL manual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from xml.etree import ElementTree

from measure import require

XHTML = "{http://www.w3.org/1999/xhtml}"
INDEX_PAGE = "bookindex.html"
# How many hits count.
DEPTH = 10


@dataclass(frozen=True)
class Question:
    query: str
    pages: frozenset[str]


def manual() -> Path:
    found = sorted(Path("/usr/share/doc").glob(f"postgresql-doc-*/html/{INDEX_PAGE}"))
    require(found, "install the Debian package postgresql-doc-15 first")
    return found[-1].parent


def questions() -> list[Question]:
    """One for each entry that links to a page. That of a sub-entry has its entry's words too."""
    found = []

    def read(entries: ElementTree.Element, above: str) -> None:
        term = ""
        for child in entries:
            if child.tag == f"{XHTML}dt":
                term = above + " ".join((child.text or "").split()).removesuffix(",")
                links = [it.attrib["href"] for it in child if it.get("class") == "indexterm"]
                if links:
                    found.append(Question(term, frozenset(it.split("#")[0] for it in links)))
            for below in child.findall(f"{XHTML}dl"):
                read(below, f"{term} ")

    page = ElementTree.parse(manual() / INDEX_PAGE)
    for letter in page.iterfind(f".//{XHTML}div[@class='indexdiv']/{XHTML}dl"):
        read(letter, "")
    return found


def score(asked: Sequence[Question], search: Callable[[str], list[str]]) -> dict[str, float]:
    """The mean reciprocal rank of all questions, and of the half that no weight was tuned on."""
    ranks = []
    for question in asked:
        hits = enumerate(search(question.query)[:DEPTH], 1)
        ranks.append(next((1 / rank for rank, page in hits if page in question.pages), 0))
    return {"mrr": mean(ranks), "held_out_mrr": mean(ranks[1::2]), "queries": len(ranks)}
