"""One face for the proxy's IMAP and SMTP sides, for the tests that must hold for both."""

import ssl
from typing import Optional, Union

from .dovecot import PASSWORD, Dovecot
from .imap import Client
from .paperknife import Paperknife
from .smtp import SmtpClient
from .system import HOST

AnyClient = Union[Client, SmtpClient]

_IMAP_OUTCOMES = {"AUTHENTICATIONFAILED": "failed", "UNAVAILABLE": "unavailable"}
_SMTP_OUTCOMES = {"235": "ok", "535": "failed", "454": "unavailable"}


class Service:
    """The "imap" or "smtp" side of `proxy`. `section` is its part of the configuration."""

    def __init__(self, name: str, proxy: Paperknife, dovecot: Dovecot) -> None:
        self.name, self.proxy = name, proxy
        if name == "imap":
            self.section, self.port = proxy.imap, proxy.port
            self.upstream_port, self.upstream_tls_port = dovecot.port, dovecot.tls_port
        else:
            proxy.add_submission(dovecot.smtp_port)
            self.section, self.port = proxy.smtp, proxy.smtp_port
            self.upstream_port, self.upstream_tls_port = dovecot.smtp_port, dovecot.smtps_port
        self.section["ca_file"] = dovecot.authority.certificate
        self._clients: list[AnyClient] = []

    def close(self) -> None:
        while self._clients:
            self._clients.pop().close()

    def url(self, port: int, implicit_tls: bool = False, host: str = HOST) -> str:
        return f"{self.name}{'s' * implicit_tls}://{host}:{port}"

    def open(self, tls: Optional[ssl.SSLContext] = None, port: Optional[int] = None) -> AnyClient:
        """A connection that has had its greeting. Starts `serve` if need be."""
        if self.proxy.process is None:
            self.proxy.start()
        kind = Client if self.name == "imap" else SmtpClient
        self._clients.append(kind(port or self.port, tls))
        return self._clients[-1]

    def connect(self, user: Optional[str] = None, password: str = PASSWORD) -> AnyClient:
        return self.open().login(user or self.proxy.user, password)

    def authenticate(self, client: AnyClient, mechanism: str, *answers: bytes,
                     initial: bool = False) -> tuple[str, str]:
        """Returns "ok", "failed", "unavailable" or "other", and the reply's text."""
        reply = client.authenticate(mechanism, *answers, initial=initial)
        if isinstance(reply, str):
            return _SMTP_OUTCOMES.get(reply[:3], "other"), reply
        outcome = "ok" if reply.status == "OK" else _IMAP_OUTCOMES.get(reply.code, "other")
        return outcome, str(reply.text)

    def try_login(self, user: Optional[str] = None, password: str = PASSWORD,
                  client: Optional[AnyClient] = None) -> tuple[str, str]:
        return self.authenticate(client or self.open(), "PLAIN",
                                 f"\0{user or self.proxy.user}\0{password}".encode())

    def is_welcome(self, client: AnyClient) -> bool:
        greeting = client.greeting
        return greeting.startswith("220") if isinstance(greeting, str) else greeting.kind == "OK"

    def assert_alive(self, client: AnyClient) -> None:
        if isinstance(client, Client):
            client.ok("NOOP")
        else:
            client.expect(250, "NOOP")

    def farewell(self, client: AnyClient) -> str:
        """Waits for the proxy to say goodbye and close, and returns its words."""
        if isinstance(client, Client):
            while not (words := client.read_raw().decode()).startswith("* BYE"):
                pass
        else:
            words = client.read()
            assert words.startswith("421"), words
        assert client.socket.recv(1) == b""
        return words

    def kept_certificate(self) -> ssl.SSLContext:
        """A strict client context that trusts only the certificate that the proxy made."""
        if self.proxy.process is None:
            self.proxy.start()
        context = ssl.create_default_context(cafile=self.proxy.state_dir / "tls-certificate.pem")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context
