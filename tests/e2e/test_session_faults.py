"""Limits, faults and load. After each, nothing is lost and the next attempt works."""

import concurrent.futures
import os
import random
import re
import resource
import signal
import socket
import sqlite3
import threading
from pathlib import Path

import pytest

from harness.dovecot import PASSWORD, Dovecot, is_2_4
from harness.imap import Client, Literal
from harness.mail import field, plain, status
from harness.meddler import Hangup
from harness.system import wait_until

MIB = 1 << 20


def resident(proxy):
    return int(re.search(r"VmRSS:\s*(\d+)",
                         Path(f"/proc/{proxy.process.pid}/status").read_text())[1]) << 10


def numbered(mail, count):
    """Every second message is encrypted. Each says its own number in subject and body."""
    messages = [plain(subject=f"Number {n}", body=f"Number {n}\n") for n in range(1, count + 1)]
    return [mail.protect(message, "smime", signer=None) if index % 2 == 0 else message
            for index, message in enumerate(messages)]


def assert_all_read(client, count):
    fetched = client.fetch("1:*", "(ENVELOPE RFC822.SIZE BODY.PEEK[])")
    assert list(fetched) == list(range(1, count + 1))
    for number, items in fetched.items():
        assert items["ENVELOPE"][1] == b"Number %d" % number
        assert items["BODY[]"].endswith(b"\r\n\r\nNumber %d\r\n" % number)
        assert items["RFC822.SIZE"] == len(items["BODY[]"])


@pytest.mark.parametrize("logged_in, size", [(False, 64 * 1024), (True, MIB)])
def test_a_line_past_the_limit_ends_the_session(proxy, logged_in, size):
    client = proxy.connect() if logged_in else proxy.client()
    assert client.command("X" + "x" * (size - 100)).status == "BAD"
    client.write(b"a " + b"x" * size)
    assert client.read().code == "LIMIT"


@pytest.mark.parametrize("logged_in, command, size", [
    (False, "LOGIN", 64 * 1024), (False, "APPEND INBOX", MIB), (True, "SELECT", MIB),
    (True, "APPEND INBOX", 130 * MIB), (True, "APPEND INBOX", 10 ** 30)])
def test_a_literal_past_the_limit_is_refused_before_it_is_sent(proxy, logged_in, command, size):
    client = proxy.connect() if logged_in else proxy.client()
    client.write(f"a {command} {{{size}}}\r\n".encode())
    assert client.result("a").code == "TOOBIG"
    client.ok("NOOP")
    client.write(f"b {command} {{{size}+}}\r\n".encode())
    assert client.result("b").code == "TOOBIG" and client.read().kind == "BYE"


def test_bad_commands_before_login_are_counted(proxy):
    client = proxy.client()
    client.write(b"GET / HTTP/1.1\r\n" * 11)
    assert [client.read().kind for _ in range(11)] == ["BAD"] * 10 + ["BYE"]


def test_a_client_that_never_reads_costs_little_and_holds_up_nobody(dovecot, user, proxy, mail,
                                                                    tap):
    dovecot.load(user, [plain(body=b"%s\n" % (b"x" * 78) * 500_000), mail.protect(plain())])
    other = proxy.connect("INBOX")
    other.fetch("1:2", "RFC822.SIZE")
    tap.clear()
    lazy = proxy.connect("INBOX")
    tags = [lazy.send("FETCH 1 BODY.PEEK[]") for _ in range(5)]
    wait_until(lambda: len(tap.received) > MIB, "the first bytes")
    for _ in range(50):
        assert status(other.message(2)) == "signed-and-encrypted"
    # Only the kernel's buffers are between the server and the client, not one 40 MB message.
    assert len(tap.received) < 30 * MIB
    assert len(lazy.result(tags[0]).one("FETCH").items["BODY[]"]) > 40_000_000


@pytest.fixture(scope="module")
def inflating(mail):
    """It is small, and its view has 12 MB: more than the sockets hold."""
    return mail.protect(plain(body=b"%s\n" % (b"x" * 78) * 150_000 + b"The end\n"), signer=None)


@pytest.mark.parametrize("event", ["client finishes", "server goes", "expunge"])
def test_a_large_view_arrives_whole(dovecot, user, proxy, meddler, inflating, event):
    def hang_up(unit):
        if b" OK Fetch" in unit:
            raise Hangup(unit)
        return unit

    dovecot.load(user, [inflating])
    client, other = proxy.connect("INBOX"), proxy.connect("INBOX")
    client.fetch(1, "RFC822.SIZE")
    meddler.response = hang_up if event == "server goes" else None
    client.send("UID FETCH 1 (FLAGS BODY.PEEK[])")
    client.socket.recv(1, socket.MSG_PEEK)
    if event == "client finishes":
        client.socket.shutdown(socket.SHUT_WR)
    elif event == "expunge":
        other.ok("STORE 1 +FLAGS (\\Deleted)")
        other.ok("EXPUNGE")
    other.ok("NOOP")
    assert client.read().items["BODY[]"].endswith(b"x\r\nThe end\r\n")


