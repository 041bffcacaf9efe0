"""A view is stored once, and places point to it: what that saves, and what it must never mix up."""

import base64
import itertools
import re
import subprocess

import pytest

from harness.bulk import LIST, encrypted_twins, filler, listed, preset_uids, series, signed_twins
from harness.mail import BOB, CAROL, base64_lines, field, plain, status
from harness.pacing import rendered, run_sql, stopped
from harness.paperknife import PROGRAM
from harness.providers import Gmail, Microsoft, Provider, Yahoo
from harness.system import PATIENCE, children_of, wait_until

MIB = 1 << 20
WHOLE = "BODY.PEEK[]"


def views(client, mailbox):
    client.select(mailbox)
    return [items["BODY[]"] for items in client.fetch("1:*", WHOLE).values()]


def cache_bytes(proxy):
    return sum(path.stat().st_size for path in proxy.state_dir.glob("cache.db*"))


def cache_bytes_at_rest(proxy):
    proxy.stop()
    return cache_bytes(proxy)


def unbind(proxy, condition="1"):
    """Leaves views as the upgrade from 0.1.0 does if their bodies had left the cache."""
    proxy.stop()
    run_sql(proxy, "store.db", f"UPDATE view SET source = NULL, opening = NULL WHERE {condition}")
    run_sql(proxy, "cache.db", "DELETE FROM blob")


def assert_each_uid_shows_its_own(proxy, client, direct, mailbox):
    """Against `render` of what the server holds there."""
    expected = [proxy.render(stored) for stored in views(direct, mailbox)]
    client.select(mailbox)
    rows = client.fetch("1:*", "(ENVELOPE RFC822.SIZE FLAGS)").values()
    assert [(row["ENVELOPE"][1], row["RFC822.SIZE"], "$PaperknifeSigned" in row["FLAGS"])
            for row in rows] == [(field(view, "Subject"), len(view), "signed" in status(view))
                                 for view in expected]
    assert views(client, mailbox) == expected


@pytest.fixture(scope="module")
def mixed(mail):
    """Every kind, small and large, with ordinary mail between."""
    return [mail.protect(plain("Small")), plain("Ordinary"),
            mail.protect(plain("Large", filler(3 * MIB)), "smime"),
            mail.protect(plain("Signed"), to=()), plain("Ordinary too", filler(5000)),
            mail.protect(plain("Middling", filler(100_000)), signer=None)]


def protected(messages):
    return [message for message in messages if b"Subject: Ordinary" not in message]


JOURNEYS = {
    "copy": ["UID COPY 1:* Far"],
    "move": ["MOVE 1:* Far"],
    "one by one": [f"UID MOVE {uid} Far" for uid in range(1, 7)],
    "copy and expunge": ["COPY 1:* Far", "STORE 1:* +FLAGS (\\Deleted)", "EXPUNGE"],
    "two moves": ["MOVE 1:* Near", "SELECT Near", "UID MOVE 1:* Far"],
    "copy and delete": ["COPY 1:* Far", "UNSELECT", "DELETE Start"],
    "rename": ["UNSELECT", "DELETE Far", "RENAME Start Far"],
    "move and rename": ["MOVE 1:* Near", "DELETE Far", "RENAME Near Far"],
}


@pytest.mark.parametrize("kind,journey", [
    *((Provider, name) for name in JOURNEYS), (Gmail, "move"), (Gmail, "rename"),
    (Microsoft, "move"), (Yahoo, "copy"), (Yahoo, "move"), (Yahoo, "two moves")])
def test_mail_that_changes_place_is_not_downloaded_again(imitate, proxy, user, direct, mixed, kind,
                                                         journey):
    server = imitate(kind)
    stored = server.deliver(user, mixed, "Start")
    client = proxy.connect()
    before = views(client, "Start")
    for command in ["CREATE Near", "CREATE Far", *JOURNEYS[journey]]:
        client.ok(command)
    proxy.restart()
    server.bytes_sent = 0
    after = views(proxy.connect(), "Far")
    assert server.downloads_of(protected(stored)) == [1] * 4 and server.bytes_sent < 100_000
    assert after == [before[stored.index(message)] for message in views(direct, "Far")]


def test_mail_that_was_only_listed_is_not_downloaded_to_list_it_after_a_move(
        imitate, proxy, user, mail):
    server = imitate(Yahoo)
    proxy.users[user]["cache_size"] = "1K"
    stored = server.deliver(user, series(mail, 300, 5000))
    client = proxy.connect("INBOX")
    listed(client)
    client.pipeline("CREATE Far", "UID MOVE 1:* Far", "SELECT Far")
    assert listed(client) == [*range(2, 301), 1]
    assert server.downloads_of(stored) == [1] * 300


