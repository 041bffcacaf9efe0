"""One loader per account: shared work, urgency, reading ahead, and who waits for whom."""

import contextlib
import sqlite3

import pytest

from harness.bulk import LIST, contents, filler, listed, opened_numbers, series
from harness.mail import plain
from harness.pacing import Gate, rendered, reset, run_sql, settle, stopped
from harness.system import wait_until

MIB = 1 << 20
WHOLE = "BODY.PEEK[]"
SORT = "UID SORT (SUBJECT) UTF-8 ALL"


@pytest.fixture
def server(imitate):
    return imitate()


def upto(count):
    return list(range(1, count + 1))


def numbers_in(result):
    assert result.status == "OK", result
    return opened_numbers(contents(result.untagged))


def pull(client, count):
    """As mbsync does: a command for each message, all sent at once."""
    results = client.pipeline(*(f"UID FETCH {uid} ({WHOLE})" for uid in upto(count)))
    assert {result.status for result in results} == {"OK"}
    return opened_numbers([view for result in results for view in contents(result.untagged)])


@pytest.fixture
def one_worker(server, proxy, user, mail):
    """Starts the proxy, and gives a session. The user's only worker is then running."""
    def start():
        proxy.settings["workers"] = 1
        server.deliver(user, series(mail, 1, scheme="openpgp"), "Warm")
        listed(client := proxy.connect("Warm"))
        server.clear()
        return client
    return start


@pytest.mark.parametrize("cache_size", ["1G", "1K"])
def test_three_sessions_share_a_first_sync(server, proxy, user, mail, cache_size):
    proxy.users[user]["cache_size"] = cache_size
    stored = server.deliver(user, series(mail, 300, 3000))
    first, second, third = (proxy.connect("INBOX") for _ in range(3))
    gate = Gate(server, after=5)
    tags = [first.send("UID FETCH 1:*", LIST)]
    gate.wait()
    tags += [second.send("FETCH 1:*", LIST), third.send(SORT)]
    settle(server, proxy.connect())
    gate.open()
    assert numbers_in(first.result(tags[0])) == numbers_in(second.result(tags[1])) == upto(300)
    assert third.result(tags[2]).one("SORT").values == upto(300)
    assert server.downloads_of(stored) == [1] * 300


def test_a_session_that_does_not_read_holds_up_no_other(server, proxy, user, mail):
    stored = server.deliver(user, series(mail, 50, MIB))
    lazy, eager = proxy.connect("INBOX"), proxy.connect("INBOX")
    tag = lazy.send("FETCH 1:*", WHOLE)
    wait_until(lambda: server.downloads, "the first download")
    settle(server, eager)
    assert listed(eager) == upto(50)
    assert numbers_in(lazy.result(tag)) == upto(50)
    # What was on its way over the stalled connection may have been fetched over the other too.
    assert sum(server.downloads_of(stored)) <= 50 + 16


