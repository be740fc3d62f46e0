"""Web servers on loopback that never finish an answer: every other one hangs, and the rest trickle."""

import asyncio
import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

TRICKLE_S = 0.5


@contextmanager
def sluggards(count: int) -> Iterator[list[str]]:
    """Yields each server's URL. They have no robots.txt."""
    with ExitStack() as held:
        listeners = [
            held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        servers = multiprocessing.Process(target=lambda: asyncio.run(serve(listeners)), daemon=True)
        servers.start()
        try:
            yield [f"http://127.0.0.1:{listener.getsockname()[1]}/" for listener in listeners]
        finally:
            servers.kill()
            servers.join()


async def serve(listeners: list[socket.socket]) -> None:
    servers = [
        await asyncio.start_server(partial(dawdle, number % 2 == 1), sock=listener)
        for number, listener in enumerate(listeners)
    ]
    await asyncio.gather(*(server.serve_forever() for server in servers))


async def dawdle(trickles: bool, client: asyncio.StreamReader, out: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        if (await client.readline()).startswith(b"GET /robots.txt"):
            out.write(b"HTTP/1.1 404 Not Found\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
        elif trickles:
            out.write(b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n")
            while True:
                out.write(b".")
                await out.drain()
                await asyncio.sleep(TRICKLE_S)
        await client.read()
    out.close()