@pytest.mark.parametrize("asks_for_ids", [True, False])
def test_a_message_under_four_labels_is_downloaded_once(imitate, proxy, user, mixed, asks_for_ids):
    server = imitate(Gmail)
    stored = server.deliver(user, mixed)
    with server.connect(user, "INBOX") as webmail:
        webmail.pipeline("CREATE Work", "CREATE Home", "COPY 1:* Work", "COPY 4:6 Home",
                         "COPY 1:3 Home")
    seen = {}
    for name in ("INBOX", server.all_mail, "Work", "Home"):
        client = proxy.connect(name)
        client.fetch("1:*", LIST.replace("UID", "X-GM-MSGID") if asks_for_ids else LIST)
        seen[name] = views(client, name)
        proxy.stop()
    assert server.downloads_of(protected(stored)) == [1] * 4
    assert seen["INBOX"] == seen[server.all_mail] == seen["Work"]
    assert seen["Home"] == seen["INBOX"][3:] + seen["INBOX"][:3]


@pytest.fixture(scope="module", params=["mixed", "encrypted twins", "signed twins"])
def confusable(request, mail, mixed):
    return {"mixed": lambda: mixed[:2] + mixed[3:], "signed twins": lambda: signed_twins(mail),
            "encrypted twins": lambda: encrypted_twins(mail, 3, 20_000)}[request.param]()


@pytest.mark.parametrize("read", ["1:*", "1", "2"])
@pytest.mark.parametrize("command", ["COPY", "UID MOVE"])
def test_wrong_pairs_in_copyuid_show_no_other_message(imitate, proxy, user, direct, confusable,
                                                      command, read):
    imitate(Yahoo).deliver(user, confusable)
    client = proxy.connect("INBOX")
    client.fetch(read, WHOLE)
    client.ok("CREATE Far")
    client.ok(command, "1:* Far")
    client.select("Far")
    # A click on one message must be right without the others to compare it with.
    direct.select("Far")
    assert client.message(1) == proxy.render(direct.message(1))
    assert_each_uid_shows_its_own(proxy, client, direct, "Far")


def test_copyuid_that_names_other_mail_shows_no_other_message(imitate, proxy, user, direct, mail):
    server = imitate()
    first, second, third = encrypted_twins(mail, 3)
    server.deliver(user, [first])
    server.deliver(user, [second, third], "Far")
    client = proxy.connect("Far")
    client.message(1)
    views(client, "INBOX")
    for wrong in (b"1", b"2"):
        server.edit = lambda unit: re.sub(rb"(COPYUID \d+ 1) \d+", rb"\1 " + wrong, unit)
        client.ok("COPY 1 Far")
    assert_each_uid_shows_its_own(proxy, client, direct, "Far")


@pytest.mark.parametrize("which", ["min", "max"])
def test_a_twin_whose_bytes_are_not_known_gets_no_other_view(imitate, proxy, user, direct, mail,
                                                             which):
    imitate(Yahoo).deliver(user, signed_twins(mail))
    views(proxy.connect(), "INBOX")
    unbind(proxy, f"id = (SELECT {which}(id) FROM view)")
    client = proxy.connect("INBOX")
    client.pipeline("CREATE Far", "UID MOVE 1:* Far")
    assert_each_uid_shows_its_own(proxy, client, direct, "Far")


def test_a_wrong_uidvalidity_in_copyuid_changes_no_view(imitate, proxy, user, mail):
    server = imitate()
    for name in ("INBOX", "Far"):
        server.deliver(user, [mail.protect(plain(name))], name)
    before = views(proxy.connect(), "Far")
    proxy.users[user]["subject_mark"] = "yes"
    proxy.restart()
    watcher, client = proxy.connect("Far"), proxy.connect()
    before += views(client, "INBOX")
    server.edit = lambda unit: re.sub(rb"COPYUID \d+", b"COPYUID 1", unit)
    client.ok("COPY 1 Far")
    watcher.ok("NOOP")
    assert watcher.message(2) == before[1]
    assert views(client, "Far") == before


@pytest.mark.parametrize("twins", [False, True], ids=["mixed", "twins"])
def test_one_gmail_id_for_different_messages_shows_no_other_message(imitate, proxy, user, direct,
                                                                    mail, mixed, twins):
    server = imitate(Gmail, message_id=lambda _: 7)
    messages = encrypted_twins(mail, 3, 20_000) if twins else mixed[:2] + mixed[3:]
    for number, message in enumerate(messages):
        server.deliver(user, [message], f"Label{number}")
    client = proxy.connect()
    for name in [*(f"Label{number}" for number in range(len(messages))), server.all_mail]:
        client.select(name)
        assert_each_uid_shows_its_own(proxy, client, direct, name)


