"""Sessions that read, copy, move, expunge, rename and disconnect at random agree with Dovecot.

Every step is also taken in a second account, which holds the views and has no proxy before it.
MODEL_SEEDS=1,2,3 picks other runs, and MODEL_STEPS their length.
"""

import contextlib
import os
import random
import re
import signal
from dataclasses import dataclass
from typing import Any, Optional

import pytest

from harness.bulk import encrypted_twins, filler, signed_twins
from harness.imap import Client, Result, quote
from harness.mail import plain
from harness.pacing import reset
from harness.paperknife import Paperknife
from harness.providers import Gmail, Provider, Yahoo

SEEDS = [int(seed) for seed in os.environ.get("MODEL_SEEDS", "1").split(",")]
STEPS = int(os.environ.get("MODEL_STEPS", "200"))
SESSIONS = 4
READS = ["(UID RFC822.SIZE BODY.PEEK[HEADER.FIELDS (Subject Paperknife-Status)])",
         "(UID ENVELOPE BODYSTRUCTURE)", "(UID BODY.PEEK[])", "(UID BODY.PEEK[TEXT]<10.70000>)"]
SEARCHES = ['SUBJECT "Number 1"', 'BODY "Pay 900"', "SUBJECT Twin", "LARGER 30000", "UNSEEN"]

Rows = dict[int, dict[str, Any]]


@pytest.fixture(scope="module")
def pool(tmp_path_factory, dovecot, mail):
    """Stored messages, and the view of each."""
    rng = random.Random(0)
    messages = [*encrypted_twins(mail, 3), *signed_twins(mail)]
    for number in range(15):
        message = plain(f"Number {number}", filler(rng.choice([50, 5000, 90_000]), number))
        protection = [None, {}, {"scheme": "smime"}, {"to": ()}, {"signer": None}][number % 5]
        messages.append(message if protection is None else mail.protect(message, **protection))
    with Paperknife(tmp_path_factory.mktemp("model"), dovecot.port) as renderer:
        renderer.add_reader("reader", mail)
        return [(message, renderer.render(message)) for message in messages]


def rows_of(result: Result) -> Rows:
    """By UID. Flags that the server volunteers are left out."""
    rows: Rows = {}
    for response in result.all("FETCH"):
        if items := {label: value for label, value in response.items.items()
                     if label not in ("UID", "FLAGS")}:
            rows.setdefault(response.items["UID"], {}).update(items)
    return rows


def marks(row: dict[str, Any]) -> set[str]:
    """What tells the messages of the pool apart."""
    return set(re.findall(r"Number \d+|Twin \d|Pay \d+|signed-only", repr(row)))


@dataclass
class Session:
    """`unread` is a FETCH whose answer has been left waiting, and what it would have been."""

    client: Client
    mailbox: str
    unread: Optional[tuple[str, Rows]] = None


