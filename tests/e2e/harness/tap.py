"""A TCP relay that records what passes, to show what a server was told and asked for."""

import contextlib
import socket
import threading

from .system import HOST


class Tap:
    """Listens on `port` and relays to `target`.

    `sent` is what went to the target and `received` what came back. Each piece is recorded
    before it is passed on, so both are complete once a command has been answered.
    """

    def __init__(self, target: int) -> None:
        self.target = target
        self.sent = bytearray()
        self.received = bytearray()
        self.connections = 0
        self._sockets: list[socket.socket] = []
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> "Tap":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def clear(self) -> None:
        self.sent.clear()
        self.received.clear()

    def drop(self) -> None:
        """Cuts every open connection."""
        while self._sockets:
            _end(self._sockets.pop())

    def close(self) -> None:
        _end(self._listener)
        self.drop()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection((HOST, self.target))
                self.connections += 1
                self._sockets += (near, far)
                for route in ((near, far, self.sent), (far, near, self.received)):
                    threading.Thread(target=self.copy, args=route, daemon=True).start()

    def copy(self, source: socket.socket, sink: socket.socket, record: bytearray) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                record += data
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


def _end(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
