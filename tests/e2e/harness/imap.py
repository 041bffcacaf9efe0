"""An IMAP client that sends exactly what it is given and parses responses into Python values.

Strings and literals become bytes, atoms str, numbers int, NIL None and parentheses lists.
"""

import base64
import itertools
import re
import socket
import ssl
from dataclasses import dataclass, field
from typing import Any, Optional, Union

from .system import HOST, PATIENCE

_STATUS = re.compile(rb"(OK|NO|BAD|BYE|PREAUTH)(?: (?:\[([^\]]*)\] ?)?(.*))?\r\n", re.I | re.S)
_LITERAL_AT_END = re.compile(rb"\{(\d+)\}\r\n\Z")
_TOKEN = re.compile(rb"""[ ]*(?:
      (?P<open>\() | (?P<close>\)) | (?P<end>\r\n\Z)
    | "(?P<quoted>(?:[^"\\\r\n]|\\.)*)"
    | ~?\{(?P<literal>\d+)\}\r\n
    | (?P<atom>(?:BODY|BINARY)[.A-Z]*\[(?:"(?:[^"\\]|\\.)*"|[^\]"])*\](?:<\d+>)?|[^ ()"\r\n]+)
)""", re.X | re.I)


def parse(data: bytes, position: int = 0) -> list[Any]:
    """Parses the values of one response, up to its final CRLF."""
    stack: list[list[Any]] = [[]]
    while token := _TOKEN.match(data, position):
        position, kind = token.end(), token.lastgroup
        text = token[kind or 0]
        if kind == "end" and len(stack) == 1:
            return stack[0]
        if kind == "open":
            stack.append([])
        elif kind == "close" and len(stack) > 1:
            stack[-2].append(stack.pop())
        elif kind == "quoted":
            stack[-1].append(re.sub(rb"\\(.)", rb"\1", text))
        elif kind == "literal":
            stack[-1].append(data[position:position + int(text)])
            position += int(text)
        elif kind == "atom":
            stack[-1].append(int(text) if text.isdigit() else
                             None if text.upper() == b"NIL" else text.decode(errors="replace"))
        else:
            break
    raise ValueError(f"malformed response at byte {position}: {data[:2000]!r}")


