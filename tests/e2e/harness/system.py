"""Ports, folders and child processes."""

import collections
import contextlib
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Callable

HOST = "127.0.0.1"
REPOSITORY = Path(__file__).resolve().parents[3]

# Only a hang takes this long. No test measures time.
PATIENCE = 120.0

_reservations: collections.deque[socket.socket] = collections.deque()


class CannotStart(RuntimeError):
    """A server that the tests need did not start. The text is one line, and says why."""

    def __init__(self, server: str, output: str) -> None:
        lines = output.strip().splitlines() or ["it gave no reason"]
        faults = [line for line in lines if re.search(r"fatal|error|panic", line, re.I)]
        super().__init__(f"{server} did not start: {faults[0] if faults else lines[-1]}")


def find_server(name: str, package: str) -> str:
    """The path of a daemon, which may be outside an ordinary user's PATH."""
    path = shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")
    if path is None:
        raise CannotStart(name, f"it is not installed; Debian has it in {package}")
    return path


def reserve_port() -> int:
    """Returns a loopback port that a server can bind and that the kernel gives to nobody else.

    The reserving socket stays bound but never listens, so that connections are refused until
    the server starts, and a parallel test cannot take the port during a restart.
    """
    holder = socket.socket()
    holder.bind((HOST, 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    _reservations.append(holder)
    if len(_reservations) > 200:
        _reservations.popleft().close()
    return holder.getsockname()[1]


def is_listening(port: int) -> bool:
    """Tries to share the port, which only a listener forbids.

    A trial connection would count against the server's limits.
    """
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return True
    return False


def children_of(parent: int) -> list[int]:
    """The IDs of a process's children."""
    children = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == parent:
                children.append(int(path.parent.name))
    return children


def short_directory(label: str) -> Path:
    """Makes a temporary folder whose path leaves room for a UNIX socket's name."""
    return Path(tempfile.mkdtemp(prefix=f"pk-{label}-"))


def wait_until(condition: Callable[[], Any], what: str) -> Any:
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return result


def run(*argv: Any, stdin: bytes = b"", **options: Any) -> bytes:
    """Returns a program's output, or raises with its error output."""
    words = [str(word) for word in argv]
    done = subprocess.run(words, input=stdin, capture_output=True, timeout=PATIENCE, **options)
    if done.returncode != 0:
        raise RuntimeError(f"{' '.join(words)} exited with {done.returncode}:\n"
                           + done.stderr.decode(errors="replace"))
    return done.stdout
