"""The program under test: its configuration, its commands and its server."""

import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Any, Optional

from .dovecot import PASSWORD
from .imap import Client
from .mail import ALICE, BOB, Mail
from .system import (HOST, PATIENCE, REPOSITORY, children_of, is_listening, reserve_port,
                     wait_until)

PROGRAM = Path(os.environ.get("PAPERKNIFE", REPOSITORY / "build" / "paperknife")).resolve()

_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")

Section = dict[str, Any]


def _section_text(section: Section) -> str:
    return "".join(f"{name} = {value}\n" for name, values in section.items()
                   for value in (values if isinstance(values, list) else [values])
                   if value is not None)


class Paperknife:
    """One installation in `directory`, in front of the IMAP server on `upstream_port`.

    The dictionaries `settings`, `imap`, `smtp` and `users[name]` are the configuration, written
    out before each command. A list repeats a setting, and None leaves it out.
    """

    def __init__(self, directory: Path, upstream_port: int) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.config = directory / "config"
        self.state_dir = directory / "state"
        self.port = reserve_port()
        self.smtp_port = reserve_port()
        self.settings: Section = {"state_dir": self.state_dir}
        self.imap: Section = {"listen": f"imap://{HOST}:{self.port}",
                              "upstream": f"imap://{HOST}:{upstream_port}"}
        self.smtp: Section = {}
        self.users: dict[str, Section] = {}
        # What the first user's clients log in with.
        self.password = PASSWORD
        # With its own HOME, no default can reach the files of whoever runs the tests.
        self.environment = {name: value for name, value in os.environ.items()
                            if not name.startswith(("XDG_", "GNUPGHOME"))}
        self.environment["HOME"] = str(directory)
        self.process: Optional[subprocess.Popen[bytes]] = None
        self._clients: list[Client] = []

    def __enter__(self) -> "Paperknife":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def user(self) -> str:
        """The first user, for whom the methods below act unless told otherwise."""
        return next(iter(self.users))

    def add_user(self, name: str, **settings: Any) -> None:
        """Adds a user who has no keys."""
        self.users[name] = {"openpgp": "builtin", **settings}

    def add_reader(self, name: str, mail: Mail, engine: str = "builtin", smime: bool = True,
                   **settings: Any) -> None:
        """Adds a user who holds Bob's keys, and accepts Alice's certificates."""
        self.add_user(name, **{"openpgp": engine, "addresses": BOB, **settings})
        files = []
        if engine == "gnupg":
            self.users[name].setdefault("gnupg_home", mail.reader_gpg.home)
        else:
            files += [self.file(key) for key in mail.reader_keys]
        if smime:
            self.run("keys", "trust", "--user", name, mail.authority.certificate)
            bob = mail.identity(BOB)
            files += [self.file(bob.key.read_bytes() + bob.certificate.read_bytes()),
                      mail.identity(ALICE).certificate]
        if files:
            self.run("keys", "import", "--user", name, *files)

    def add_submission(self, upstream_port: int) -> None:
        """Takes submissions on `smtp_port`."""
        self.smtp.update(listen=f"smtp://{HOST}:{self.smtp_port}",
                         upstream=f"smtp://{HOST}:{upstream_port}")

    def file(self, content: bytes) -> Path:
        """Saves an input for a command."""
        path = self.directory / f"input-{len(list(self.directory.glob('input-*')))}"
        path.write_bytes(content)
        return path

    def write_config(self) -> None:
        sections = {"imap": self.imap, "smtp": self.smtp,
                    **{f"user {name}": user for name, user in self.users.items()}}
        text = _section_text(self.settings) + "".join(
            f"\n[{name}]\n{_section_text(section)}" for name, section in sections.items()
            if section)
        # `serve` may be reading it for a reload.
        (fresh := self.config.with_name("config.fresh")).write_text(text)
        fresh.replace(self.config)

    def run(self, *arguments: Any, stdin: bytes = b"",
            check: bool = True) -> subprocess.CompletedProcess[bytes]:
        """Runs a command. A crash or a sanitizer report fails the test even without `check`."""
        self.write_config()
        done = subprocess.run([PROGRAM, "-c", self.config, *map(str, arguments)], input=stdin,
                              capture_output=True, env=self.environment, timeout=PATIENCE)
        errors = done.stderr.decode(errors="replace")
        assert not _SANITIZER_REPORT.search(errors), errors
        assert done.returncode == 0 or (done.returncode > 0 and not check), (
            f"{arguments} exited with {done.returncode}:\n{errors}")
        return done

    def render(self, message: bytes, *options: str, user: Optional[str] = None) -> bytes:
        return self.run("render", "--user", user or self.user, *options, "-", stdin=message).stdout

    def compose(self, message: bytes, *options: str, user: Optional[str] = None) -> bytes:
        return self.run("compose", "--user", user or self.user, *options, self.file(message)).stdout

    def start(self, **popen_options: Any) -> "Paperknife":
        """Runs `serve`, and returns once every listener is bound."""
        assert self.process is None, "already serving"
        self.write_config()
        with open(self.directory / "log", "ab") as log:
            process = self.process = subprocess.Popen(
                [PROGRAM, "-c", self.config, "serve"], stdin=subprocess.DEVNULL, stdout=log,
                stderr=log, env=self.environment, **popen_options)
        ports = re.findall(r"^listen = .*:(\d+)$", self.config.read_text(), re.M)
        wait_until(lambda: process.poll() is not None or all(map(is_listening, map(int, ports))),
                   "paperknife to listen")
        assert process.poll() is None, f"serve exited with {process.returncode}:\n{self.log}"
        return self

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        """Closes the clients and ends `serve`. A bad exit or a sanitizer report fails the test."""
        while self._clients:
            self._clients.pop().close()
        process, self.process = self.process, None
        if process is None:
            return
        process.send_signal(how)
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()
        # A worker that was just being forked holds the port for a moment longer.
        wait_until(lambda: not is_listening(self.port), "the port to be free")
        assert not _SANITIZER_REPORT.search(self.log), self.log
        assert process.returncode == (-how if how == signal.SIGKILL else 0), (
            f"serve exited with {process.returncode}:\n{self.log}")

    def restart(self, how: signal.Signals = signal.SIGTERM) -> None:
        self.stop(how)
        self.start()

    def reload(self) -> None:
        """Writes the configuration and sends SIGHUP. It does not wait: see wait_for_log()."""
        assert self.process
        self.write_config()
        self.process.send_signal(signal.SIGHUP)

    @property
    def log(self) -> str:
        """What `serve` has logged, over all its runs."""
        path = self.directory / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def wait_for_log(self, pattern: str, count: int = 1) -> None:
        wait_until(lambda: len(re.findall(pattern, self.log)) >= count, f"{pattern!r} in the log")

    def workers(self) -> list[int]:
        """The process IDs of the workers that `serve` is running."""
        assert self.process
        return children_of(self.process.pid)

    def state_bytes(self) -> bytes:
        """Everything in the state folder, to look for leaks in."""
        return b"".join(path.read_bytes() for path in self.state_dir.rglob("*") if path.is_file())

    def client(self) -> Client:
        """A connection that has not logged in. Starts `serve` if need be."""
        if self.process is None:
            self.start()
        self._clients.append(client := Client(self.port))
        return client

    def connect(self, mailbox: Optional[str] = None, user: Optional[str] = None,
                password: Optional[str] = None) -> Client:
        """Logs in, and selects `mailbox` if given. Starts `serve` if need be."""
        client = self.client().login(user or self.user, password or self.password)
        if mailbox:
            client.select(mailbox)
        return client
