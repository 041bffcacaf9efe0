"""Gmail."""

import base64
import hashlib
import re
from typing import Callable, Optional

from ..dovecot import Dovecot
from .labels import Labels
from .login import Login
from .provider import Provider, Responses
from .session import Session
from .wire import (Command, Fetched, content, edit_rows, edit_search, enlist, literal, mailbox_name,
                   members, quoted, sequence_set)

_COMMON = "IMAP4rev1 UNSELECT IDLE NAMESPACE QUOTA ID XLIST CHILDREN X-GM-EXT-1"
_OWN_ITEMS = (b"X-GM-MSGID", b"X-GM-THRID", b"X-GM-LABELS")
_NAMING = "APPEND COPY CREATE DELETE EXAMINE LIST LSUB MOVE RENAME SELECT STATUS SUBSCRIBE XLIST"
_OVER_QUOTA = "NO [OVERQUOTA] Account exceeded command or bandwidth limits. (Failure)"
# Dovecot takes no "]" in a keyword, so it stores another character.
_BRACKET, _STORED_BRACKET = b"]", b"^"


def _to_utf7(name: bytes) -> bytes:
    return re.sub(r"[^ -~]+", lambda run: "&%s-" % base64.b64encode(
        run[0].encode("utf-16-be"), b"+,").decode().rstrip("="),
        name.decode(errors="replace").replace("&", "&-")).encode()


def _from_utf7(name: bytes) -> bytes:
    return re.sub(rb"&([^-]*)-", lambda run: base64.b64decode(
        run[1] + b"==", b"+,").decode("utf-16-be").encode() or b"&", name)