def test_downloads_do_not_wait_behind_ordinary_mail_that_nobody_reads(server, proxy, user, mail):
    large, secrets = plain(body=filler(12 * MIB)), series(mail, 40, MIB // 2)
    server.deliver(user, [secrets[0], large, secrets[1], large, *secrets[2:]])
    lazy, eager = proxy.connect("INBOX"), proxy.connect("INBOX")
    lazy.send("FETCH 1:*", WHOLE)
    wait_until(lambda: server.downloads_of([large]) != [0], "the ordinary message")
    settle(server, eager)
    assert numbers_in(eager.command("FETCH 1,3,5:*", LIST)) == upto(40)


@pytest.mark.parametrize("who_goes", ["client", "server"])
def test_a_session_takes_over_from_one_that_ends(server, proxy, user, mail, who_goes):
    stored = server.deliver(user, series(mail, 100))
    first, second = proxy.connect("INBOX"), proxy.connect("INBOX")
    gate = Gate(server, after=20)
    first.send("FETCH 1:*", LIST)
    gate.wait()
    tag = second.send("FETCH 1:*", LIST)
    settle(server, proxy.connect())
    # While the gate holds, only the proxy's giving up on the client can free the work.
    reset(first) if who_goes == "client" else gate.cut()
    assert numbers_in(second.result(tag)) == upto(100)
    gate.cut()
    assert server.downloads_of(stored) == [1] * 100


def test_a_sort_that_is_tried_again_goes_on_where_it_was(server, proxy, user, mail):
    stored = server.deliver(user, series(mail, 200))
    for attempt in (1, 2, 3):
        client, gate = proxy.connect("INBOX"), Gate(server, after=40)
        client.send(SORT)
        gate.wait()
        wait_until(lambda: rendered(proxy) == 40 * attempt, "what came to be rendered")
        reset(client)
        gate.cut()
    assert proxy.connect("INBOX").ok(SORT).one("SORT").values == upto(200)
    assert server.downloads_of(stored) == [1] * 200


@pytest.mark.parametrize("command,leave", [
    (SORT, reset), (f"FETCH 1:* {LIST}", reset), ("SEARCH BODY end", reset),
    (SORT, lambda client: client.close())], ids=["sort", "fetch", "search", "close"])
def test_work_stops_when_nobody_waits(server, proxy, user, mail, one_worker, command, leave):
    server.deliver(user, series(mail, 60, MIB))
    bystander = one_worker()
    with stopped(proxy.workers()):
        client = proxy.connect("INBOX")
        client.send(command)
        wait_until(lambda: server.downloads, "the first download")
        settle(server, bystander)
        leave(client)
        wait_until(lambda: server.connections(user) == 1, "the session to end")
        downloads = len(server.downloads)
    server.deliver(user, series(mail, 1, first=61), "Warm")
    bystander.ok("NOOP")
    assert listed(bystander) == [1, 61]
    settle(server, bystander)
    assert len(server.downloads) == downloads + 1 < 40


@pytest.mark.parametrize("engine", ["gnupg"])
@pytest.mark.parametrize("mailbox,command", [
    ("Read", f"UID FETCH 41 {WHOLE}"), ("Read", f"UID FETCH 1:* {LIST}"), ("Read", SORT),
    ("INBOX", f"UID FETCH 290 {WHOLE}")], ids=["click", "list", "sort", "click in the sync"])
def test_a_command_with_little_left_overtakes_a_sync(server, proxy, user, mail, one_worker, engine,
                                                     mailbox, command):
    """The sync's mail goes through GnuPG, which takes far longer than the test needs to look."""
    server.deliver(user, series(mail, 300, scheme="openpgp"))
    server.deliver(user, series(mail, 40), "Read")
    bystander = one_worker()
    listed(proxy.connect("Read"))
    server.deliver(user, series(mail, 1, scheme="openpgp", first=41), "Read")
    syncer, clicker = proxy.connect("INBOX"), proxy.connect(mailbox)
    workers, before = proxy.workers(), rendered(proxy)
    with stopped(workers):
        server.clear()
        syncer.send("UID FETCH 1:*", LIST)
        wait_until(lambda: server.downloads, "the first download")
        settle(server, bystander)
        tag = clicker.send(command)
        settle(server, bystander)
    result = clicker.result(tag)
    with stopped(workers):
        assert result.status == "OK" and result.untagged
        assert rendered(proxy) - before < 100
        reset(syncer)


@pytest.mark.parametrize("cache_size", ["1G", "2M", "1K"])
def test_a_pipelined_pull_downloads_each_message_once(server, proxy, user, mail, cache_size):
    proxy.users[user]["cache_size"] = cache_size
    stored = server.deliver(user, series(mail, 100, 200_000))
    assert pull(proxy.connect("INBOX"), 100) == upto(100)
    assert server.downloads_of(stored) == [1] * 100


@pytest.mark.parametrize("cache_size,pipelined", [("1G", True), ("4M", True), ("4M", False)])
def test_reading_ahead_is_bounded_and_loses_nothing(server, proxy, user, mail, cache_size,
                                                    pipelined):
    proxy.users[user]["cache_size"] = cache_size
    stored = server.deliver(user, series(mail, 70, MIB))
    server.deliver(user, series(mail, 8, MIB, first=71), "Other")
    lazy, other = proxy.connect("INBOX"), proxy.connect("Other")
    tags = [lazy.send("UID FETCH", str(each), WHOLE)
            for each in (upto(70) if pipelined else ["1:*"])]
    wait_until(lambda: server.downloads, "the first download")
    # More than a small cache holds goes through it while the views wait.
    assert listed(other, WHOLE) == list(range(71, 79))
    settle(server, other)
    assert sum(server.downloads_of(stored)) < 45
    assert [number for tag in tags for number in numbers_in(lazy.result(tag))] == upto(70)
    assert server.downloads_of(stored) == [1] * 70


@pytest.mark.parametrize("scan", [
    listed, lambda client: listed(client, WHOLE), lambda client: pull(client, 60),
    lambda client: client.search("BODY", '"The end"')], ids=["list", "fetch", "pull", "search"])
def test_a_scan_larger_than_the_cache_does_not_flush_it(server, proxy, user, mail, scan):
    proxy.users[user]["cache_size"] = "4M"
    current = server.deliver(user, series(mail, 5, 50_000))
    server.deliver(user, series(mail, 60, 200_000), "Archive")
    reader = proxy.connect("INBOX")
    before = [reader.message(number) for number in upto(5)]
    assert scan(proxy.connect("Archive")) == upto(60)
    assert [reader.message(number) for number in upto(5)] == before
    assert server.downloads_of(current) == [1] * 5


def test_the_cache_hears_what_a_brief_session_has_read(server, proxy, user, mail):
    def read(number):
        client = proxy.connect("INBOX")
        client.message(number)
        client.ok("LOGOUT")
        proxy.stop()

    # Room for two messages, each as its original and its view.
    proxy.users[user]["cache_size"] = "500K"
    stored = server.deliver(user, series(mail, 3, 100_000))
    for number in (1, 2, 1, 3, 1):
        read(number)
    assert server.downloads_of(stored) == [1, 1, 1]


def test_mail_that_was_read_before_opens_while_nothing_can_be_written(server, proxy, user, mail):
    server.deliver(user, series(mail, 1) + series(mail, 1, 2 * MIB, first=2))
    before = contents(proxy.connect("INBOX").ok("FETCH 1:*", WHOLE).untagged)
    server.deliver(user, series(mail, 1, first=3))
    proxy.stop()
    run_sql(proxy, "cache.db", "DELETE FROM blob; CREATE TRIGGER full BEFORE INSERT ON blob"
            " BEGIN SELECT RAISE(FAIL, 'full'); END")
    client = proxy.connect("INBOX")
    assert contents(client.ok("FETCH 1:2", WHOLE).untagged) == before
    refused = client.command("FETCH 3", WHOLE)
    assert refused.status == "NO" and not contents(refused.untagged)


@pytest.mark.parametrize("names", [["store.db"], ["cache.db"], ["store.db", "cache.db"]],
                         ids=" ".join)
def test_a_database_that_another_process_holds_delays_only_writers(server, proxy, user, mail,
                                                                   names):
    server.deliver(user, series(mail, 20), "Read")
    server.deliver(user, [ordinary := plain()], "Ordinary")
    stored = server.deliver(user, series(mail, 1, first=21))
    reader, writer = proxy.connect("Ordinary"), proxy.connect("INBOX")
    reader.message(1)
    reader.select("Read")
    listed(reader)
    server.clear()
    with contextlib.ExitStack() as held:
        for name in names:
            database = sqlite3.connect(proxy.state_dir / name, isolation_level=None)
            held.enter_context(contextlib.closing(database)).execute("BEGIN IMMEDIATE")
        tag = writer.send("FETCH 1", WHOLE)
        wait_until(lambda: server.downloads, "the download")
        settle(server, reader)
        assert listed(reader, WHOLE) == reader.search("BODY end") == upto(20)
        assert listed(proxy.connect("Read")) == upto(20)
        assert proxy.connect("Ordinary").message(1) == ordinary
    # Had the others waited for the writer, it would have given up first.
    assert numbers_in(writer.result(tag)) == [21]
    proxy.restart()
    assert listed(proxy.connect("INBOX"), WHOLE) == [21] and server.downloads_of(stored) == [1]
