"""A raw SMTP client, and a submission server that misbehaves to order."""

import base64
import contextlib
import socket
import socketserver
import ssl
import threading
from typing import Callable, Optional, Union

from .system import HOST, PATIENCE


class SmtpClient:
    """One connection. With `tls` it speaks TLS from the first byte. Replies are strings."""

    def __init__(self, port: int, tls: Optional[ssl.SSLContext] = None) -> None:
        self.socket = socket.create_connection((HOST, port), PATIENCE)
        self._input = self.socket.makefile("rb")
        if tls:
            self.secure(tls)
        self.greeting = self.read()

    def __enter__(self) -> "SmtpClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._input.close()
        self.socket.close()

    def secure(self, context: ssl.SSLContext) -> None:
        self._input.close()
        self.socket = context.wrap_socket(self.socket, server_hostname=HOST)
        self._input = self.socket.makefile("rb")

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read(self) -> str:
        """The next reply with all its lines, or "" once the connection has ended."""
        lines = []
        with contextlib.suppress(ConnectionResetError):
            while line := self._input.readline():
                lines.append(line.decode())
                if line[3:4] != b"-":
                    break
        return "".join(lines)

    def command(self, line: str) -> str:
        self.write(line.encode() + b"\r\n")
        return self.read()

    def expect(self, code: int, line: str) -> str:
        reply = self.command(line)
        assert reply.startswith(str(code)), f"{line[:80]}: {reply}"
        return reply

    def starttls(self, context: ssl.SSLContext) -> None:
        self.expect(220, "STARTTLS")
        self.secure(context)

    def authenticate(self, mechanism: str, *answers: bytes, initial: bool = False) -> str:
        """Sends EHLO and AUTH, and one answer to each challenge. Returns the last reply."""
        encoded = [base64.b64encode(answer).decode() for answer in answers]
        self.expect(250, "EHLO client.example")
        reply = self.command(f"AUTH {mechanism} {encoded.pop(0) if initial else ''}".strip())
        while reply.startswith("334"):
            reply = self.command(encoded.pop(0))
        return reply

    def try_login(self, user: str, password: str) -> str:
        return self.authenticate("PLAIN", f"\0{user}\0{password}".encode(), initial=True)

    def login(self, user: str, password: str) -> "SmtpClient":
        reply = self.try_login(user, password)
        assert reply.startswith("235"), reply
        return self

    def begin(self, sender: str, *recipients: str) -> None:
        """Gets as far as the message's text."""
        self.expect(250, f"MAIL FROM:<{sender}>")
        for recipient in recipients:
            self.expect(250, f"RCPT TO:<{recipient}>")
        self.expect(354, "DATA")

    def write_message(self, message: bytes) -> None:
        self.write((b"\n" + message).replace(b"\n.", b"\n..")[1:] + b".\r\n")

    def submit(self, message: bytes, sender: str, *recipients: str) -> str:
        self.begin(sender, *recipients)
        self.write_message(message)
        return self.read()


Answer = Union[str, None, Callable[[str], Optional[str]]]


class ScriptedSmtp(socketserver.ThreadingTCPServer):
    """Answers each verb from `answers`, in which "" is the greeting and "." the message's end.

    An answer may be a function of the command, and None hangs up. `commands` is what came, and
    `messages` the texts that reached their final dot, as they were on the wire.
    """

    daemon_threads = True

    def __init__(self, host: str = HOST) -> None:
        super().__init__((host, 0), _Conversation)
        self.port: int = self.server_address[1]
        self.tls: Optional[ssl.SSLContext] = None
        self.commands: list[str] = []
        self.messages: list[bytes] = []
        self.answers: dict[str, Answer] = {
            "": "220 scripted", "EHLO": "250-scripted\r\n250 AUTH PLAIN", "AUTH": "235 OK",
            "MAIL": "250 OK", "RCPT": "250 OK", "DATA": "354 Go on", ".": "250 Queued as 1",
            "RSET": "250 OK", "NOOP": "250 OK", "QUIT": "221 Bye", "STARTTLS": "220 Go on"}
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Conversation(socketserver.BaseRequestHandler):
    server: ScriptedSmtp

    def handle(self) -> None:
        self.lines = self.request.makefile("rb")
        with contextlib.suppress(OSError, EOFError):
            reply, verb = self.answer("", ""), ""
            while True:
                line = self.read().decode().rstrip("\r\n")
                self.server.commands.append(line)
                verb = verb if reply.startswith("334") else line.split(" ")[0]
                reply = self.answer(verb, line)
                if reply.startswith("354"):
                    self.server.messages.append(b"".join(iter(self.read, b".\r\n")))
                    self.answer(".", "")
                elif verb == "STARTTLS" and self.server.tls:
                    self.request = self.server.tls.wrap_socket(self.request, server_side=True)
                    self.lines = self.request.makefile("rb")
        self.lines.close()
        self.request.close()

    def read(self) -> bytes:
        if not (line := self.lines.readline()):
            raise EOFError
        return line

    def answer(self, verb: str, line: str) -> str:
        answer = self.server.answers.get(verb, "500 What?")
        if (reply := answer(line) if callable(answer) else answer) is None:
            raise EOFError
        self.request.sendall(reply.encode() + b"\r\n")
        return reply
