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


def plain_environment() -> dict[str, str]:
    """This environment without proxies, and without settings for lcc."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.lower().endswith("_proxy") and not name.startswith("LCC_")
    }


def confinement() -> list[str]:
    """The prefix that runs a command in a network namespace that has only loopback."""
    if subprocess.run([*UNSHARE, "true"], check=False).returncode == 0:
        return [*UNSHARE, "env", "BENCH_CONFINED=1"]
    print("no network namespace: only their flags keep the peers on loopback", file=sys.stderr)
    return []


def raise_loopback() -> None:
    if os.environ.get("BENCH_CONFINED"):
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