def test_a_relayed_answer_outlives_another_sessions_expunge(dovecot, user, proxy, meddler):
    stored, answered, expunged = plain(), threading.Event(), threading.Event()

    def delay(unit):
        if b"BODY[] {" in unit:
            answered.set()
            expunged.wait(30)
        return unit

    dovecot.load(user, [stored])
    client, other = proxy.connect("INBOX"), proxy.connect("INBOX")
    client.fetch(1, "RFC822.SIZE")
    meddler.response = delay
    tag = client.send("UID FETCH 1 BODY.PEEK[]")
    assert answered.wait(30)
    for command in ("STORE 1 +FLAGS (\\Deleted)", "EXPUNGE", "NOOP"):
        other.ok(command)
    expunged.set()
    assert client.result(tag).all("FETCH")[0].items["BODY[]"] == stored


def test_views_that_inflate_do_not_pile_up(dovecot, user, proxy, inflating):
    if b"__asan_init" in Path(f"/proc/{proxy.start().process.pid}/exe").read_bytes():
        pytest.skip("AddressSanitizer keeps freed memory")
    dovecot.load(user, [inflating] * 8)
    lazy, other = proxy.connect("INBOX"), proxy.connect("INBOX")
    tag = lazy.send("FETCH 1:* BODY.PEEK[TEXT]")
    wait_until(lambda: all("$PaperknifeEncrypted" in items["FLAGS"]
                           for items in other.fetch("1:*", "FLAGS").values()), "the renderings")
    facts = Path(f"/proc/{proxy.process.pid}/status").read_text()
    assert int(re.search(r"RssAnon:\s*(\d+)", facts)[1]) << 10 < 80 * MIB
    assert [len(fetch.items["BODY[TEXT]"]) for fetch in lazy.result(tag).all("FETCH")] == [
        12_000_009] * 8


@pytest.fixture(scope="module")
def hundred(mail):
    return numbered(mail, 100)


def test_sigkill_during_a_first_sync(dovecot, user, proxy, tap, hundred):
    dovecot.load(user, hundred)
    moments = random.Random(1)
    for _ in range(6):
        client = proxy.connect("INBOX")
        tap.clear()
        client.send("UID FETCH 1:* (FLAGS ENVELOPE)")
        goal = moments.randrange(1, 8000)
        wait_until(lambda: len(tap.received) > goal, "part of the sync")
        proxy.stop(signal.SIGKILL)
    assert_all_read(proxy.connect("INBOX"), 100)


def test_a_full_disk_shows_no_view_that_it_cannot_keep(dovecot, user, proxy, hundred):
    dovecot.load(user, hundred)
    proxy.start(restore_signals=False)  # SIGXFSZ stays ignored, so that writes fail instead.
    client = proxy.connect("INBOX")
    limits = resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
    result = client.command("FETCH 1:* ENVELOPE")
    assert (result.status, result.code) == ("NO", "UNAVAILABLE")
    assert [fetch.number for fetch in result.all("FETCH")] == list(range(2, 101, 2))
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, limits)
    assert_all_read(client, 100)


