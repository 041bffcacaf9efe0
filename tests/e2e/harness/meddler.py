"""A server that misbehaves: Dovecot, with its commands and its answers edited on the way."""

import contextlib
import re
import socket
import threading
from typing import BinaryIO, Callable, Optional

from .tap import Tap

Edit = Callable[[bytes], bytes]

_LITERAL_AT_END = re.compile(rb"\{(\d+)(\+?)\}\r\n\Z")


class Hangup(Exception):
    """Raised by an edit: sends `last`, and then closes the connection or, with `stall`, waits."""

    def __init__(self, last: bytes = b"", stall: bool = False) -> None:
        super().__init__()
        self.last = last
        self.stall = stall


def _read_unit(stream: BinaryIO, commands: bool) -> bytes:
    """A whole command or response. Of a command, it stops where the sender waits for "+"."""
    unit = b""
    while line := stream.readline():
        unit += line
        literal = _LITERAL_AT_END.search(line[-30:])
        if not literal or (commands and not literal[2]):
            break
        unit += stream.read(int(literal[1]))
    return unit


class Meddler(Tap):
    """Set `command` and `response` at any time. Each gets one whole unit and returns any bytes."""

    def __init__(self, target: int) -> None:
        self.command: Optional[Edit] = None
        self.response: Optional[Edit] = None
        self.stalled = threading.Event()
        super().__init__(target)

    def copy(self, source: socket.socket, sink: socket.socket, record: bytearray) -> None:
        commands = record is self.sent
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            try:
                while unit := _read_unit(stream, commands):
                    record += unit
                    edit = self.command if commands else self.response
                    sink.sendall(edit(unit) if edit else unit)
            except Hangup as hangup:
                sink.sendall(hangup.last)
                if hangup.stall:
                    self.stalled.set()
                    return
            sink.shutdown(socket.SHUT_WR)