def quote(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def expand(sequence_set: Union[str, int]) -> list[int]:
    """Lists the numbers of a set such as 7,1:3 in its own order."""
    numbers: list[int] = []
    for item in str(sequence_set).split(","):
        ends = [int(end) for end in item.split(":")]
        numbers += range(min(ends), max(ends) + 1)
    return numbers


@dataclass
class Literal:
    """A command argument. Unless `wait` is set it is sent at once, as LITERAL+ allows."""

    data: bytes
    wait: bool = False
    binary: bool = False


Argument = Union[str, bytes, Literal]


class Response:
    """One response: `tag` ("*", "+" or the command's), `number`, `kind` and `raw`.

    A status response has `code` and `text`; any other has `values`.
    """

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.number: Optional[int] = None
        self.kind = self.code = self.text = ""
        self.values: list[Any] = []
        self.tag = re.split(rb"[ \r]", raw, maxsplit=1)[0].decode()
        start = len(self.tag) + 1
        if self.tag == "+":
            self.text = raw[start:].decode().strip()
        elif status := _STATUS.match(raw, start):
            kind, self.code, self.text = (g.decode(errors="replace") for g in status.groups(b""))
            self.kind = kind.upper()
        else:
            self.values = parse(raw, start)
            if isinstance(self.values[0], int):
                self.number = self.values.pop(0)
            self.kind = self.values.pop(0).upper()

    @property
    def items(self) -> dict[str, Any]:
        """The items of a FETCH or STATUS response, by their labels as sent."""
        pairs = self.values[-1]
        return dict(zip(pairs[::2], pairs[1::2], strict=True))

    def __repr__(self) -> str:
        return repr(self.raw[:500])


@dataclass
class Result:
    """A command's tagged response, and the untagged ones that came before it."""

    status: str
    code: str
    text: str
    untagged: list[Response] = field(default_factory=list)

    def all(self, kind: str) -> list[Response]:
        return [response for response in self.untagged if response.kind == kind]

    def one(self, kind: str) -> Response:
        found = self.all(kind)
        assert len(found) == 1, f"expected one {kind} in {self}"
        return found[0]

    def code_value(self, name: str) -> Optional[str]:
        """What follows `name` in a response code, such as UIDVALIDITY or APPENDUID."""
        for code in [self.code, *(response.code for response in self.untagged)]:
            if code.partition(" ")[0] == name:
                return code.partition(" ")[2]
        return None


class Client:
    """One connection. With `tls` it speaks TLS from the first byte."""

    def __init__(self, port: int, tls: Optional[ssl.SSLContext] = None, host: str = HOST) -> None:
        self.host = host
        self.socket = socket.create_connection((host, port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=host)
        self._input = self.socket.makefile("rb")
        self._tags = (f"t{number}" for number in itertools.count(1))
        self._untagged: list[Response] = []
        self._results: dict[str, Result] = {}
        self.greeting = self.read()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._input.close()
        self.socket.close()

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read_raw(self) -> bytes:
        """The bytes of the next response with its literals. Raises EOFError once closed."""
        pieces = []
        while True:
            line = self._input.readline()
            if not line.endswith(b"\n"):
                raise EOFError(f"connection closed after {self._untagged[-3:]} {line!r}")
            pieces.append(line)
            if not (literal := _LITERAL_AT_END.search(line[-30:])):
                return b"".join(pieces)
            pieces.append(self._input.read(int(literal[1])))

    def read(self) -> Response:
        return Response(self.read_raw())

    def _collect(self) -> Response:
        response = self.read()
        if response.tag == "*":
            self._untagged.append(response)
        elif response.tag != "+":
            self._results[response.tag] = Result(response.kind, response.code, response.text,
                                                 self._untagged)
            self._untagged = []
        return response

    def continuation(self, tag: str) -> Optional[Response]:
        """Waits for "+". Returns None if the command ends instead."""
        while tag not in self._results:
            if (response := self._collect()).tag == "+":
                return response
        return None

    def send(self, *arguments: Argument) -> str:
        """Sends the arguments, joined by spaces, and returns the tag without awaiting a result."""
        tag = next(self._tags)
        pending = tag.encode()
        for argument in arguments:
            if not isinstance(argument, Literal):
                text = argument.encode() if isinstance(argument, str) else argument
                pending += text if text.startswith(b")") else b" " + text
                continue
            pending += b" %s{%d%s}\r\n" % (b"~" * argument.binary, len(argument.data),
                                           b"" if argument.wait else b"+")
            if argument.wait:
                self.write(pending)
                pending = b""
                if not self.continuation(tag):
                    return tag
            pending += argument.data
        self.write(pending + b"\r\n")
        return tag

    def result(self, tag: str) -> Result:
        while tag not in self._results:
            self._collect()
        return self._results.pop(tag)

    def command(self, *arguments: Argument) -> Result:
        """Runs a command, whatever its outcome."""
        return self.result(self.send(*arguments))

    def ok(self, *arguments: Argument) -> Result:
        """Runs a command that must succeed."""
        result = self.command(*arguments)
        assert result.status == "OK", f"{str(arguments)[:500]}: {result}"
        return result

    def pipeline(self, *commands: str) -> list[Result]:
        """Sends all the commands in one write."""
        tags = [next(self._tags) for _ in commands]
        self.write("".join(f"{tag} {line}\r\n" for tag, line in zip(tags, commands)).encode())
        return [self.result(tag) for tag in tags]

    def starttls(self, context: ssl.SSLContext) -> None:
        self.ok("STARTTLS")
        self._input.close()
        self.socket = context.wrap_socket(self.socket, server_hostname=self.host)
        self._input = self.socket.makefile("rb")

    def login(self, user: str, password: str) -> "Client":
        self.ok("LOGIN", quote(user), quote(password))
        return self

    def authenticate(self, mechanism: str, *answers: bytes, initial: bool = False) -> Result:
        """Gives one answer to each challenge, then empty ones. `initial` uses SASL-IR."""
        encoded = [base64.b64encode(answer) for answer in answers]
        tag = self.send("AUTHENTICATE", mechanism, *([encoded.pop(0) or b"="] if initial else []))
        while self.continuation(tag):
            self.write((encoded.pop(0) if encoded else b"") + b"\r\n")
        return self.result(tag)

    def capabilities(self) -> set[str]:
        return set(self.ok("CAPABILITY").one("CAPABILITY").values)

    def select(self, mailbox: str = "INBOX") -> Result:
        return self.ok("SELECT", quote(mailbox))

    def append(self, message: bytes, mailbox: str = "INBOX", flags: str = "",
               date: Optional[str] = None) -> int:
        """Returns the new message's UID."""
        result = self.ok("APPEND", quote(mailbox), f"({flags})", *([quote(date)] if date else []),
                         Literal(message, wait=True))
        return int(result.code.split()[2])

    def fetch(self, messages: Union[str, int], items: str,
              uid: bool = False) -> dict[int, dict[str, Any]]:
        """Returns the items of each message by its sequence number, or with `uid` by its UID."""
        fetched: dict[Any, dict[str, Any]] = {}
        for response in self.ok("UID FETCH" if uid else "FETCH", str(messages), items).all("FETCH"):
            key = response.items.get("UID") if uid else response.number
            if key is not None:
                fetched.setdefault(key, {}).update(response.items)
        return fetched

    def message(self, number: int, uid: bool = False) -> bytes:
        """A whole message, fetched without setting \\Seen."""
        return self.fetch(number, "BODY.PEEK[]", uid)[number]["BODY[]"]

    def search(self, *program: Argument, uid: bool = False) -> list[int]:
        return self.ok("UID SEARCH" if uid else "SEARCH", *program).one("SEARCH").values