@pytest.mark.parametrize("damage", ["rows", "file"])
def test_a_damaged_cache_is_rebuilt(dovecot, user, proxy, hundred, damage):
    dovecot.load(user, hundred)
    assert_all_read(proxy.connect("INBOX"), 100)
    proxy.stop()
    cache = proxy.state_dir / "cache.db"
    if damage == "file":
        with open(cache, "r+b") as file:
            file.seek(cache.stat().st_size // 4)
            file.write(os.urandom(cache.stat().st_size // 2))
    else:
        with sqlite3.connect(cache) as database:
            for table in ("listing", "structure", "facts", "chunk"):
                assert database.execute(f"UPDATE {table} SET sealed = randomblob(60)").rowcount
        database.close()
    client = proxy.connect()
    # The command that meets the damage may fail, or find its mailbox gone; no later one does.
    client.command("SELECT INBOX")
    client.command("FETCH 1:* BODY.PEEK[]")
    assert_all_read(proxy.connect("INBOX"), 100)


def append_on(day, message):
    return f'APPEND INBOX "{day:02}-Jan-2026 12:00:00 +0000"', Literal(message)


class Reader:
    """A client that keeps its own numbering, and checks every FETCH response against it."""

    def __init__(self, port, user, seed, stock):
        self.client = Client(port).login(user, PASSWORD)
        self.random = random.Random(seed)
        self.stock = stock
        self.uids = []
        self.checked = 0
        self.follow(self.client.select())

    def follow(self, result):
        assert result.status == "OK" or result.code == "EXPUNGEISSUED", result
        for response in result.untagged:
            if response.kind == "EXISTS":
                self.uids += [None] * (response.number - len(self.uids))
            elif response.kind == "EXPUNGE":
                del self.uids[response.number - 1]
            elif response.kind == "FETCH":
                self.check(response.number, response.items)

    def check(self, number, items):
        if "UID" in items:
            assert self.uids[number - 1] in (None, items["UID"])
            self.uids[number - 1] = items["UID"]
        # Of a message that is already expunged, Dovecot sends empty items and the epoch.
        if items.get("BODY[]") and items["ENVELOPE"][1] and b"1970" not in items["INTERNALDATE"]:
            # Each message was stored with its own number as the day of its INTERNALDATE.
            subject = b"Number %d" % int(items["INTERNALDATE"][:2])
            assert items["ENVELOPE"][1] == field(items["BODY[]"], "Subject") == subject
            assert items["BODY[]"].endswith(subject + b"\r\n")
            self.checked += 1

    def act(self):
        first = self.random.randrange(1, max(filter(None, self.uids), default=1) + 3)
        uids = f"{first}:{first + self.random.randrange(6)}"
        fetch = "(UID FLAGS INTERNALDATE ENVELOPE BODY.PEEK[])"
        day = self.random.randrange(1, len(self.stock) + 1)
        commands = self.random.choice([
            [(f"UID FETCH {uids} {fetch}",), (f"UID FETCH {first + 7}:* {fetch}",)],
            [(f"FETCH 1:* {fetch}",), ("STORE 1 +FLAGS (\\Flagged)",)] if self.uids else [],
            [(f"UID STORE {first} +FLAGS (\\Deleted)",), ("EXPUNGE",),
             (f"UID FETCH {uids} {fetch}",)],
            [(f"UID MOVE {first} INBOX",), ("NOOP",)],
            [append_on(day, self.stock[day - 1]), (f"UID FETCH * {fetch}",)],
        ])
        for tag in [self.client.send(*command) for command in commands]:
            self.follow(self.client.result(tag))

    def run(self, rounds):
        with self.client:
            for _ in range(rounds):
                self.act()
        return self.checked


def run_readers(proxy, user, stock, seeds, rounds):
    with concurrent.futures.ThreadPoolExecutor(len(seeds)) as threads:
        return sum(threads.map(lambda seed: Reader(proxy.port, user, seed, stock).run(rounds),
                               seeds))


def fill(dovecot, user, stock):
    with dovecot.connect(user) as client:
        for day, message in enumerate(stock, 1):
            client.ok(*append_on(day, message))


class TestLoad:
    @pytest.fixture(scope="class")
    def dovecot(self):
        """On a Maildir that many sessions change at once, Dovecot 2.3 now and then crashes."""
        with Dovecot("mail_driver = sdbox" if is_2_4() else "mail_location = sdbox:~/mail") as own:
            yield own

    def test_busy_clients_never_see_one_message_under_anothers_number(self, dovecot, user, proxy,
                                                                      hundred):
        fill(dovecot, user, hundred[:28])
        assert run_readers(proxy.start(), user, hundred[:28], range(6), 60) > 1000

    def test_a_soak_of_200_clients_leaks_nothing(self, dovecot, proxy, mail, hundred):
        """LeakSanitizer judges at the exit. Resident memory can be judged only without it."""
        users = [proxy.user, *(dovecot.new_user() for _ in range(3))]
        for name in users[1:]:
            proxy.add_reader(name, mail)
        for name in users:
            fill(dovecot, name, hundred[:12])
        proxy.start()
        sizes = []
        for wave in range(3):
            with concurrent.futures.ThreadPoolExecutor(len(users)) as threads:
                assert sum(threads.map(lambda name: run_readers(
                    proxy, name, hundred[:12], range(50 * wave, 50 * wave + 50), 2), users)) > 0
            sizes.append(resident(proxy))
        if "libasan" not in Path(f"/proc/{proxy.process.pid}/maps").read_text():
            assert sizes[2] < sizes[0] + 16 * MIB
