"""What the measurements share: servers, a client that only counts bytes, and a slow link."""

import contextlib
import itertools
import queue
import re
import shutil
import socket
import statistics
import subprocess
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Iterator

from corpus import Corpus, subject
from harness.dovecot import PASSWORD, Dovecot
from harness.paperknife import Paperknife
from harness.system import HOST, PATIENCE, is_listening, reserve_port, wait_until
from harness.tap import Tap

THUNDERBIRD_LIST = ("UID FETCH 1:* (UID RFC822.SIZE FLAGS BODY.PEEK[HEADER.FIELDS (From To Cc Bcc "
                    "Subject Date Message-ID Priority X-Priority References Newsgroups "
                    "In-Reply-To Content-Type Reply-To Received)])")

_NGINX = """\
load_module /usr/lib/nginx/modules/ngx_mail_module.so;
daemon off; master_process off; pid {root}/pid; error_log {root}/log;
events {{}}
http {{
  access_log off;
  client_body_temp_path {root}; proxy_temp_path {root}; fastcgi_temp_path {root};
  uwsgi_temp_path {root}; scgi_temp_path {root};
  server {{
    listen {host}:{auth};
    add_header Auth-Status OK; add_header Auth-Server {host}; add_header Auth-Port {upstream};
    return 204;
  }}
}}
mail {{ auth_http {host}:{auth}/; server {{ listen {host}:{port}; protocol imap; }} }}
"""


@dataclass
class Timing:
    seconds: float
    first_row: float
    data: bytes


class Stopwatch:
    """A client that parses nothing while the clock runs."""

    def __init__(self, port: int, user: str, mailbox: str = "INBOX") -> None:
        self.socket = socket.create_connection((HOST, port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.recv(4096)
        self._tags = (b"stopwatch%d" % number for number in itertools.count())
        self._buffer = bytearray(1 << 20)
        self.time(f"LOGIN {user} {PASSWORD}")
        self.time(f"EXAMINE {mailbox}")

    def close(self) -> None:
        self.socket.close()

    def time(self, *commands: str, pause: float = 0) -> Timing:
        """Pipelines the commands. `pause` after each 64 KiB makes a slow reader."""
        tags = [next(self._tags) for _ in commands]
        request = b"".join(b"%s %s\r\n" % (tag, line.encode()) for tag, line in zip(tags, commands))
        last = re.compile(rb"(?:\A|\n)%s (\w+)[^\n]*\n\Z" % tags[-1])
        view, size, first_row = memoryview(self._buffer), 0, 0.0
        sender = threading.Thread(target=self.socket.sendall, args=(request,))
        start = time.perf_counter()
        sender.start() if len(commands) > 1 else sender.run()
        while not (result := last.search(view[max(0, size - 1000):size].tobytes())):
            if size == len(view):
                self._buffer = self._buffer + bytes(size)
                view = memoryview(self._buffer)
            got = self.socket.recv_into(view[size:size + 65536] if pause else view[size:])
            assert got, "the connection was closed"
            size += got
            first_row = first_row or time.perf_counter() - start
            if pause:
                time.sleep(pause)
        seconds = time.perf_counter() - start
        assert result[1] == b"OK", result[0]
        return Timing(seconds, first_row, view[:size].tobytes())


def check_list(timing: Timing, count: int) -> Timing:
    """Every message is listed once, under its real subject."""
    listed = re.findall(rb"\nSubject: ([^\r]*)\r", timing.data)
    assert sorted(listed) == list(map(subject, range(1, count + 1))), "the list is wrong"
    return timing


def await_index(client: Stopwatch) -> None:
    """A long list is indexed afterwards, beside whatever is timed next. A search finishes that."""
    client.time("UID SEARCH BODY nowhere")


def memory(pid: int, name: str = "VmRSS") -> int:
    """A figure of /proc/PID/status, in bytes; 0 if the process has gone."""
    with contextlib.suppress(OSError, TypeError):
        return int(re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
    return 0


class SlowLink(Tap):
    """Delays each direction by half the round trip, with no limit on bandwidth."""

    def __init__(self, target: int, round_trip: float) -> None:
        self.delay = round_trip / 2
        super().__init__(target)

    def copy(self, source: socket.socket, sink: socket.socket, record: bytearray) -> None:
        in_flight: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

        def deliver() -> None:
            with contextlib.suppress(OSError):
                while (item := in_flight.get())[1]:
                    time.sleep(max(0, item[0] - time.monotonic()))
                    sink.sendall(item[1])
                sink.shutdown(socket.SHUT_WR)

        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=deliver, daemon=True).start()
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                record += data if record is self.sent else b""
                in_flight.put((time.monotonic() + self.delay, data))
        in_flight.put((0, b""))


@dataclass
class Rig:
    corpus: Corpus
    server: Dovecot
    directory: Path
    runs: int
    _loaded: dict[Any, str] = field(default_factory=dict)
    _serial: Iterator[int] = field(default_factory=itertools.count)

    def median(self, measure: Callable[[], float], runs: int = 0) -> float:
        return statistics.median(measure() for _ in range(runs or self.runs))

    def race(self, *sides: Callable[[], float], runs: int = 0) -> list[float]:
        """Takes turns, so that a change in the machine's speed touches every side alike."""
        rounds = [[side() for side in sides] for _ in range(runs or self.runs)]
        return [statistics.median(column) for column in zip(*rounds)]

    def scratch(self) -> Path:
        path = self.directory / str(next(self._serial))
        path.mkdir()
        return path

    def user_with(self, messages: list[bytes]) -> str:
        """A new user whose INBOX Dovecot has scanned, but whose messages it has not read."""
        user = self.server.new_user()
        self.server.load(user, messages)
        Stopwatch(self.server.port, user).close()
        return user

    def encrypted_user(self, kind: str, count: int, **options: int) -> str:
        key = (kind, count, *options.values())
        if key not in self._loaded:
            self._loaded[key] = self.user_with(self.corpus.encrypted(kind, count, **options))
        return self._loaded[key]

    def add_reader(self, proxy: Paperknife, user: str, kind: str) -> None:
        keys = self.corpus.keys(kind)
        proxy.add_user(user, cache_size="4G")
        if keys.anchor:
            proxy.run("keys", "trust", "--user", user, proxy.file(keys.anchor))
        proxy.run("keys", "import", "--user", user, *map(proxy.file, keys.files))

    @contextlib.contextmanager
    def proxy(self, upstream_port: int = 0) -> Iterator[Paperknife]:
        """A new installation, with an empty cache."""
        with Paperknife(self.scratch(), upstream_port or self.server.port) as proxy:
            yield proxy
        shutil.rmtree(proxy.directory)

    @contextlib.contextmanager
    def nginx(self) -> Iterator[int]:
        """nginx's mail proxy before the same server, with its default settings. Gives its port."""
        root, port = self.scratch(), reserve_port()
        (root / "conf").write_text(_NGINX.format(root=root, host=HOST, port=port,
                                                 auth=reserve_port(), upstream=self.server.port))
        with subprocess.Popen(["/usr/sbin/nginx", "-e", root / "log", "-c",
                               root / "conf"]) as nginx:
            try:
                wait_until(lambda: is_listening(port), "nginx to listen")
                yield port
            finally:
                nginx.terminate()


@dataclass
class Row:
    """One line of the report."""

    work: str
    ours: str
    peer: str
    value: float
    unit: str

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.peer} | {self.value:.3g} {self.unit} |"
