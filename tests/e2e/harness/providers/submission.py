"""One submission connection to an imitation. Dovecot's service takes what is accepted."""

import base64
import socket
from typing import TYPE_CHECKING, Optional

from ..dovecot import PASSWORD
from ..smtp import SmtpClient
from .login import exchange
from .session import read_line

if TYPE_CHECKING:
    from .provider import Provider


class Submission:
    def __init__(self, provider: "Provider", client: socket.socket) -> None:
        self._provider = provider
        self._client = client
        self._input = client.makefile("rb")
        self._dovecot: Optional[SmtpClient] = None
        self._account = ""
        self._recipients = 0

    def run(self) -> None:
        try:
            self._reply(f"220 {self._provider.smtp_greeting}")
            while True:
                line = read_line(self._input).rstrip(b"\r\n")
                self._provider.smtp_commands.append(line)
                self._reply(self._answer(line))
                if line.upper() == b"QUIT":
                    break
        finally:
            self._input.close()
            if self._dovecot:
                self._dovecot.close()

    def _reply(self, text: str) -> None:
        self._client.sendall(text.rstrip().encode() + b"\r\n")

    def _answer(self, line: bytes) -> str:
        provider, (verb, *words) = self._provider, line.split() or [b""]
        verb = verb.upper()
        if verb == b"EHLO":
            return "".join(f"250-{offer}\r\n" for offer in [
                "mail.example", f"SIZE {provider.max_message}", *provider.smtp_extensions.split()]
            ) + f"250 AUTH {provider.smtp_mechanisms}"
        if verb == b"QUIT":
            return "221 2.0.0 Bye"
        if verb == b"AUTH" and not self._dovecot:
            return self._authenticate(words)
        if not self._dovecot:
            return "250 2.0.0 OK" if verb in (b"NOOP", b"RSET") else "530 5.7.0 Authenticate first"
        if verb == b"MAIL":
            return self._begin(words)
        if verb == b"RCPT" and self._recipients >= provider.max_recipients:
            return "452 4.5.3 Too many recipients"
        if verb == b"DATA" and self._recipients:
            return self._take_message()
        reply = self._dovecot.command(line.decode())
        self._recipients += verb == b"RCPT" and reply.startswith("250")
        return reply

    def _challenge(self, text: bytes) -> bytes:
        self._client.sendall(b"334 " + base64.b64encode(text) + b"\r\n")
        return read_line(self._input).strip()

    def _authenticate(self, words: list[bytes]) -> str:
        provider = self._provider
        if not words or words[0].upper().decode() not in provider.smtp_mechanisms.split():
            return "504 5.7.4 Unrecognized authentication type"
        if not (login := exchange("smtp", words, self._challenge)):
            return "501 5.5.2 Cannot decode the response"
        if refusal := provider.admit(login, self._challenge):
            return refusal
        self._account = provider.account_of(login.name)
        self._dovecot = SmtpClient(provider.dovecot.smtp_port).login(self._account, PASSWORD)
        return "235 2.7.0 Accepted"

    def _begin(self, words: list[bytes]) -> str:
        assert self._dovecot
        self._recipients = 0
        if self._provider.sending_quota_spent:
            return self._provider.over_sending_quota
        if any(word.upper().startswith(b"SIZE=") and int(word[5:]) > self._provider.max_message
               for word in words):
            return self._provider.too_large
        # Dovecot's service knows fewer parameters than the providers offer.
        return self._dovecot.command("MAIL " + b"".join(words).partition(b">")[0].decode() + ">")

    def _take_message(self) -> str:
        assert self._dovecot
        provider, self._recipients = self._provider, 0
        self._reply("354 Go ahead")
        message = b"".join(line.removeprefix(b".")
                           for line in iter(lambda: read_line(self._input), b".\r\n"))
        if refusal := provider.refuse_message(message):
            self._dovecot.expect(250, "RSET")
            return refusal
        message = provider.as_sent(self._account, message)
        self._dovecot.expect(354, "DATA")
        self._dovecot.write_message(message)
        if (reply := self._dovecot.read()).startswith("250") and provider.files_sent_copies:
            with provider.dovecot.connect(self._account) as client:
                client.append(message, provider.folders["\\Sent"], "\\Seen")
        return reply
