"""Shows messages both ways that a user can, over IMAP and by `render`, and requires one view."""

import email
import email.policy
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator

from .dovecot import Dovecot
from .mail import Mail, crlf, status
from .paperknife import Paperknife


class View:
    """A view, as Python's own MIME parser reads it."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.status = status(raw)
        self.message: Any = email.message_from_bytes(raw, policy=email.policy.default)
        self.leaves = [part for part in self.message.walk() if not part.is_multipart()]

    def __getitem__(self, name: str) -> list[str]:
        return [str(value).strip() for value in self.message.get_all(name, [])]

    @property
    def types(self) -> list[str]:
        return [part.get_content_type() for part in self.message.walk()]

    @property
    def texts(self) -> list[str]:
        """What a client would display."""
        return [part.get_content().replace("\r\n", "\n") for part in self.leaves
                if part.get_content_maintype() == "text"]

    @property
    def text(self) -> str:
        return "".join(self.texts)

    @property
    def shown(self) -> list[str]:
        """The same, less the attachments."""
        return [part.get_content().replace("\r\n", "\n") for part in self.leaves
                if part.get_content_maintype() == "text" and not part.is_attachment()]

    @property
    def attachments(self) -> dict[str, bytes]:
        return {part.get_filename(): part.get_payload(decode=True) for part in self.leaves
                if part.is_attachment()}

    @property
    def files(self) -> dict[str, bytes]:
        """The attachments that a client would only save."""
        return {part.get_filename(): part.get_content() for part in self.leaves
                if part.get_content_type() == "application/octet-stream"
                and part.get_content_disposition() == "attachment"}


class Viewer:
    """Calling it stores a message on the server and returns its view."""

    def __init__(self, proxy: Paperknife, dovecot: Dovecot) -> None:
        self.proxy = proxy
        self._direct = dovecot.connect(proxy.user)
        self._client = proxy.connect("INBOX")

    def close(self) -> None:
        self._direct.close()

    def __call__(self, message: bytes) -> View:
        uid = self._direct.append(message)
        self._client.ok("NOOP")
        view = self._client.message(uid, uid=True)
        assert view == crlf(self.proxy.render(message))
        return View(view)

    def explain(self, message: bytes) -> str:
        return self.proxy.render(message, "--explain").decode()


@contextmanager
def viewing(directory: Path, dovecot: Dovecot, mail: Mail, engine: str = "builtin",
            **settings: Any) -> Iterator[Viewer]:
    """A running proxy whose user has Bob's keys."""
    with Paperknife(directory, dovecot.port) as proxy:
        proxy.add_reader(dovecot.new_user(), mail, engine, **settings)
        viewer = Viewer(proxy, dovecot)
        yield viewer
        viewer.close()
