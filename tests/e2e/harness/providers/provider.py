"""What the imitations share: listeners, logging in, limits, and the record of what was asked."""

import collections
import contextlib
import email.utils
import hashlib
import re
import socket
import threading
from dataclasses import dataclass
from typing import Callable, Iterable, Iterator, Optional, Sequence

from ..dovecot import PASSWORD, Dovecot
from ..imap import Client, expand
from ..mail import field
from ..paperknife import Paperknife
from ..system import HOST
from .extensions import lacking
from .login import Login, exchange
from .session import Session, hang_up
from .submission import Submission
from .wire import Command, Fetched, content, mailbox_name, members, quoted, sequence_set, split

Responses = Iterator[bytes]

_WHOLE_MESSAGE = re.compile(rb"[ (](?:BODY\[\]|BINARY\[\]|RFC822) ~?\{(\d+)\}\r\n")
_COPYUID = re.compile(rb"\S+ OK \[COPYUID (\d+) (\S+) (\S+)\]")


@dataclass(frozen=True)
class Download:
    """A message that was sent whole."""

    mailbox: str
    size: int
    digest: bytes


@dataclass
class Transfer:
    """What COPY and MOVE commands did. `failure` is the tagged response of one that failed."""

    pairs: dict[int, int]
    validity: int = 0
    failure: bytes = b""