def test_the_same_bytes_are_stored_once_however_they_came(dovecot, proxy, user, mail):
    stored = series(mail, 4, MIB)
    dovecot.load(user, stored)
    listed(proxy.connect("INBOX"))
    once = cache_bytes_at_rest(proxy)
    dovecot.load(user, stored, "Delivered")
    client = proxy.connect("INBOX")
    client.pipeline("CREATE Copied", "COPY 1:* Copied")
    assert views(client, "Delivered") == views(client, "Copied") == views(client, "INBOX")
    assert 4 * MIB < once and cache_bytes_at_rest(proxy) < once + MIB


def test_a_summary_is_stored_once(dovecot, proxy, user, mail):
    proxy.users[user]["search_index"] = "no"
    proxy.users[user]["cache_size"] = "1K"
    message = mail.protect(plain(comments=filler(50_000).strip().replace(b"\n", b"\n ")), "smime",
                           headers="v1", outer=b"From: alice@example.org\r\n")
    dovecot.load(user, [b"X-Number: %d\r\n%s" % (number, message) for number in range(40)])
    client = proxy.connect("INBOX")
    assert len(client.search("HEADER Comments A")) == 40
    assert cache_bytes_at_rest(proxy) < 40 * 50_000 * 1.5


def test_another_account_with_the_same_bytes_gets_no_view_of_them(dovecot, proxy, user, mail):
    other, message = dovecot.new_user(), mail.protect(plain(body="Only for Bob"))
    proxy.add_user(other)
    for name in (user, other):
        dovecot.load(name, [message])
    assert b"Only for Bob" in proxy.connect("INBOX").message(1)
    assert status(proxy.connect("INBOX", other).message(1)) == "undecryptable"


@pytest.mark.parametrize("cache_size", ["1G", "1K"])
def test_a_uid_keeps_its_view_when_the_same_bytes_come_under_new_settings(dovecot, proxy, user,
                                                                          mail, cache_size):
    proxy.users[user]["cache_size"] = cache_size
    message = mail.protect(plain())
    dovecot.load(user, [message])
    before = views(proxy.connect(), "INBOX")
    proxy.users[user]["subject_mark"] = "yes"
    proxy.restart()
    dovecot.load(user, [message], "Later")
    later = views(proxy.connect(), "Later")
    proxy.restart()
    assert (views(proxy.connect(), "INBOX"), views(proxy.connect(), "Later")) == (before, later)


DELETE = "STORE 1:* +FLAGS.SILENT (\\Deleted)"


@pytest.mark.parametrize("by_proxy,commands", [
    (True, [DELETE, "EXPUNGE"]), (True, [DELETE, "CLOSE"]), (True, ["UNSELECT", "DELETE {}"]),
    (False, [DELETE, "EXPUNGE"])], ids=["expunge", "close", "delete", "another client"])
def test_a_view_goes_with_its_last_place_and_the_cache_shrinks(imitate, proxy, user, direct, mail,
                                                               by_proxy, commands):
    def empty(name):
        remover = client if by_proxy else direct
        remover.select(name)
        for command in commands:
            remover.ok(command.format(name))
        client.command("SELECT", name)

    server = imitate()
    stored = server.deliver(user, series(mail, 12, MIB), "First")
    client = proxy.connect("First")
    listed(client)
    client.pipeline("CREATE Second", "COPY 1:* Second")
    empty("First")
    client.select("Second")
    assert listed(client, WHOLE) == list(range(1, 13)) and server.downloads_of(stored) == [1] * 12
    assert rendered(proxy) == 12 and (full := cache_bytes(proxy)) > 12 * MIB
    empty("Second")
    wait_until(lambda: rendered(proxy) == 0, "the views to go")
    wait_until(lambda: cache_bytes(proxy) < full / 4, "the cache to shrink")


@pytest.mark.parametrize("commands", [["SELECT Far", DELETE, "EXPUNGE"], ["DELETE Far"]])
def test_a_view_goes_although_its_last_place_was_never_listed(dovecot, proxy, user, mail, commands):
    dovecot.load(user, series(mail, 4, MIB))
    client = proxy.connect("INBOX")
    listed(client)
    for command in ["CREATE Far", "MOVE 1:* Far", *commands, "NOOP"]:
        client.ok(command)
    wait_until(lambda: rendered(proxy) == 0, "the views to go")
    assert cache_bytes_at_rest(proxy) < MIB


