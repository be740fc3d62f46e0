"""A TCP proxy on loopback that delays each reply, as if the server were on another machine."""

import multiprocessing
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

PIECE = 1 << 18


@contextmanager
def delayed(port: int, delay_s: float) -> Iterator[int]:
    """Yields the port of a proxy for the server at `port`."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        # In a process of its own, so that it never waits for this one's interpreter lock.
        proxy = multiprocessing.Process(target=accept, args=(listener, port, delay_s), daemon=True)
        proxy.start()
        try:
            yield listener.getsockname()[1]
        finally:
            proxy.kill()
            proxy.join()


def accept(listener: socket.socket, port: int, delay_s: float) -> None:
    while True:
        client = listener.accept()[0]
        threading.Thread(target=relay, args=(client, port, delay_s), daemon=True).start()


def relay(client: socket.socket, port: int, delay_s: float) -> None:
    with client, socket.create_connection(("127.0.0.1", port)) as server:
        for wire in (client, server):
            wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        requests = threading.Thread(target=pass_requests, args=(client, server), daemon=True)
        requests.start()
        with suppress(OSError):
            pass_replies(server, client, delay_s)
            client.shutdown(socket.SHUT_WR)
        requests.join()


def pass_requests(client: socket.socket, server: socket.socket) -> None:
    with suppress(OSError):
        while piece := client.recv(PIECE):
            server.sendall(piece)
    with suppress(OSError):
        server.shutdown(socket.SHUT_WR)


def pass_replies(server: socket.socket, client: socket.socket, delay_s: float) -> None:
    """Delays each piece from its own arrival, so that the delays of a long reply do not add up."""
    held: deque[tuple[float, bytes]] = deque()
    is_open = True
    while is_open or held:
        wait_s = max(0, held[0][0] - time.monotonic()) if held else None
        # Unlike poll, select can wait for less than a millisecond.
        if select.select([server] if is_open else [], [], [], wait_s)[0]:
            piece = server.recv(PIECE)
            held.append((time.monotonic() + delay_s, piece))
            is_open = bool(piece)
        while held and held[0][0] <= time.monotonic():
            client.sendall(held.popleft()[1])
