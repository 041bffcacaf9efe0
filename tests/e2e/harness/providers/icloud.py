"""iCloud Mail."""

import re
from typing import Optional

from ..dovecot import Dovecot
from .login import Login
from .provider import Provider, Responses
from .session import Session
from .wire import Command, Fetched, content, edit_rows, enlist, members

_FIRST = "XAPPLEPUSHSERVICE IMAP4 IMAP4rev1 SASL-IR AUTH=ATOKEN AUTH=PLAIN"


def _spoil(row: Fetched) -> None:
    row.items.pop(b"RFC822", None)
    if envelope := row.items.get(b"ENVELOPE"):
        *rest, message_id = members(envelope)
        if b'"' in content(message_id):
            row.items[b"ENVELOPE"] = enlist([*rest, b'"' + content(message_id) + b'"'])


class ICloud(Provider):
    """AUTHENTICATE PLAIN takes only the name before the @, and submission only the address.

    A failed login ends the connection. It sends no RFC822 item, no ENABLED, no MIN or MAX and no
    empty SEARCH response, and leaves the quotes of a Message-ID unescaped in ENVELOPE.

    A further switch:
      short_name_only  LOGIN, too, refuses the whole address
    """

    domain = "example.org"
    greeting = f"[CAPABILITY {_FIRST}] iCloud ready"
    first_capabilities = _FIRST
    capabilities = ("XAPPLEPUSHSERVICE IMAP4 IMAP4rev1 CONDSTORE ENABLE QRESYNC QUOTA NAMESPACE "
                    "UIDPLUS UNSELECT SORT ESEARCH ESORT WITHIN SASL-IR ID IDLE LIST-STATUS")
    folders = {"\\Drafts": "Drafts", "\\Sent": "Sent Messages", "\\Junk": "Junk",
               "\\Trash": "Deleted Messages"}
    listed_uses = ("\\Sent", "\\Trash")
    bad_command = "BAD Parse Error"
    wrong_password = {"imap": "NO [AUTHENTICATIONFAILED] Authentication Failed",
                      "smtp": "535 5.7.8 Error: authentication failed"}

    smtp_greeting = "iCloud SMTP"
    smtp_extensions = "PIPELINING ENHANCEDSTATUSCODES 8BITMIME SMTPUTF8"
    smtp_mechanisms = "LOGIN PLAIN"
    max_message = 28319744
    max_recipients = 500

    def __init__(self, dovecot: Dovecot) -> None:
        self.short_name_only = False
        super().__init__(dovecot)

    def account_of(self, name: str) -> str:
        return super().account_of(name if "@" in name else f"{name}@{self.domain}")

    def refuse_login(self, login: Login) -> Optional[str]:
        if "@" in login.name:
            wrong = login.service == "imap" and (login.mechanism or self.short_name_only)
        else:
            wrong = login.service == "smtp"
        return self.wrong_password[login.service] if wrong else super().refuse_login(login)

    def after_refusal(self, session: Session) -> Responses:
        if not session.account:
            raise EOFError
        return super().after_refusal(session)

    def answer(self, session: Session, command: Command) -> Responses:
        responses = super().answer(session, command)
        if command.verb == "ENABLE":
            return (response for response in responses if not response.startswith(b"* ENABLED"))
        return edit_rows(responses, _spoil) if command.verb == "FETCH" else responses

    def translate(self, session: Session, response: bytes) -> bytes:
        if response.startswith(b"* ESEARCH"):
            return re.sub(rb" (MIN|MAX) \d+", b"", response)
        return b"" if response == b"* SEARCH\r\n" else response
