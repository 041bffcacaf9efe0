"""An SMTP server that keeps what it is given: the next hop behind Dovecot's submission service."""

from dataclasses import dataclass
from typing import Any

from aiosmtpd.controller import Controller

from .system import HOST, PATIENCE, reserve_port


@dataclass
class Delivery:
    sender: str
    recipients: list[str]
    message: bytes


class Sink:
    """Refuses recipients at refused.example, and adds all other mail to `deliveries`."""

    def __init__(self) -> None:
        self.port = reserve_port()
        self.deliveries: list[Delivery] = []
        self._controller = Controller(self, hostname=HOST, port=self.port, data_size_limit=0,
                                      server_hostname="sink.example", ready_timeout=PATIENCE)
        self._controller.start()

    def close(self) -> None:
        self._controller.stop()

    async def handle_RCPT(self, _server: Any, _session: Any, envelope: Any, address: str,
                          _options: Any) -> str:
        if address.endswith("@refused.example"):
            return "550 5.1.1 No such recipient"
        envelope.rcpt_tos.append(address)
        return "250 2.1.5 OK"

    async def handle_DATA(self, _server: Any, _session: Any, envelope: Any) -> str:
        self.deliveries.append(Delivery(envelope.mail_from, envelope.rcpt_tos, envelope.content))
        return "250 2.0.0 OK"
