"""The search index: what it spares, what the server and the disk can tell, and how it is mended."""

import contextlib
import re
import signal
import sqlite3

import pytest

from harness.bulk import LIST, filler, listed, series
from harness.imap import Literal
from harness.mail import plain
from harness.pacing import Gate, rendered, settle, stopped
from harness.search_index import index_bytes, switch_index
from harness.system import wait_until

MIB = 1 << 20
FRUIT = ["apricot", "blueberry", "cherimoya", "damson", "elderberry", "feijoa"]
# More than one segment takes, so that some filters are packed and some are not.
PLENTY = 600
TABLES = ["entry", "piece", "filter", "segment", "band"]


@pytest.fixture
def server(imitate):
    return imitate()


@pytest.fixture
def no_bodies(server, proxy, user):
    proxy.users[user]["cache_size"] = "1K"


@pytest.fixture(scope="module")
def basket(mail):
    """Message n holds the nth fruit."""
    return [mail.protect(plain("Basket", filler(2000, seed) + f"Some {fruit} jam\n".encode()),
                         "smime", signer=None) for seed, fruit in enumerate(FRUIT)]


def sql(proxy, statement):
    with contextlib.closing(sqlite3.connect(proxy.state_dir / "cache.db", timeout=30)) as cache:
        with cache:
            return cache.execute(statement).fetchall()


def rows(proxy):
    return {table: sql(proxy, f"SELECT count(*) FROM {table}")[0][0] for table in TABLES}


def await_entries(proxy, count):
    wait_until(lambda: rows(proxy)["entry"] == count, "the list's mail to be indexed")


def numbered(client, number):
    """The UIDs of a series' message."""
    return client.search("TEXT", Literal(b"X-Number: %d\r\n" % number), uid=True)


def test_a_search_downloads_once_and_a_list_spares_it_that(server, proxy, user, basket, no_bodies):
    stored = server.deliver(user, basket[:3])
    client = proxy.connect("INBOX")
    client.fetch("1:*", "ENVELOPE")
    stored += server.deliver(user, basket[3:])
    client.ok("NOOP")
    for _ in range(2):
        for number, fruit in enumerate(FRUIT, 1):
            assert client.search("BODY", fruit.upper()) == [number]
        assert client.search("BODY", '"y j"') == [2, 5]
        assert client.search("NOT BODY berry OR BODY cot BODY damson") == [1, 4]
        assert client.search('BODY ""') == [1, 2, 3, 4, 5, 6]
        assert client.search("BODY Basket") == [] and len(client.search("TEXT Basket")) == 6
        proxy.restart()
        client = proxy.connect("INBOX")
    assert server.downloads_of(stored) == [1] * 6
    assert "search index          0.0 MiB\n" in proxy.run("status").stdout.decode()
    assert 6 * 1500 < index_bytes(proxy) < 6 * 4000


def test_the_files_hold_no_word_and_no_two_rows_alike(server, proxy, user, mail):
    server.deliver(user, series(mail, PLENTY))
    listed(proxy.connect("INBOX"))
    await_entries(proxy, PLENTY)
    assert not re.search(rb"(?i)the end|series|x-number", proxy.state_bytes())
    for table in TABLES[1:]:
        # The same text each time: what a count of equal values could show, it would show here.
        blocks = [sealed[at:at + 16] for sealed, in sql(proxy, f"SELECT sealed FROM {table}")
                  for at in range(1, len(sealed) - 16, 16)]
        assert blocks and len(set(blocks)) == len(blocks), table


def forget_some(proxy, client):
    sql(proxy, "DELETE FROM entry WHERE id % 2 = 0")


def forget_all(proxy, client):
    switch_index(proxy, False)
    switch_index(proxy, True)


def damage_texts(proxy, client):
    sql(proxy, "UPDATE piece SET sealed = zeroblob(100)")


@pytest.mark.parametrize("mishap", [None, forget_some, forget_all, damage_texts])
def test_the_server_cannot_tell_which_messages_match(server, proxy, user, basket, mishap):
    """Nor later, from what the cache has kept: it has room for about half of the bodies."""
    proxy.users[user]["cache_size"] = "20K"
    server.deliver(user, basket)

    def requests(term):
        proxy.stop()
        for path in proxy.state_dir.glob("cache.db*"):
            path.unlink()
        client = proxy.connect("INBOX")
        for number in range(1, 7):
            client.message(number)
        if mishap:
            mishap(proxy, client)
        server.clear()
        assert client.search("BODY", term) == [FRUIT.index(term) + 1]
        for number in range(6, 0, -1):
            client.message(number)
        assert 0 < len(server.downloads)
        return [command.text for command in server.commands]

    assert requests("apricot") == requests("damson") == requests("feijoa")