class Provider:
    """Serves IMAP on `port` and submission on `smtp_port`, to any of Dovecot's users.

    The record, which clear() empties:
      commands, smtp_commands  all that came, in order
      logins                   each attempt
      downloads, bytes_sent    whole messages, and the bytes of all responses
      offences                 (why, command) for each command that was too long, named too many
                               messages or needed a capability that is not offered

    The switches:
      withheld             a set of (mailbox, UID) whose content cannot be fetched
      max_connections      how many IMAP sessions an account may have
      needs_id             SELECT is refused until ID has come
      tokens               the OAuth tokens that are good
      own_addresses        if set, the only addresses that mail may be From
      sending_quota_spent  no more mail is taken
      intercept            is given each command first, may block, and may return a tagged reply's
                           text to stand for the answer
      edit                 is given each response last, and returns any bytes
    """

    greeting = "Ready"
    # Before logging in, and after. If the latter is empty, Dovecot's own are offered.
    first_capabilities = "IMAP4rev1 SASL-IR ID LITERAL+ AUTH=PLAIN AUTH=XOAUTH2"
    capabilities = ""
    # The folders that an account starts with, and which of their uses LIST tells.
    folders: dict[str, str] = {}
    listed_uses: Optional[Sequence[str]] = None
    max_command = 1 << 30
    max_connections = 1 << 30
    bad_command = "BAD Unknown command"
    wrong_password = {"imap": "NO [AUTHENTICATIONFAILED] Authentication failed.",
                      "smtp": "535 5.7.8 Authentication failed."}
    too_many_connections = "NO [LIMIT] Too many connections"
    # How a FETCH ends that has left a withheld message out.
    incomplete = "OK Fetch completed."

    smtp_greeting = "mail.example ESMTP"
    smtp_extensions = "PIPELINING ENHANCEDSTATUSCODES 8BITMIME"
    smtp_mechanisms = "PLAIN LOGIN XOAUTH2"
    max_message = 1 << 30
    max_recipients = 1000
    files_sent_copies = False
    too_large = "552 5.3.4 Message size exceeds fixed limit"
    over_sending_quota = "451 4.7.1 Sending limit exceeded"
    foreign_sender: Optional[str] = "550 5.7.0 From address is not one of your addresses"

    def __init__(self, dovecot: Dovecot) -> None:
        self.dovecot = dovecot
        self.commands: list[Command] = []
        self.smtp_commands: list[bytes] = []
        self.logins: list[Login] = []
        self.downloads: list[Download] = []
        self.offences: list[tuple[str, Command]] = []
        self.bytes_sent = 0
        self.sessions: list[Session] = []

        self.withheld: set[tuple[str, int]] = set()
        self.needs_id = False
        self.tokens = {PASSWORD}
        self.own_addresses: Optional[set[str]] = None
        self.sending_quota_spent = False
        self.intercept: Optional[Callable[[Command], Optional[str]]] = None
        self.edit: Optional[Callable[[bytes], bytes]] = None

        self._lock = threading.RLock()
        self._accounts: set[str] = set()
        self._sockets: list[socket.socket] = []
        self._listeners: list[socket.socket] = []
        self._faults: list[Exception] = []
        self.port = self._listen(self._serve_imap)
        self.smtp_port = self._listen(lambda client: Submission(self, client).run())

    def __enter__(self) -> "Provider":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Raises whatever went wrong in the imitation itself."""
        for listener in self._listeners:
            hang_up(listener)
            listener.close()
        faults = self._faults[:]
        self.drop()
        if faults:
            raise faults[0]

    # For tests

    def drop(self) -> None:
        """Cuts every open connection."""
        while self._sockets:
            hang_up(self._sockets.pop())

    def clear(self) -> None:
        for record in (self.commands, self.smtp_commands, self.logins, self.downloads,
                       self.offences):
            record.clear()
        self.bytes_sent = 0

    def downloads_of(self, messages: Iterable[bytes]) -> list[int]:
        """How often each of these stored messages was sent whole."""
        counts = collections.Counter(download.digest for download in self.downloads)
        return [counts[hashlib.sha256(message).digest()] for message in messages]

    def deliver(self, user: str, messages: Iterable[bytes], mailbox: str = "INBOX") -> list[bytes]:
        """Takes in mail as from outside, and returns it as it is stored."""
        stored = [self.as_stored(message) for message in messages]
        self._open_account(user)
        self.dovecot.load(user, stored, mailbox)
        return stored

    def connect(self, user: str, mailbox: Optional[str] = None) -> Client:
        """Logs in with no proxy between, and selects `mailbox` if given."""
        client = self.log_in(Client(self.port), user)
        if mailbox:
            client.select(mailbox)
        return client

    def log_in(self, client: Client, user: str) -> Client:
        return client.login(user, PASSWORD)

    def attach(self, proxy: Paperknife) -> None:
        """Becomes the proxy's upstream, for IMAP and submission."""
        proxy.imap["upstream"] = f"imap://{HOST}:{self.port}"
        proxy.add_submission(self.smtp_port)

    # For an imitation to replace

    def account_of(self, name: str) -> str:
        return name.lower()

    def refuse_login(self, login: Login) -> Optional[str]:
        """The reply to a login that fails."""
        if login.secret not in (self.tokens if login.by_token else {PASSWORD}):
            return self.wrong_password[login.service]
        if login.service == "imap" and self.connections(login.name) >= self.max_connections:
            return self.too_many_connections
        return None

    def logged_in(self, session: Session, command: Command) -> Responses:
        yield command.reply("OK Logged in")

    def refuse(self, session: Session, command: Command) -> Optional[str]:
        """The reply to a command of a logged-in client that is not even tried."""
        if self.needs_id and not session.identified and command.verb in ("SELECT", "EXAMINE"):
            return f"NO {command.verb} Unsafe Login. Identify the client first"
        return None

    def after_refusal(self, session: Session) -> Responses:
        """Follows a refused login or command. Raising EOFError ends the connection."""
        return iter(())

    def answer(self, session: Session, command: Command) -> Responses:
        """The responses to a command of a logged-in client."""
        if command.verb == "ENABLE" and self.capabilities:
            return self._enable(session, command)
        if command.verb == "LIST" and command.arguments and self.folders:
            return self._list(session, command)
        if command.verb in ("GETQUOTA", "GETQUOTAROOT") and "QUOTA" in self.capabilities.split():
            return self._quota(command)
        if self.withheld and command.verb == "FETCH" and (uids := session.named(command)):
            return self.fetch(session, command, uids)
        return session.ask(command)

    def translate(self, session: Session, response: bytes) -> bytes:
        """Sees each of Dovecot's responses. An empty result drops it."""
        return response

    def left_out(self, session: Session, uid: int) -> Responses:
        """What a FETCH says of a withheld message."""
        return iter(())

    def as_stored(self, message: bytes) -> bytes:
        return message

    def as_sent(self, account: str, message: bytes) -> bytes:
        return message

    # For an imitation to use

    def connections(self, name: str) -> int:
        return sum(session.account == self.account_of(name) for session in self.sessions[:])

    def admit(self, login: Login, challenge: Callable[[bytes], bytes]) -> Optional[str]:
        """Records a login, and returns its refusal if there is one."""
        self.logins.append(login)
        if not (refusal := self.refuse_login(login)):
            self._open_account(self.account_of(login.name))
        return refusal

    def is_foreign(self, message: bytes) -> bool:
        sender = email.utils.parseaddr((field(message, "From") or b"").decode())[1]
        return self.own_addresses is not None and sender.lower() not in self.own_addresses

    def refuse_message(self, message: bytes) -> Optional[str]:
        if len(message) > self.max_message:
            return self.too_large
        return self.foreign_sender if self.is_foreign(message) else None

    def fetch(self, session: Session, command: Command, uids: list[int]) -> Responses:
        """Runs a FETCH for these messages, less those that are withheld."""
        missing = [uid for uid in uids if (session.mailbox, uid) in self.withheld]
        if not missing or not command.wants_content:
            yield from session.ask(session.narrow(command, uids))
            return
        yield from session.news()
        for uid in missing:
            yield from self.left_out(session, uid)
        if rest := [uid for uid in uids if uid not in missing]:
            yield from (response for response in session.ask(session.narrow(command, rest))
                        if not command.ends_with(response))
        yield command.reply(self.incomplete)

    def transfer(self, session: Session, command: Command, verb: bytes,
                 batches: Iterable[list[int]], untagged: list[bytes]) -> Transfer:
        """Copies or moves each batch of UIDs to the command's mailbox.

        Adds the responses to `untagged`, except for COPYUID.
        """
        done = Transfer({})
        for batch in batches:
            for response in session.ask(Command(command.tag, b"UID %s %s %s" % (
                    verb, sequence_set(batch), command.arguments[1]))):
                if found := _COPYUID.match(response):
                    done.validity = int(found[1])
                    done.pairs.update(zip(expand(found[2].decode()), expand(found[3].decode())))
                elif not command.ends_with(response):
                    untagged.append(response)
                elif not command.ends_with(response, b"OK"):
                    done.failure = response
                    return done
        return done

    # The conversation

    def _listen(self, serve: Callable[[socket.socket], None]) -> int:
        def converse(client: socket.socket) -> None:
            with client:
                try:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    serve(client)
                except (OSError, EOFError):
                    pass
                except Exception as fault:
                    self._faults.append(fault)

        def accept() -> None:
            with contextlib.suppress(OSError):
                while True:
                    self._sockets.append(client := listener.accept()[0])
                    threading.Thread(target=converse, args=(client,), daemon=True).start()

        self._listeners.append(listener := socket.create_server((HOST, 0)))
        threading.Thread(target=accept, daemon=True).start()
        return listener.getsockname()[1]

    def _open_account(self, account: str) -> None:
        with self._lock:
            for name in ["INBOX", *self.folders.values()] if account not in self._accounts else []:
                self.dovecot.maildir(account, name)
            self._accounts.add(account)

    def _serve_imap(self, client: socket.socket) -> None:
        with contextlib.closing(Session(client, self.dovecot.port, self.translate)) as session:
            self.sessions.append(session)
            try:
                session.send(f"* OK {self.greeting}\r\n".encode())
                while True:
                    self.commands.append(command := session.read_command())
                    for response in self._respond(session, command):
                        if command.ends_with(response):
                            self._send(session, b"".join(session.news()))
                        self._send(session, self.edit(response) if self.edit else response)
            finally:
                self.sessions.remove(session)

    def _send(self, session: Session, response: bytes) -> None:
        whole = _WHOLE_MESSAGE.search(response) if Fetched.matches(response) else None
        with self._lock:
            self.bytes_sent += len(response)
        if whole:
            message = memoryview(response)[whole.end():whole.end() + int(whole[1])]
            self.downloads.append(
                Download(session.mailbox, len(message), hashlib.sha256(message).digest()))
        session.send(response)

    def _offered(self, session: Session) -> str:
        return self.capabilities if session.account else self.first_capabilities

    def _offence(self, session: Session, command: Command) -> Optional[str]:
        if command.length > self.max_command:
            return f"over {self.max_command} bytes"
        if not (offered := set(self._offered(session).split())):
            return None
        if "LITERAL+" not in offered and session.unannounced > 4096 * ("LITERAL-" in offered):
            return "needs LITERAL+"
        name = "ID" if command.verb == "ID" and "ID" not in offered else lacking(command, offered)
        return name and f"needs {name}"

    def _respond(self, session: Session, command: Command) -> Responses:
        if offence := self._offence(session, command):
            self.offences.append((offence, command))
            yield command.reply(self.bad_command)
        elif reply := self.intercept and self.intercept(command):
            yield command.reply(reply)
        elif command.verb == "CAPABILITY" and self._offered(session):
            yield f"* CAPABILITY {self._offered(session)}\r\n".encode()
            yield command.reply("OK Completed")
        elif command.verb == "LOGOUT":
            yield from session.ask(command)
            raise EOFError
        elif not session.account and command.verb in ("LOGIN", "AUTHENTICATE"):
            yield from self._log_in(session, command)
        elif not session.account and command.verb not in ("ID", "NOOP"):
            yield command.reply(self.bad_command)
        elif reply := session.account and self.refuse(session, command):
            session.refusals += 1
            yield command.reply(reply)
            yield from self.after_refusal(session)
        else:
            session.identified |= command.verb == "ID"
            yield from self.answer(session, command) if session.account else session.ask(command)

    def _credentials(self, session: Session, command: Command) -> Optional[Login]:
        words = command.arguments
        if command.verb == "LOGIN" and len(words) == 2:
            return Login("imap", "", *(content(word).decode() for word in words))
        if words and f"AUTH={words[0].upper().decode()}" in self.first_capabilities.split():
            return exchange("imap", words, session.challenge)
        return None

    def _log_in(self, session: Session, command: Command) -> Responses:
        if not (login := self._credentials(session, command)):
            yield command.reply(self.bad_command)
        elif refusal := self.admit(login, session.challenge):
            yield command.reply(refusal)
            yield from self.after_refusal(session)
        else:
            session.account = self.account_of(login.name)
            *_, reply = session.ask(command.having(
                quoted(session.account.encode()), PASSWORD.encode(), verb="LOGIN"))
            assert command.ends_with(reply, b"OK"), reply
            yield from self.logged_in(session, command)

    def _enable(self, session: Session, command: Command) -> Responses:
        names = [word.upper() for word in command.arguments
                 if word.upper().decode() in self.capabilities.split()]
        session.enabled.update(name.decode() for name in names)
        if real := [name for name in names if name in (b"CONDSTORE", b"QRESYNC")]:
            *said, _ = session.ask(command.having(*real))
            yield from (response for response in said if not response.startswith(b"* ENABLED"))
        yield b" ".join([b"* ENABLED", *names]) + b"\r\n"
        yield command.reply("OK Completed")

    def _list(self, session: Session, command: Command) -> Responses:
        uses = {name: use.encode() for use, name in self.folders.items()
                if self.listed_uses is None or use in self.listed_uses}
        only_special = command.arguments[0].upper() == b"(SPECIAL-USE)"
        for response in session.ask(command.having(*command.arguments[only_special:])):
            if response.startswith(b"* LIST "):
                _, _, attributes, separator, name, *rest = split(response[:-2])
                if use := uses.get(mailbox_name(name)):
                    attributes = b"(%s)" % b" ".join([*members(attributes), use])
                elif only_special:
                    continue
                response = b" ".join([b"* LIST", attributes, separator, name, *rest]) + b"\r\n"
            yield response

    def _quota(self, command: Command) -> Responses:
        if command.verb == "GETQUOTAROOT":
            yield b'* QUOTAROOT %s ""\r\n' % b"".join(command.arguments[:1])
        yield b'* QUOTA "" (STORAGE 0 15728640)\r\n'
        yield command.reply("OK Completed")
