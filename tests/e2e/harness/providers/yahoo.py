"""Yahoo Mail, and AOL."""

import hashlib
import itertools
import re
from typing import Callable, Optional

from ..dovecot import Dovecot
from .provider import Provider, Responses
from .session import Session
from .wire import (NUMBERED, SEQUENCE_SET, Command, Fetched, content, edit_rows, edit_search,
                   enlist, literal, members, runs, search_keys, sequence_set)

_EXTENSIONS = ("ID MOVE NAMESPACE UIDPLUS LITERAL+ CHILDREN UNSELECT OBJECTID IDLE ENABLE UIDONLY "
               "LIST-EXTENDED LIST-STATUS SPECIAL-USE PARTIAL APPENDLIMIT=41697280")
_UNINDEXED_FIELD = re.compile(rb"^List-Unsubscribe(-Post)?:.*\n([ \t].*\n)*", re.I | re.M)


def _edit_row(row: Fetched) -> None:
    if guid := row.items.pop(b"X-GUID", None):
        row.items[b"EMAILID"] = b"(M%s)" % hashlib.sha256(content(guid)).hexdigest()[:20].encode()
    for label, value in row.items.items():
        if label.startswith(b"BODY[HEADER.FIELDS"):
            row.items[label] = literal(_UNINDEXED_FIELD.sub(b"", content(value)))


def _page(uids: list[int], positions: bytes) -> list[int]:
    """RFC 9394: positions count from 1, or from the end if they are negative."""
    first, last = sorted(abs(int(end)) for end in positions.split(b":"))
    return sorted((uids[::-1] if positions.startswith(b"-") else uids)[first - 1:last])