@pytest.mark.parametrize("damage", [
    "UPDATE piece SET sealed = zeroblob(100)",
    "DELETE FROM piece",
    "UPDATE piece SET sealed = (SELECT sealed FROM piece ORDER BY id DESC)",
    "UPDATE entry SET text_size = 1",
    "UPDATE filter SET sealed = (SELECT sealed FROM filter)",
    "DELETE FROM filter",
    "UPDATE segment SET sealed = x'01'",
    "DELETE FROM segment",
    "UPDATE band SET sealed = (SELECT sealed FROM band)",
    "DELETE FROM band",
    "DELETE FROM entry",
])
def test_a_damaged_index_is_rebuilt(server, proxy, user, mail, damage):
    server.deliver(user, series(mail, PLENTY))
    # A search indexes them at once, and a list only afterwards.
    assert numbered(client := proxy.connect("INBOX"), 1) == [1]
    size = index_bytes(proxy)
    sql(proxy, damage)
    server.clear()
    assert client.search("OR TEXT", Literal(b"X-Number: 77\r\n"), "TEXT",
                         Literal(b"X-Number: 599\r\n")) == [77, 599]
    assert index_bytes(proxy) == size and not server.downloads
    # Only the index can answer now.
    sql(proxy, "DELETE FROM blob")
    assert len(client.search("BODY", '"the end"')) == PLENTY and numbered(client, 77) == [77]
    assert not server.downloads


def test_a_lost_cache_costs_one_more_download(server, proxy, user, basket, no_bodies):
    stored = server.deliver(user, basket)
    assert proxy.connect("INBOX").search("BODY damson") == [4]
    proxy.stop()
    (proxy.state_dir / "cache.db").unlink()
    client = proxy.connect("INBOX")
    assert client.search("BODY damson") == [4] and client.search("BODY feijoa") == [6]
    assert server.downloads_of(stored) == [2] * 6


def test_expunged_mail_leaves_the_index(server, proxy, user, mail, no_bodies):
    server.deliver(user, series(mail, PLENTY))
    listed(client := proxy.connect("INBOX"))
    assert rows(proxy)["segment"] == 1
    client.ok("CREATE Kept")
    client.ok("UID COPY 5 Kept")
    server.clear()

    client.ok("UID STORE 1:100 +FLAGS.SILENT (\\Deleted)")
    client.ok("EXPUNGE")
    wait_until(lambda: rows(proxy)["entry"] == PLENTY - 99
               and not sql(proxy, "SELECT * FROM segment WHERE stale"), "the index to be tidied")
    assert [numbered(client, number) for number in (5, 101, PLENTY)] == [[], [101], [PLENTY]]
    assert numbered(kept := proxy.connect("Kept"), 5) == [1]
    assert not server.downloads

    for session in (client, kept):
        session.ok("STORE 1:* +FLAGS.SILENT (\\Deleted)")
        session.ok("EXPUNGE")
    wait_until(lambda: not any(rows(proxy).values()), "the index to be empty")
    assert index_bytes(proxy) == 0


def test_switching_it_off_removes_it(server, proxy, user, basket, no_bodies):
    stored = server.deliver(user, basket)
    client = proxy.connect("INBOX")
    assert client.search("BODY damson") == [4]
    switch_index(proxy, False)
    assert client.search("BODY damson") == [4]
    assert not any(rows(proxy).values()) and server.downloads_of(stored) == [2] * 6
    assert "0.0 MiB, off" in proxy.run("status").stdout.decode()
    switch_index(proxy, True)
    assert client.search("BODY damson") == [4] and client.search("BODY apricot") == [1]
    assert server.downloads_of(stored) == [3] * 6


