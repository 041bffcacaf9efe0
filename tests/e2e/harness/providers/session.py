"""One IMAP connection to an imitation, and the connection to Dovecot behind it."""

import base64
import contextlib
import re
import socket
import threading
from typing import BinaryIO, Callable, Iterator, Optional

from ..imap import expand
from ..system import HOST
from .wire import (LITERAL_AT_END, NUMBERED, SEQUENCE_SET, Command, Fetched, among, mailbox_name,
                   sequence_set)


def read_line(stream: BinaryIO) -> bytes:
    if not (line := stream.readline()).endswith(b"\n"):
        raise EOFError
    return line


def hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Session:
    """Takes commands one at a time. Each of Dovecot's responses goes through `translate`."""

    def __init__(self, client: socket.socket, dovecot_port: int,
                 translate: Callable[["Session", bytes], bytes]) -> None:
        self.account = ""
        self.mailbox = ""
        self.read_only = False
        self.enabled: set[str] = set()
        self.identified = False
        self.refusals = 0
        # How many of the mailbox's oldest messages the client is not shown.
        self.hidden = 0
        # The UID that the latest EXPUNGE response took away, or 0 if it was never asked for.
        self.expunged = 0
        # The largest literal of the latest command that came without waiting for "+".
        self.unannounced = 0
        self._translate = translate
        self._uids: list[int] = []
        self._exists = 0
        self._news: list[bytes] = []
        self._client = client
        self._server = socket.create_connection((HOST, dovecot_port))
        self._server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._from_client, self._from_server = client.makefile("rb"), self._server.makefile("rb")
        self._read_response()

    def close(self) -> None:
        for connection in (self._client, self._server):
            hang_up(connection)
        for each in (self._from_client, self._from_server, self._server):
            each.close()

    def send(self, data: bytes) -> None:
        self._client.sendall(data)

    def read_command(self) -> Command:
        pieces, self.unannounced = [], 0
        while found := LITERAL_AT_END.search(line := read_line(self._from_client)):
            size = int(found[1])
            if found[2]:
                self.unannounced = max(self.unannounced, size, 1)
            else:
                self.send(b"+ go ahead\r\n")
            pieces += [line[:found.start()], b"{%d+}\r\n" % size, self._from_client.read(size)]
        tag, _, text = b"".join([*pieces, line.rstrip(b"\r\n")]).partition(b" ")
        return Command(tag, text)

    def challenge(self, text: bytes) -> bytes:
        """One round of SASL. The answer is still in base64."""
        self.send(b"+ " + base64.b64encode(text) + b"\r\n")
        return read_line(self._from_client).strip()

    def ask(self, command: Command) -> Iterator[bytes]:
        """Dovecot's responses to a command, as they come. The last one is tagged."""
        yield from self.news()
        opens = command.verb in ("SELECT", "EXAMINE") and bool(command.arguments)
        if opens:
            self._leave()
        self._server.sendall(b"%s %s\r\n" % (command.tag, command.text))
        while not command.ends_with(response := self._read_response()):
            if response.startswith(b"+"):
                threading.Thread(target=self._pass_done, daemon=True).start()
            if response := self._translate(self, response):
                yield response
        if command.ends_with(response, b"OK"):
            if opens:
                self.mailbox = mailbox_name(command.arguments[0])
                self.read_only = b"[READ-ONLY]" in response
            elif command.verb in ("CLOSE", "UNSELECT"):
                self._leave()
        yield self._translate(self, response)

    def news(self) -> Iterator[bytes]:
        """What Dovecot volunteered during inquire(), which the client has yet to hear."""
        while self._news:
            yield self._news.pop(0)

    def inquire(self, numbers: bytes, item: bytes) -> list[Fetched]:
        """Fetches for the imitation's own use. Sequence numbers make Dovecot hold back EXPUNGE."""
        self._server.sendall(b"own FETCH %s (%s)\r\n" % (numbers, item))
        rows = []
        while not (response := self._read_response()).startswith(b"own "):
            if Fetched.matches(response) and b"FLAGS (" not in response:
                rows.append(Fetched(response))
            elif response := self._translate(self, response):
                self._news.append(response)
        return rows

    @property
    def uids(self) -> list[int]:
        """Of the selected mailbox, by Dovecot's sequence numbers."""
        while len(self._uids) < self._exists:
            rows = self.inquire(b"%d:%d" % (len(self._uids) + 1, self._exists), b"UID")
            assert rows, "Dovecot names no UID for a message that exists"
            self._uids += [int(row.items[b"UID"]) for row in rows]
        return self._uids

    def known_uid(self, number: int) -> int:
        """The UID for one of Dovecot's sequence numbers, or 0 if it was never asked for."""
        return self._uids[number - 1] if number <= len(self._uids) else 0

    def resolve(self, word: bytes, by_uid: bool) -> list[int]:
        """The UIDs that the client means by a set."""
        shown = self.uids[self.hidden:]
        if by_uid:
            return among(word, shown)
        return [shown[number - 1] for number in among(word, range(1, len(shown) + 1))]

    def named(self, command: Command) -> Optional[list[int]]:
        """The UIDs of the set that starts a command, or None if it has no valid one."""
        if not (self.mailbox and command.arguments
                and SEQUENCE_SET.fullmatch(word := command.arguments[0])):
            return None
        highest = max(map(int, re.findall(rb"\d+", word)), default=1)
        if not command.by_uid and highest > len(self.uids) - self.hidden:
            return None
        return self.resolve(word, command.by_uid)

    def numbers(self, uids: list[int]) -> bytes:
        """Dovecot's sequence numbers for these UIDs, as a set."""
        wanted = set(uids)
        return sequence_set(number for number, uid in enumerate(self.uids, 1) if uid in wanted)

    def narrow(self, command: Command, uids: list[int]) -> Command:
        """The command for just these messages, as Dovecot must be given it."""
        return command.having(sequence_set(uids) if command.by_uid else self.numbers(uids),
                              *command.arguments[1:])

    def _leave(self) -> None:
        self.mailbox, self._uids, self._exists, self.hidden = "", [], 0, 0

    def _pass_done(self) -> None:
        try:
            self._server.sendall(read_line(self._from_client))
        except (OSError, EOFError, ValueError):
            hang_up(self._server)

    def _read_response(self) -> bytes:
        pieces = [read_line(self._from_server)]
        while found := LITERAL_AT_END.search(pieces[-1][-30:]):
            pieces += [self._from_server.read(int(found[1])), read_line(self._from_server)]
        self._follow(pieces[0])
        return b"".join(pieces)

    def _follow(self, line: bytes) -> None:
        found = NUMBERED.match(line)
        if found and found[2] == b"EXISTS":
            self._exists = int(found[1])
        elif found and found[2] == b"EXPUNGE":
            index = int(found[1]) - 1
            self.expunged = self._uids.pop(index) if index < len(self._uids) else 0
            self._exists -= 1
        elif vanished := re.match(rb"\* VANISHED ([\d:,]+)", line):
            gone = set(expand(vanished[1].decode()))
            self._uids = [uid for uid in self._uids if uid not in gone]
            self._exists -= len(gone)