class Yahoo(Provider):
    """It pairs COPYUID wrongly, and leaves List-Unsubscribe out of HEADER.FIELDS.

    Of a command that names more than `message_limit` messages, it does the highest (RFC 9738).
    Without UIDONLY (RFC 9586), a mailbox is its newest `window` messages when it is selected.
    A test may lower both. `order` turns the UIDs of a COPY or MOVE into the order in which they
    get their new ones; by default no pair of COPYUID is right.
    """

    greeting = "Welcome! IMAP Server up and ready to accept your request"
    first_capabilities = f"IMAP4rev1 SASL-IR AUTH=PLAIN AUTH=XOAUTH2 AUTH=OAUTHBEARER {_EXTENSIONS}"
    folders = {"\\Drafts": "Draft", "\\Sent": "Sent", "\\Junk": "Bulk", "\\Trash": "Trash"}
    max_command = 1000
    bad_command = "BAD [CLIENTBUG] Command arguments invalid"
    wrong_password = {"imap": "NO [AUTHENTICATIONFAILED] LOGIN Invalid credentials",
                      "smtp": "535 5.7.0 (#AUTH005) Too many bad auth attempts."}
    too_many_connections = "NO [LIMIT] LOGIN Rate limit hit."
    incomplete = "NO [UNAVAILABLE] FETCH Server error - Please try again later"

    smtp_greeting = "mail.example ESMTP ready"
    smtp_mechanisms = "PLAIN LOGIN XOAUTH2 OAUTHBEARER"
    max_message = 41697280
    max_recipients = 100
    foreign_sender = "550 Request failed; Mailbox unavailable"

    def __init__(self, dovecot: Dovecot) -> None:
        self.message_limit = 1000
        self.window = 10_000
        self.order: Callable[[list[int]], list[int]] = lambda uids: uids[1:] + uids[:1]
        super().__init__(dovecot)

    @property
    def capabilities(self) -> str:  # type: ignore[override]
        return f"IMAP4rev1 {_EXTENSIONS} MESSAGELIMIT={self.message_limit}"

    def refuse(self, session: Session, command: Command) -> Optional[str]:
        if ("UIDONLY" in session.enabled and not command.by_uid
                and command.verb in ("FETCH", "STORE", "SEARCH", "COPY", "MOVE")):
            return "BAD [UIDREQUIRED] Message numbers are not allowed"
        return super().refuse(session, command)

    def answer(self, session: Session, command: Command) -> Responses:
        if command.verb in ("SELECT", "EXAMINE"):
            return self._select(session, command)
        if not session.mailbox or not command.arguments:
            return super().answer(session, command)
        if command.verb == "SEARCH":
            return self._search(session, command)
        if command.verb in ("FETCH", "STORE", "COPY", "MOVE", "EXPUNGE"):
            return self._act_on_set(session, command)
        return super().answer(session, command)

    def translate(self, session: Session, response: bytes) -> bytes:
        if response.startswith(b"* STATUS") and "UIDONLY" not in session.enabled:
            return re.sub(rb"(?<=[ (]MESSAGES )\d+",
                          lambda count: b"%d" % min(int(count[0]), self.window), response)
        if not (found := NUMBERED.match(response)) or found[2] == b"RECENT":
            return response
        number, kind = int(found[1]), found[2]
        if "UIDONLY" in session.enabled:
            return self._by_uid_only(session, number, kind, response)
        if kind == b"EXISTS" and not session.mailbox:
            session.hidden = max(0, number - self.window)
        if kind != b"EXISTS" and number <= session.hidden:
            session.hidden -= kind == b"EXPUNGE"
            return b""
        return b"* %d%s" % (number - session.hidden, response[found.end(1):])

    @staticmethod
    def _by_uid_only(session: Session, number: int, kind: bytes, response: bytes) -> bytes:
        if kind == b"EXPUNGE":
            return b"* VANISHED %d\r\n" % session.expunged if session.expunged else b""
        if kind == b"FETCH":
            uid = session.known_uid(number)
            return b"* %d UIDFETCH %s" % (uid, response[response.index(b"("):]) if uid else b""
        return response

    def _select(self, session: Session, command: Command) -> Responses:
        for response in session.ask(command):
            if command.ends_with(response, b"OK"):
                name = hashlib.sha256(session.mailbox.encode()).hexdigest()[:8]
                yield f"* OK [MAILBOXID (F{name})] Ok\r\n".encode()
            # UNSEEN gives one of Dovecot's sequence numbers.
            if not response.startswith(b"* OK [UNSEEN"):
                yield response

    def _cut(self, command: Command, uids: list[int]) -> tuple[list[int], str]:
        """The messages that are dealt with, and the response code if they are not all."""
        if len(uids) <= self.message_limit:
            return uids, ""
        self.offences.append((f"over {self.message_limit} messages", command))
        kept = uids[-self.message_limit:]
        return kept, f"[MESSAGELIMIT {self.message_limit} {kept[0]}]"

    @staticmethod
    def _partly(command: Command, responses: Responses, code: str) -> Responses:
        for response in responses:
            yield (command.reply(f"OK {code} {command.verb} completed in part")
                   if code and command.ends_with(response, b"OK") else response)

    def _act_on_set(self, session: Session, command: Command) -> Responses:
        if (named := session.named(command)) is None:
            return iter([command.reply(self.bad_command)])
        if page := re.fullmatch(rb"\(PARTIAL (-?\d+:-?\d+)\)", command.arguments[-1].upper()):
            named, command = _page(named, page[1]), command.having(*command.arguments[:-1])
        uids, code = self._cut(command, named)
        if command.verb == "COPY" and code:
            return iter([command.reply(f"NO {code} Too many messages to copy")])
        if command.verb in ("COPY", "MOVE") and uids and len(command.arguments) == 2:
            responses = self._transfer(session, command, uids)
        elif command.verb == "FETCH" and len(command.arguments) > 1:
            responses = self._fetch(session, command, uids)
        else:
            responses = session.ask(session.narrow(command, uids))
        return self._partly(command, responses, code)

    def _fetch(self, session: Session, command: Command, uids: list[int]) -> Responses:
        _, items, *rest = command.arguments
        if b"EMAILID" in items.upper():
            items = enlist(b"X-GUID" if item.upper() == b"EMAILID" else item
                           for item in members(items))
        command = command.having(b"1", items, *rest)
        return edit_rows(self.fetch(session, command, uids), _edit_row)

    def _transfer(self, session: Session, command: Command, uids: list[int]) -> Responses:
        # RFC 6851 4.3: COPYUID comes before the expunges.
        expunges: list[bytes] = []
        done = self.transfer(session, command, command.verb.encode(), runs(self.order(uids)),
                             expunges)
        code = "[COPYUID %d %s %s] " % (done.validity, sequence_set(sorted(done.pairs)).decode(),
                                        sequence_set(sorted(done.pairs.values())).decode())
        if done.pairs and command.verb == "MOVE":
            yield f"* OK {code}Moved\r\n".encode()
        yield from expunges
        yield done.failure or command.reply(
            f"OK {code if done.pairs and command.verb == 'COPY' else ''}{command.verb} completed")

    def _search(self, session: Session, command: Command) -> Responses:
        def as_uids(key: bytes, arguments: list[bytes]) -> Optional[bytes]:
            if key in (b"UIDAFTER", b"UIDBEFORE") and arguments and arguments[0].isdigit():
                edge, sign = int(arguments[0]), 1 if key == b"UIDAFTER" else -1
                return b"UID " + sequence_set(uid for uid in shown if (uid - edge) * sign > 0)
            if SEQUENCE_SET.fullmatch(key):
                return b"UID " + sequence_set(session.resolve(key, False))
            return None

        shown = searched = session.uids[session.hidden:]
        keys = edit_search(command.arguments, as_uids)
        # Only a set that every match must be in narrows what the server has to search.
        for key in itertools.takewhile(lambda key: key not in (b"NOT", b"OR"), keys):
            for name, arguments in search_keys(key.split(b" ", 1)):
                if name == b"UID" and arguments and SEQUENCE_SET.fullmatch(arguments[0]):
                    searched = sorted(set(searched) & set(session.resolve(arguments[0], True)))
        uids, code = self._cut(command, searched)
        if code or session.hidden:
            keys.append(b"UID " + sequence_set(uids))
        for response in self._partly(command, session.ask(command.having(*keys)), code):
            if response.startswith(b"* SEARCH") and not command.by_uid:
                response = re.sub(rb"\d+", lambda number: b"%d" % (int(number[0]) - session.hidden),
                                  response)
            yield response