class World:
    def __init__(self, proxy, server, twin, pool, seed):
        self.proxy, self.server, self.twin, self.pool = proxy, server, twin, pool
        self.rng = random.Random(seed)
        self.holder = server.dovecot.new_user()
        self.folders = ["Red", "Green", "Blue"]
        self.fixed = ["INBOX", *(server.folders[use] for use in ("\\All", "\\Trash")
                                 if use in server.folders)]
        self.sessions: dict[int, Session] = {}
        self.history: list[str] = []
        self.clients = contextlib.ExitStack()
        self.reconnect()
        for name in ["INBOX", *self.folders]:
            self.load(name, 6)

    def reconnect(self):
        self.clients.close()
        self.outsider = self.clients.enter_context(self.server.connect(self.proxy.user))
        self.oracle = self.clients.enter_context(self.twin.connect(self.holder))

    def load(self, mailbox, count):
        chosen = self.rng.choices(self.pool, k=count)
        self.server.deliver(self.proxy.user, [stored for stored, _ in chosen], mailbox)
        self.twin.deliver(self.holder, [view for _, view in chosen], mailbox)
        for client in (self.outsider, self.oracle):
            client.select(mailbox)
            client.ok("UNSELECT")

    def any_mailbox(self):
        return self.rng.choice(self.fixed + self.folders)

    def uids(self, mailbox):
        self.oracle.select(mailbox)
        return self.oracle.search("ALL", uid=True)

    def some(self, mailbox):
        """A set of UIDs in the mailbox, which the oracle then has selected."""
        uids = self.uids(mailbox)
        count = min(len(uids), self.rng.choice([1, 1, 2, 3, 6, 12]))
        return ",".join(map(str, sorted(self.rng.sample(uids, count))))

    def session(self):
        """One that is ready for a command, and has heard all the news."""
        index = self.rng.randrange(SESSIONS)
        if index not in self.sessions:
            mailbox = self.any_mailbox()
            self.sessions[index] = Session(self.proxy.connect(mailbox), mailbox)
        session = self.sessions[index]
        self.history.append(f"session {index} in {session.mailbox}")
        self.collect(session)
        session.client.ok("NOOP")
        return session

    def collect(self, session):
        if not session.unread:
            return
        (tag, expected), session.unread = session.unread, None
        result, remaining = session.client.result(tag), self.uids(session.mailbox)
        rows = rows_of(result)
        assert result.status == "OK" or not set(expected) <= set(remaining), result
        assert set(rows) <= set(expected)
        for uid, row in expected.items():
            if uid in remaining:
                assert rows.get(uid) == row, f"UID {uid}"
            else:
                # Of mail that has gone a server may say anything, except that it is other mail.
                assert marks(rows.get(uid, {})) <= marks(row), f"UID {uid}"

    def both(self, client, *commands):
        """Returns the last command's results: ours, and the oracle's."""
        self.history += commands
        for command in commands:
            results = client.ok(command), self.oracle.ok(command)
        # Gmail's imitation files into All Mail when it is next asked, so ask both now.
        for each in (self.outsider, self.oracle):
            each.ok("STATUS INBOX (UIDNEXT)")
        return results

    def drop(self, wanted):
        for index in [index for index, session in self.sessions.items() if wanted(session)]:
            self.rng.choice([reset, Client.close])(self.sessions.pop(index).client)

    def compare(self, client, command):
        ours, theirs = self.both(client, command)
        assert rows_of(ours) == rows_of(theirs)

    def select(self):
        session = self.session()
        session.mailbox = self.any_mailbox()
        ours, theirs = self.both(session.client, f"SELECT {quote(session.mailbox)}")
        assert ours.all("EXISTS")[-1].number == theirs.all("EXISTS")[-1].number

    def read(self):
        session = self.session()
        if uids := self.some(session.mailbox):
            self.compare(session.client, self.rng.choice(
                [f"UID FETCH {uids}", "UID FETCH 1:*", "FETCH 1:*", "FETCH *"])
                + " " + self.rng.choice(READS))

    def start_reading(self):
        session = self.session()
        if uids := ",".join(map(str, self.uids(session.mailbox))):
            command = f"UID FETCH {uids} {self.rng.choice(READS)}"
            self.history.append(f"{command}, left unread")
            session.unread = session.client.send(command), rows_of(self.oracle.ok(command))

    def search(self):
        session = self.session()
        self.uids(session.mailbox)
        ours, theirs = self.both(session.client, f"UID SEARCH {self.rng.choice(SEARCHES)}")
        assert ours.one("SEARCH").values == theirs.one("SEARCH").values

    def rearrange(self, client, mailbox):
        target = self.any_mailbox()
        if (uids := self.some(mailbox)) and target != mailbox:
            delete = f"UID STORE {uids} +FLAGS.SILENT (\\Deleted)", f"UID EXPUNGE {uids}"
            copy, move = (f"UID {verb} {uids} {quote(target)}" for verb in ("COPY", "MOVE"))
            self.both(client, *self.rng.choice([[copy], [move], [move], [copy, *delete], delete]))

    def change(self):
        session = self.session()
        self.rearrange(session.client, session.mailbox)

    def change_elsewhere(self):
        self.outsider.select(mailbox := self.any_mailbox())
        self.history.append(f"without the proxy, in {mailbox}")
        self.rearrange(self.outsider, mailbox)
        self.outsider.ok("UNSELECT")

    def deliver(self):
        self.history.append("delivery")
        self.load(self.rng.choice(["INBOX", *self.folders]), self.rng.randint(1, 4))

    def administer(self, *commands):
        self.oracle.select()
        by_proxy = self.rng.random() < 0.7
        self.history.append("a new session" if by_proxy else "without the proxy")
        with self.proxy.connect() if by_proxy else self.server.connect(self.proxy.user) as client:
            self.both(client, *commands)

    def rename(self):
        old, new = self.folders.pop(0), f"Folder{len(self.history)}"
        self.folders.append(new)
        self.administer(f"RENAME {old} {new}")
        # Dovecot itself ends a session whose mailbox is taken from under it.
        self.drop(lambda session: session.mailbox == old)

    def reuse_names(self):
        """Two folders exchange their names, or one is deleted and made anew."""
        first, second = self.rng.sample(self.folders, 2)
        # A Dovecot process mistakes the index of a name's new mailbox for the one that it knew.
        self.drop(lambda _: True)
        self.reconnect()
        self.administer(*self.rng.choice([
            [f"RENAME {first} Spare", f"RENAME {second} {first}", f"RENAME Spare {second}"],
            [f"DELETE {first}", f"CREATE {first}"]]))
        self.reconnect()

    def disconnect(self):
        self.history.append("a session ends")
        victim = self.rng.choice([None, *self.sessions.values()])
        self.drop(lambda session: session is victim)

    def restart(self):
        self.history.append("restart")
        self.sessions.clear()
        self.proxy.restart(self.rng.choice([signal.SIGTERM, signal.SIGKILL]))

    def run(self):
        weights = {self.select: 10, self.read: 25, self.start_reading: 12, self.search: 5,
                   self.change: 25, self.change_elsewhere: 5, self.deliver: 5, self.rename: 3,
                   self.reuse_names: 2, self.disconnect: 6, self.restart: 1}
        for step in self.rng.choices(list(weights), list(weights.values()), k=STEPS):
            step()
        for session in self.sessions.values():
            self.collect(session)
        client = self.proxy.connect()
        for name in self.fixed + self.folders:
            self.both(client, f"SELECT {quote(name)}")
            for items in READS:
                self.compare(client, f"UID FETCH 1:* {items}")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind,cache_size", [(Provider, "1G"), (Provider, "300K"), (Yahoo, "1G"),
                                             (Gmail, "300K")])
def test_random_sessions_agree_with_dovecot(imitate, proxy, user, dovecot, pool, kind, cache_size,
                                            seed):
    proxy.users[user]["cache_size"] = cache_size
    with kind(dovecot) as twin:
        world = World(proxy, imitate(kind), twin, pool, f"{seed} {kind.__name__} {cache_size}")
        with world.clients:
            try:
                world.run()
            finally:
                print("\n".join(world.history))
