"""Keeps the benchmarks' traffic on this machine."""

import fcntl
import os
import socket
import struct
import subprocess
import sys

UNSHARE = ["unshare", "--map-root-user", "--net"]
SIOCSIFFLAGS = 0x8914
IFF_UP = 1


def confine(argv: list[str]) -> None:
    """Starts this program again in a network namespace that has only loopback."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("LCC_"):
            del os.environ[name]
    if os.environ.get("BENCH_CONFINED"):
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    elif subprocess.run([*UNSHARE, "true"], check=False).returncode == 0:
        environment = os.environ | {"BENCH_CONFINED": "1"}
        os.execvpe(UNSHARE[0], [*UNSHARE, sys.executable, *argv], environment)
    else:
        print("no network namespace: only their flags keep the peers on loopback", file=sys.stderr)
