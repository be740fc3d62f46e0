"""Whether the operator's pages slow down with the number of providers."""

import json
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from cache import Cache, Provider, entry, serve
from measure import Bench, Ratio, Row, Sample, Sides

PAGES = {
    "overview_s": "/operator",
    "list_s": "/operator/providers",
    "attention_s": "/operator/providers?state=attention",
    "search_s": "/operator/providers?search=site-7",
}


def ask(cache: Cache, token: str, path: str, body: object = None, method: str = "GET") -> bytes:
    text = None if body is None else json.dumps(body)
    cache.http.request(method, path, text, {"Authorization": f"Bearer {token}"})
    answer = cache.http.getresponse()
    content = answer.read()
    if answer.status >= 300:
        raise OSError(f"{path} answered {answer.status}")
    return content


def fill(cache: Cache, count: int, troubled: int) -> str:
    """Half of the providers have been heard from. The last are paused, with a URL in the queue."""
    token: str = cache.command("token", "add", "bench", "--admin")["token"]
    for number in range(count):
        prefix = f"https://site-{number}.test/"
        new: Any = json.loads(ask(cache, token, "/v1/providers", {"prefixes": [prefix]}, "POST"))
        provider = Provider(new["id"], new["password"], prefix, cache.uns_port)
        if number >= count - troubled:
            ask(cache, token, f"/v1/providers/{new['id']}", {"paused": True}, "PATCH")
            provider.notify([entry("a")], 1)
        elif number % 2:
            provider.notify([], 0)
    return token


def time_pages(cache: Cache, token: str) -> Sample:
    cache.http.close()
    # After any action the states are counted anew, so the slowest request includes a count.
    ask(cache, token, "/v1/providers/1/try-now", method="POST")

    def once(path: str) -> float:
        start = time.perf_counter()
        ask(cache, token, path)
        return time.perf_counter() - start

    times = {name: [once(path) for _ in range(21)] for name, path in PAGES.items()}
    figures = {name: statistics.median(each) for name, each in times.items()}
    return Sample({**figures, "slowest_s": max(map(max, times.values()))})


def pages(troubled: Callable[[int], int]) -> Callable[[Bench], AbstractContextManager[Sides]]:
    @contextmanager
    def set_up(bench: Bench) -> Iterator[Sides]:
        with ExitStack() as stack:
            few, many = stack.enter_context(serve(bench)), stack.enter_context(serve(bench))
            count = bench.scaled(20_000)
            tokens = fill(few, 200, troubled(200)), fill(many, count, troubled(count))
            yield Sides(lambda: time_pages(few, tokens[0]), lambda: time_pages(many, tokens[1]))

    return set_up


RATIOS = [Ratio(figure) for figure in PAGES]
ROWS = [
    Row("console", "20,000 providers, 123 of them held up", "200", pages(lambda _: 123), RATIOS),
    Row("console-troubled", "the same, with all held up", "200", pages(lambda all: all), RATIOS),
]