def test_what_is_under_way_does_not_bring_it_back(server, proxy, user, basket):
    stored = server.deliver(user, basket)
    (client := proxy.connect("INBOX")).message(1)
    with stopped(proxy.workers()):
        tag = client.send("FETCH 2 ENVELOPE")
        wait_until(lambda: server.downloads_of(stored)[1], "the download")
        settle(server, proxy.connect())
        switch_index(proxy, False)
    assert client.result(tag).status == "OK"
    assert not any(rows(proxy).values())


def test_a_long_text_is_indexed_by_the_first_search(server, proxy, user, mail, no_bodies):
    text = b"First words\n" + filler(5 * MIB) + "Letzte Grüße\n".encode()
    stored = server.deliver(user, [mail.protect(plain(body=text), "smime", signer=None)] * 2)
    client = proxy.connect("INBOX")
    assert client.search("BODY", '"first words"') == [1, 2]
    server.clear()
    proxy.restart()
    client = proxy.connect("INBOX")
    assert client.search("CHARSET UTF-8 BODY", Literal("GRÜßE".encode())) == [1, 2]
    assert client.search("BODY", '"no such words"') == []
    assert server.downloads_of(stored) == [0, 0]


class TestAfterALongList:
    """With room for the views in the cache, their entries are made once the list is answered."""

    def assert_the_index_alone_answers(self, server, proxy, stored):
        sql(proxy, "DELETE FROM blob")
        client = proxy.connect("INBOX")
        assert len(client.search("BODY", '"the end"')) == len(stored)
        assert numbered(client, 77) == [77]
        assert server.downloads_of(stored) == [1] * len(stored)

    def test_it_is_filled_though_the_client_has_left(self, server, proxy, user, mail):
        stored = server.deliver(user, series(mail, 300, 4000))
        listed(client := proxy.connect("INBOX"))
        client.ok("LOGOUT")
        await_entries(proxy, 300)
        wait_until(lambda: not proxy.workers(), "the keys to leave memory")
        self.assert_the_index_alone_answers(server, proxy, stored)

    @pytest.mark.parametrize("ending", [None, signal.SIGTERM, signal.SIGKILL])
    def test_a_search_does_what_is_left(self, server, proxy, user, mail, ending):
        stored = server.deliver(user, series(mail, 300))
        client, gate = proxy.connect("INBOX"), Gate(server, after=299)
        tag = client.send("UID FETCH 1:*", LIST)
        wait_until(lambda: rendered(proxy) == 299, "all but the last to be stored")
        assert rows(proxy)["entry"] == 0
        gate.open()
        assert client.result(tag).status == "OK"
        if ending:
            proxy.stop(ending)
        assert numbered(proxy.connect("INBOX"), 300) == [300]
        self.assert_the_index_alone_answers(server, proxy, stored)

    def test_it_does_not_wait_until_the_views_are_pushed_out(self, server, proxy, user, mail):
        """The list takes two thirds of the cache, and never ends."""
        stored = server.deliver(user, series(mail, 300, 4000))
        proxy.users[user]["cache_size"] = 3 * sum(map(len, stored))
        client, gate = proxy.connect("INBOX"), Gate(server, after=299)
        client.send("UID FETCH 1:*", LIST)
        wait_until(lambda: rows(proxy)["entry"] > 200, "most of it to be indexed")
        gate.cut()

    def test_further_lists_do_not_push_them_out_first(self, dovecot, proxy, user, mail):
        """Each fits the cache, and they follow each other as fast as Dovecot can send them."""
        dovecot.load(user, stored := series(mail, 1200, 4000))
        proxy.users[user]["cache_size"] = 3 * sum(map(len, stored[:300]))
        client = proxy.connect("INBOX")
        for first in range(1, 1200, 300):
            client.ok(f"FETCH {first}:{first + 299} RFC822.SIZE")
        await_entries(proxy, 1200)

    def test_a_view_that_inflates_is_not_left_out(self, server, proxy, user, mail):
        large = mail.protect(plain(body=b"Small when compressed\n" * 30_000))
        stored = server.deliver(user, [*series(mail, 150), large, *series(mail, 150, first=151)])
        assert len(large) < 20_000
        proxy.connect("INBOX").fetch("1:*", "RFC822.SIZE")
        await_entries(proxy, 301)
        sql(proxy, "DELETE FROM blob")
        assert proxy.connect("INBOX").search("BODY compressed") == [151]
        assert server.downloads_of(stored) == [1] * 301