@pytest.mark.parametrize("engine", ["gnupg"])
def test_refresh_changes_nothing_because_mail_went_meanwhile(dovecot, proxy, user, direct, mail,
                                                             engine):
    proxy.settings["workers"] = 1
    dovecot.load(user, series(mail, 30, scheme="openpgp"))
    client = proxy.connect()
    validity = client.select().code_value("UIDVALIDITY")
    listed(client)
    with subprocess.Popen([PROGRAM, "-c", proxy.config, "refresh"], stdout=subprocess.PIPE,
                          env=proxy.environment) as refresh:
        with stopped(wait_until(lambda: children_of(refresh.pid), "refresh to start a worker")):
            client.pipeline("STORE 1:10,16:* +FLAGS.SILENT (\\Deleted)", "EXPUNGE")
            wait_until(lambda: rendered(proxy) == 5, "the views to go")
        assert b"no view changed" in refresh.communicate(timeout=PATIENCE)[0]
    assert refresh.returncode == 0 and rendered(proxy) == 5
    assert client.select().code_value("UIDVALIDITY") == validity
    assert list(client.fetch("1:*", "UID", uid=True)) == listed(client) == [11, 12, 13, 14, 15]


def for_carol_alone(mail, message):
    """The same encrypted data, with a session key packet that Bob's key does not open."""
    def packets(text):
        armor = re.search(rb"BEGIN PGP MESSAGE-----\r?\n\r?\n(.*?\n)(=....\r?\n)?-----", text, re.S)
        data = base64.b64decode(armor[1])
        assert data[0] == 0x84, "a session key packet with a length of one byte"
        return armor, data[:2 + data[1]], data[2 + data[1]:]

    armor, _, encrypted = packets(message)
    _, carols, _ = packets(mail.gpg.encrypt(b"", [CAROL]))
    return (message[:armor.start(1)] + base64_lines(carols + encrypted)
            + message[armor.end() - len("-----"):])


@pytest.fixture(scope="module")
def exchanges(mail):
    """What a UID held, what it holds later, and the status that the latter earns."""
    secret = mail.protect(plain("Genuine"), to=(BOB,))
    return {"altered": (*signed_twins(mail), "unprotected"),
            "ordinary": (secret, plain("Forged"), "unprotected"),
            "unsigned": (secret, mail.protect(plain("Forged"), signer=None), "encrypted-only"),
            "session key": (secret, for_carol_alone(mail, secret), "undecryptable"),
            "settings": (secret, mail.protect(plain("Other")), "signed-and-encrypted")}


def test_a_verdict_without_a_digest_is_followed_and_then_bound(dovecot, proxy, user, mixed):
    dovecot.load(user, mixed)
    before = views(proxy.connect(), "INBOX")
    unbind(proxy)
    proxy.users[user]["subject_mark"] = "yes"
    assert views(proxy.connect(), "INBOX") == before
    proxy.stop()
    for path in proxy.state_dir.glob("cache.db*"):
        path.unlink()
    assert views(proxy.connect(), "INBOX") == before


# With no digest, bytes that give the very same view pass for the original, as "session key" does.
@pytest.mark.parametrize("loss,case", [pair for pair in itertools.product(
    ["eviction", "cache.db", "digest"],
    ["altered", "ordinary", "unsigned", "session key", "settings"])
    if pair != ("digest", "session key")])
def test_other_bytes_under_a_known_uid_inherit_nothing(dovecot, proxy, user, direct, exchanges,
                                                       loss, case):
    before, after, earned = exchanges[case]
    proxy.users[user]["cache_size"] = "1" if loss == "eviction" else "1G"
    for name, message in (("Box", before), ("Spare", after)):
        # Both mailboxes get one UIDVALIDITY, so that one can pass for the other.
        preset_uids(dovecot, user, name, validity=77)
        dovecot.load(user, [message], name)
    assert status(views(proxy.connect(), "Box")[0]).startswith("signed")
    proxy.stop()
    direct.pipeline("DELETE Box", "RENAME Spare Box")
    assert direct.select("Box").code_value("UIDVALIDITY") == "77"
    assert direct.message(1, uid=True) == after
    for path in proxy.state_dir.glob("cache.db*") if loss == "cache.db" else ():
        path.unlink()
    if loss == "digest":
        unbind(proxy)
    proxy.users[user]["subject_mark"] = "yes"

    client = proxy.connect()
    (view,) = views(client, "Box")
    assert status(view) == earned and view == proxy.render(after)
    row = client.fetch(1, "(FLAGS RFC822.SIZE)")[1]
    assert row["RFC822.SIZE"] == len(view)
    assert ("$PaperknifeSigned" in row["FLAGS"]) == earned.startswith("signed")