class Gmail(Provider):
    """Folders are labels over All Mail, with German names. Flags belong to the message.

    A message has one X-GM-MSGID everywhere, and a second copy into a label makes no new UID.
    COPYUID runs downwards. A part's header, fetched by itself, is unfolded.

    Further switches:
      quota               the bytes it sends before it locks the account, as `bytes_sent` counts
      throttled           [THROTTLED] trails the text of every tagged OK
      needs_app_password  every password is refused, with the reason
      auto_expunge        setting \\Deleted expunges at once
      expunge_deletes     expunging from a label deletes the message everywhere
      message_id          gives the X-GM-MSGID for one of Dovecot's GUIDs
    """

    greeting = "Gimap ready for requests"
    first_capabilities = f"{_COMMON} SASL-IR AUTH=XOAUTH2 AUTH=PLAIN AUTH=OAUTHBEARER"
    capabilities = (f"{_COMMON} UIDPLUS ENABLE MOVE CONDSTORE ESEARCH UTF8=ACCEPT LIST-EXTENDED "
                    "LIST-STATUS LITERAL- SPECIAL-USE APPENDLIMIT=35651584")
    folders = {"\\All": "[Gmail]/Alle Nachrichten", "\\Drafts": "[Gmail]/Entw&APw-rfe",
               "\\Sent": "[Gmail]/Gesendet", "\\Junk": "[Gmail]/Spam",
               "\\Trash": "[Gmail]/Papierkorb", "\\Important": "[Gmail]/Wichtig"}
    max_connections = 15
    bad_command = "BAD Could not parse command"
    wrong_password = {"imap": "NO [AUTHENTICATIONFAILED] Invalid credentials (Failure)",
                      "smtp": "535-5.7.8 Username and Password not accepted.\r\n535 5.7.8 gsmtp"}
    too_many_connections = "NO [ALERT] Too many simultaneous connections. (Failure)"
    incomplete = "NO Some messages could not be FETCHed (Failure)"

    smtp_greeting = "mail.example ESMTP gsmtp"
    smtp_extensions = "8BITMIME ENHANCEDSTATUSCODES PIPELINING SMTPUTF8"
    smtp_mechanisms = "LOGIN PLAIN XOAUTH2 OAUTHBEARER"
    max_message = 35882577
    max_recipients = 100
    files_sent_copies = True
    over_sending_quota = "550 5.4.5 Daily user sending limit exceeded. gsmtp"
    foreign_sender = None

    def __init__(self, dovecot: Dovecot) -> None:
        self.quota = 2_500_000_000
        self.throttled = False
        self.needs_app_password = False
        self.auto_expunge = False
        self.expunge_deletes = False
        self.message_id: Callable[[bytes], int] = lambda guid: int.from_bytes(
            hashlib.sha256(guid).digest()[:8], "big") | 1 << 63
        self.all_mail = self.folders["\\All"]
        self._bins = (self.folders["\\Junk"], self.folders["\\Trash"])
        self._system_labels = {"INBOX": b"\\Inbox", self.folders["\\Drafts"]: b"\\Draft",
                               self.folders["\\Sent"]: b"\\Sent",
                               self.folders["\\Important"]: b"\\Important"}
        self._labels: dict[str, Labels] = {}
        super().__init__(dovecot)

    def close(self) -> None:
        try:
            super().close()
        finally:
            for labels in self._labels.values():
                labels.client.close()

    def labels(self, session: Session) -> Labels:
        with self._lock:
            if session.account not in self._labels:
                self._labels[session.account] = Labels(
                    lambda: self.dovecot.connect(session.account), self.all_mail, self._bins)
            return self._labels[session.account]

    def refuse_login(self, login: Login) -> Optional[str]:
        if self.needs_app_password and not login.by_token:
            return {"imap": "NO [ALERT] Application-specific password required (Failure)",
                    "smtp": "534 5.7.9 Application-specific password required."}[login.service]
        if login.service == "imap" and self.bytes_sent > self.quota:
            return _OVER_QUOTA
        return super().refuse_login(login)

    def admit(self, login: Login, challenge: Callable[[bytes], bytes]) -> Optional[str]:
        if login.by_token and login.secret not in self.tokens:
            challenge(b'{"status":"400","schemes":"Bearer","scope":"https://mail.google.com/"}')
        return super().admit(login, challenge)

    def logged_in(self, session: Session, command: Command) -> Responses:
        yield f"* CAPABILITY {self.capabilities}\r\n".encode()
        yield command.reply(f"OK {session.account} authenticated (Success)")

    def refuse(self, session: Session, command: Command) -> Optional[str]:
        return _OVER_QUOTA if self.bytes_sent > self.quota else super().refuse(session, command)

    def as_sent(self, account: str, message: bytes) -> bytes:
        if not self.is_foreign(message):
            return message
        return re.sub(rb"(?im)^From:", b"From: %s\r\nX-Google-Original-From:" % account.encode(),
                      message, count=1)

    def translate(self, session: Session, response: bytes) -> bytes:
        line, *rest = response.split(b"\r\n", 1)
        return b"\r\n".join([re.sub(rb"FLAGS \([^)]*", lambda flags: flags[0].replace(
            _STORED_BRACKET, _BRACKET), line), *rest])

    def answer(self, session: Session, command: Command) -> Responses:
        in_utf8 = "UTF8=ACCEPT" in session.enabled and command.verb in _NAMING.split()
        for response in self._dispatch(session, self._in_utf7(command) if in_utf8 else command):
            if in_utf8 and (found := re.match(
                    rb'(\* (?:STATUS|(?:X?LIST|LSUB) \(.*?\) "/") )(".*?"|\S+)', response)):
                response = found[1] + quoted(_from_utf7(content(found[2]))) + response[found.end():]
            if self.throttled and command.ends_with(response, b"OK"):
                response = response[:-2] + b" [THROTTLED]\r\n"
            yield response

    @staticmethod
    def _in_utf7(command: Command) -> Command:
        words = command.arguments
        if command.verb == "APPEND" and len(words) > 2 and words[-2].upper() == b"UTF8":
            words = [*words[:-2], words[-1][2:-1]]
        names = 1 if command.verb == "APPEND" else len(words)
        return command.having(*(quoted(_to_utf7(content(word)))
                                if index < names and (b"&" in word or not word.isascii()) else word
                                for index, word in enumerate(words)))

    def _dispatch(self, session: Session, command: Command) -> Responses:
        verb, words = command.verb, command.arguments
        if verb == "XLIST":
            return self._xlist(session, command)
        if verb in ("DELETE", "RENAME"):
            with self.labels(session) as labels:
                labels.reconnect()
                return iter(list(super().answer(session, command)))
        if verb in ("SELECT", "EXAMINE", "STATUS", "LIST") or (
                verb == "NOOP" and session.mailbox == self.all_mail):
            with self.labels(session):
                return super().answer(session, command)
        if session.mailbox and verb == "SEARCH":
            return self._search(session, command)
        if session.mailbox and verb in ("EXPUNGE", "CLOSE"):
            return self._expunge(session, command)
        handler = {"FETCH": self._fetch, "STORE": self._store, "COPY": self._copy,
                   "MOVE": self._copy}.get(verb)
        if handler and len(words) > 1 and (uids := session.named(command)) is not None:
            return handler(session, command, uids)
        return super().answer(session, command)

    def _xlist(self, session: Session, command: Command) -> Responses:
        for response in super().answer(session, command.having(*command.arguments, verb="LIST")):
            response = re.sub(rb'\) "/" INBOX\r', rb' \\Inbox) "/" "Posteingang"\r', response)
            yield (response.replace(b"* LIST", b"* XLIST").replace(b"\\All", b"\\AllMail")
                   .replace(b"\\Junk", b"\\Spam"))

    def _label_word(self, name: str) -> bytes:
        return quoted(self._system_labels.get(name, name.encode()))

    def _label_folder(self, word: bytes) -> str:
        return next((name for name, label in self._system_labels.items()
                     if label.lower() == content(word).lower()), mailbox_name(word))

    def _fetch(self, session: Session, command: Command, uids: list[int]) -> Responses:
        items = members(command.arguments[1])
        own = [item.upper() for item in items if item.upper() in _OWN_ITEMS]
        if own:
            command = command.having(command.arguments[0], enlist(
                [b"X-GUID", *(item for item in items if item.upper() not in own)]),
                *command.arguments[2:])
        labels = self.labels(session)
        sets_seen = re.search(rb"BODY\[|RFC822(\.TEXT)?([ )]|$)", command.outline)
        if b"X-GM-LABELS" in own or sets_seen:
            with labels:
                if sets_seen and not session.read_only:
                    labels.store(self._guids(session, uids).values(),
                                 labels.others(session.mailbox), "+FLAGS.SILENT (\\Seen)")

        def edit(row: Fetched) -> None:
            guid = content(row.items.pop(b"X-GUID", b""))
            for item in own if guid else []:
                row.items[item] = (b"%d" % self.message_id(guid) if item != b"X-GM-LABELS" else
                                   enlist(self._label_word(name) for name in labels.of(guid)
                                          if name != session.mailbox))
            for label, value in row.items.items():
                if label.endswith(b".MIME]"):
                    row.items[label] = literal(re.sub(rb"\r\n[ \t]+", b" ", content(value)))

        return edit_rows(self.fetch(session, command, uids), edit)

    @staticmethod
    def _guids(session: Session, uids: list[int]) -> dict[int, bytes]:
        rows = session.inquire(session.numbers(uids), b"UID X-GUID") if uids else []
        return {int(row.items[b"UID"]): content(row.items[b"X-GUID"]) for row in rows
                if b"X-GUID" in row.items}

    def _search(self, session: Session, command: Command) -> Responses:
        def edit(key: bytes, arguments: list[bytes]) -> Optional[bytes]:
            if key == b"X-GM-RAW" and arguments:
                return b"TEXT " + arguments[0]
            if key not in _OWN_ITEMS or not arguments:
                return None
            with self.labels(session) as labels:
                return b"UID " + sequence_set(
                    uid for guid, uid in labels.places[session.mailbox].items()
                    if (self._label_folder(arguments[0]) in labels.of(guid) if key == b"X-GM-LABELS"
                        else b"%d" % self.message_id(guid) == arguments[0]))

        return session.ask(command.having(*edit_search(command.arguments, edit)))

    def _store(self, session: Session, command: Command, uids: list[int]) -> Responses:
        words = [word.replace(_BRACKET, _STORED_BRACKET) for word in command.arguments]
        at = 2 if words[1].startswith(b"(") else 1
        operation = b"".join(words[at:at + 1]).upper()
        values = [value for word in command.arguments[at + 1:] for value in members(word)]
        guids = list(self._guids(session, uids).values())
        with self.labels(session) as labels:
            if b"X-GM-LABELS" in operation:
                self._relabel(labels, session, guids, operation, values)
                return session.ask(Command(command.tag, b"NOOP"))
            responses = list(session.ask(command.having(*words)))
            shared = [flag.replace(_BRACKET, _STORED_BRACKET) for flag in values
                      if flag.lower() != b"\\deleted"]
            if command.ends_with(responses[-1], b"OK") and (shared or operation[:1] == b"F"):
                labels.store(guids, labels.others(session.mailbox),
                             (operation + b" " + enlist(shared)).decode())
            if self.auto_expunge and len(shared) < len(values):
                labels.remove(self._deleted(labels, session), [session.mailbox])
        return iter(responses)

    def _relabel(self, labels: Labels, session: Session, guids: list[bytes], operation: bytes,
                 values: list[bytes]) -> None:
        names = [self._label_folder(value) for value in values]
        if operation.startswith(b"-"):
            labels.remove(guids, names)
            return
        for name in names:
            labels.add(guids, session.mailbox, name)
        if not operation.startswith(b"+"):
            labels.remove(guids, set(labels.others(self.all_mail)) - set(names))

    @staticmethod
    def _deleted(labels: Labels, session: Session) -> list[bytes]:
        uids = labels.flagged_deleted(session.mailbox)
        return [guid for guid, uid in labels.places[session.mailbox].items() if uid in uids]

    def _expunge(self, session: Session, command: Command) -> Responses:
        name = session.mailbox
        with self.labels(session) as labels:
            before = set(labels.places.get(name, ()))
            responses = list(session.ask(command))
            if self.expunge_deletes:
                labels.survey()
                labels.remove(before - set(labels.places.get(name, ())), labels.others(name))
        return iter(responses)

    def _copy(self, session: Session, command: Command, uids: list[int]) -> Responses:
        source, target = session.mailbox, mailbox_name(command.arguments[1])
        moves = command.verb == "MOVE"
        guids, said = self._guids(session, uids), []
        with self.labels(session) as labels:
            if target not in labels.places or not guids or (moves and session.read_only):
                return session.ask(command)
            has = labels.places[target]
            fresh = [uid for uid, guid in guids.items() if guid not in has]
            done = self.transfer(session, command, b"COPY", [fresh] if fresh else [], said)
            if done.failure:
                return iter([*said, done.failure])
            pairs = {**{uid: has[guid] for uid, guid in guids.items() if guid in has}, **done.pairs}
            if target in self._bins:
                labels.remove(guids.values(), labels.others(target))
            elif source != target and (source in self._bins or moves and source != self.all_mail):
                labels.remove(guids.values(), [source])
            labels.gather()
            order = sorted(pairs, reverse=True)
            old, new = (",".join(map(str, side)) for side in (order, map(pairs.get, order)))
            code = f"[COPYUID {labels.validity[target]} {old} {new}] " if pairs else ""
        if not moves:
            return iter([*said, command.reply(f"OK {code}(Success)")])
        *news, _ = session.ask(Command(command.tag, b"NOOP"))
        return iter([f"* OK {code}(Success)\r\n".encode(), *said, *news,
                     command.reply("OK Success")])
