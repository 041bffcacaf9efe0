"""Holding the server or the workers still, so that a test can assert order without a clock."""

import contextlib
import json
import os
import signal
import socket
import sqlite3
import struct
import threading
from typing import Iterator

from .imap import Client
from .paperknife import Paperknife
from .providers import Provider
from .system import PATIENCE, wait_until


class Gate:
    """Lets `after` whole messages through, and then holds the connection that sends the next."""

    def __init__(self, server: Provider, after: int) -> None:
        self._left = after
        self._lock = threading.Lock()
        self._reached, self._released = threading.Event(), threading.Event()
        self._cuts = False
        server.edit = self._pass

    def _pass(self, response: bytes) -> bytes:
        if b"BODY[] {" in response[:200]:
            with self._lock:
                self._left -= 1
                holds = self._left == -1
            if holds:
                self._reached.set()
                if not self._released.wait(2 * PATIENCE) or self._cuts:
                    raise EOFError
        return response

    def wait(self) -> None:
        wait_until(self._reached.is_set, "the download that is to be held")

    def open(self) -> None:
        self._released.set()

    def cut(self) -> None:
        """Ends the held connection, with its message unsent."""
        self._cuts = True
        self._released.set()


@contextlib.contextmanager
def stopped(processes: list[int]) -> Iterator[None]:
    assert processes
    for process in processes:
        os.kill(process, signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, signal.SIGCONT)


def settle(server: Provider, bystander: Client) -> None:
    """Returns once a hundred round trips through the proxy have passed with no new download.

    Returning early can make a test miss a fault, but never see one that is not there.
    """
    quiet, count = 0, -1
    while quiet < 100:
        bystander.ok("NOOP")
        quiet = quiet + 1 if count == len(server.downloads) else 0
        count = len(server.downloads)


def reset(client: Client) -> None:
    """Ends a connection with RST, which cannot be taken for a client that has finished sending."""
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


def run_sql(proxy: Paperknife, database: str, script: str) -> None:
    with contextlib.closing(sqlite3.connect(proxy.state_dir / database)) as connection:
        connection.executescript(script)


def rendered(proxy: Paperknife) -> int:
    """How many protected messages `status` counts for the first user."""
    counts = json.loads(proxy.run("status", "--json").stdout)["users"][0]["messages"]
    return sum(count for name, count in counts.items() if "signed" in name or "crypt" in name)
