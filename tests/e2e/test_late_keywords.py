"""Status keywords that appear after a client has fetched the flags reach it all the same."""

import re
import threading

import pytest

from harness.mail import plain

KEYWORDS = {"$PaperknifeSigned", "$PaperknifeEncrypted"}


@pytest.fixture(scope="module")
def secret(mail):
    return mail.protect(plain())


@pytest.fixture
def inbox(dovecot, user, direct, secret):
    """Messages 1 and 3 are encrypted. UIDs are one above the numbers. `direct` has it selected."""
    dovecot.load(user, [(message, "S", None) for message in (plain(), secret, plain(), secret)])
    direct.ok("ENABLE CONDSTORE")
    direct.select()
    direct.ok("STORE 1 +FLAGS (\\Deleted)")
    direct.ok("EXPUNGE")


def render(proxy, messages="1:*"):
    with proxy.connect("INBOX") as other:
        other.fetch(messages, "ENVELOPE")


def announced(result):
    """The numbers of the messages that were shown with their keywords, once for each time."""
    return [fetch.number for fetch in result.all("FETCH")
            if KEYWORDS <= set(fetch.items.get("FLAGS", []))]


@pytest.mark.parametrize("command", ["NOOP", "CHECK", "FETCH 2 FLAGS", "UID FETCH 3 BODY.PEEK[]",
                                     "FETCH 1 ENVELOPE", "UID SEARCH FROM alice", "FETCH 1:3 FLAGS",
                                     "STORE 2 +FLAGS.SILENT (x)", "STATUS INBOX (MESSAGES)"])
def test_they_come_once_before_the_next_result(proxy, inbox, command):
    client = proxy.connect("INBOX")
    assert announced(client.ok("FETCH 1:* FLAGS")) == []
    render(proxy)
    result = client.ok(command)
    assert announced(result) == [1, 3]
    assert not any("MODSEQ" in fetch.items for fetch in result.all("FETCH"))
    assert client.ok("NOOP").untagged == []


def test_they_come_as_a_change_on_the_server_would(dovecot, user, proxy, tap, direct, inbox):
    """Dovecot's own report of new keywords is the model. The mailbox itself is not changed."""
    client = proxy.connect()
    client.ok("SELECT INBOX (CONDSTORE)")
    before = direct.fetch("1:*", "(UID FLAGS MODSEQ)")
    client.ok("FETCH 1:* FLAGS")
    got = [fetch for fetch in client.ok("FETCH 1:* RFC822.SIZE").all("FETCH")
           if "FLAGS" in fetch.items]
    assert direct.fetch("1:*", "(UID FLAGS MODSEQ)") == before and b" STORE" not in tap.sent
    with dovecot.connect(user, "INBOX") as other:
        other.ok(f"STORE 1,3 +FLAGS ({' '.join(KEYWORDS)})")
    for ours, its in zip(got, direct.ok("NOOP").all("FETCH"), strict=True):
        assert ours.number == its.number
        assert set(ours.items["FLAGS"]) == set(its.items["FLAGS"]) - {"\\Recent"}
        assert (ours.items["UID"], ours.items["MODSEQ"]) == (
            before[its.number]["UID"], before[its.number]["MODSEQ"])


@pytest.mark.parametrize("enabling", ["ENABLE CONDSTORE", "FETCH 2 MODSEQ", "SEARCH MODSEQ 1",
                                      "STORE 2 (UNCHANGEDSINCE 99) +FLAGS (x)",
                                      "STATUS INBOX (HIGHESTMODSEQ)"])
def test_they_come_with_the_modseq_however_condstore_was_enabled(proxy, inbox, enabling):
    client = proxy.connect("INBOX")
    client.pipeline(enabling, "FETCH 1 FLAGS")
    render(proxy)
    assert "MODSEQ" in client.ok("NOOP").one("FETCH").items


def test_a_session_that_has_missed_nothing_hears_nothing(proxy, tap, inbox):
    unasked, complete = proxy.connect("INBOX"), proxy.connect("INBOX")
    complete.ok("FETCH 1:* FLAGS")
    assert announced(complete.ok("FETCH 1:* (FLAGS ENVELOPE)")) == [1, 3]
    tap.clear()
    assert unasked.ok("NOOP").untagged == complete.ok("NOOP").untagged == []
    assert b"FETCH" not in tap.sent


def test_with_keywords_off_nothing_is_announced(proxy, user, inbox):
    proxy.users[user]["keywords"] = "no"
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* FLAGS")
    render(proxy)
    assert client.ok("NOOP").untagged == []


def test_flags_that_were_fetched_before_the_uid_was_known(proxy, direct, inbox, secret):
    client = proxy.connect("INBOX")
    direct.append(secret)
    direct.append(plain())
    client.ok("NOOP")
    client.ok("FETCH 4:5 FLAGS")
    render(proxy)
    result = client.ok("NOOP")
    assert announced(result) == [4] and len(result.untagged) == 1


def test_the_server_is_not_told_which_messages_have_a_status(dovecot, user, proxy, tap, mail):
    signed = mail.protect(plain(), to=())
    dovecot.load(user, [signed, signed.replace(b"ink is dry", b"ink is wet"), signed])
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* FLAGS")
    render(proxy)
    flags = [fetch.items["FLAGS"] for fetch in client.ok("NOOP").all("FETCH")]
    assert ["$PaperknifeSigned" in each for each in flags] == [True, False, True]
    assert b"FETCH 1:3 (UID FLAGS)" in tap.sent


def test_many_scattered_messages_take_short_commands(dovecot, user, proxy, tap, secret):
    dovecot.load(user, [secret, plain()] * 300)
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* FLAGS")
    render(proxy)
    tap.clear()
    assert announced(client.ok("NOOP")) == list(range(1, 600, 2))
    assert max(map(len, tap.sent.splitlines())) < 1000


def next_fetch(client):
    while (response := client.read()).kind != "FETCH":
        assert response.tag == "*", response
    return response


def test_they_come_during_idle_which_goes_on(proxy, direct, inbox):
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* FLAGS")
    assert client.continuation(tag := client.send("IDLE"))
    for number in (3, 1):
        render(proxy, number)
        fetch = next_fetch(client)
        assert fetch.number == number and KEYWORDS <= set(fetch.items["FLAGS"])
    direct.ok("STORE 2 +FLAGS (\\Flagged)")
    assert next_fetch(client).number == 2
    client.write(b"DONE\r\n")
    assert client.result(tag).status == "OK"
    client.ok("NOOP")


@pytest.mark.parametrize("line, outcome", [(b"DONE", "OK"), (b"a LOGOUT", "BAD")])
@pytest.mark.parametrize("moment", [rb"OK Idle completed", rb"FETCH \(UID", rb"\A\+ "],
                         ids=["stopping", "asking", "starting again"])
def test_the_client_may_end_its_idle_at_any_moment_of_that(proxy, meddler, inbox, moment, line,
                                                           outcome):
    reached, sent = threading.Event(), threading.Event()

    def delay(unit):
        if re.search(moment, unit) and not reached.is_set():
            reached.set()
            sent.wait(30)
        return unit

    client, other = proxy.connect("INBOX"), proxy.connect("INBOX")
    client.ok("FETCH 1 FLAGS")
    assert client.continuation(tag := client.send("IDLE"))
    meddler.response = lambda unit: unit if b"BODY" in unit else delay(unit)
    other.ok("UID FETCH 2 ENVELOPE")
    assert reached.wait(30)
    client.write(line + b"\r\n")
    other.ok("CAPABILITY")
    sent.set()
    result = client.result(tag)
    assert result.status == outcome
    assert announced(result) + announced(client.ok("NOOP")) == [1]


def synchronize(proxy, how, known):
    """What a returning client is shown keywords of, and what it remembers afterwards."""
    with proxy.connect() as client:
        if how == "QRESYNC":
            client.ok("ENABLE QRESYNC")
            selected = result = client.ok(f"SELECT INBOX (QRESYNC ({known[0]} {known[1]}))")
        else:
            selected = client.ok("SELECT INBOX (CONDSTORE)")
            result = client.ok(f"UID FETCH 1:* (FLAGS) (CHANGEDSINCE {known[1]})")
        client.ok("LOGOUT")
    return announced(result), (known[0], selected.code_value("HIGHESTMODSEQ"))


def first_visit(proxy, items="FLAGS"):
    with proxy.connect() as client:
        selected = client.ok("SELECT INBOX (CONDSTORE)")
        client.ok("FETCH 1:* FLAGS")
        client.ok("FETCH 1:*", items)
        client.ok("LOGOUT")
    return selected.code_value("UIDVALIDITY"), selected.code_value("HIGHESTMODSEQ")


@pytest.mark.parametrize("how", ["CHANGEDSINCE", "QRESYNC"])
def test_a_client_that_comes_back_learns_of_them(proxy, direct, inbox, how):
    phone = laptop = first_visit(proxy)
    assert synchronize(proxy, how, phone) == ([], phone)
    render(proxy)
    proxy.restart()
    assert synchronize(proxy, how, phone) == ([1, 3], phone)
    direct.ok("STORE 2 +FLAGS (\\Flagged)")
    phone = synchronize(proxy, how, phone)[1]
    assert synchronize(proxy, how, phone) == ([], phone)
    assert synchronize(proxy, how, laptop) == ([1, 3], phone)


def test_a_client_that_was_told_leaves_nothing_to_repeat(proxy, inbox):
    known = first_visit(proxy, "ENVELOPE")
    assert synchronize(proxy, "CHANGEDSINCE", known) == ([], known)


def test_a_client_that_has_come_back_hears_of_them_as_they_appear(proxy, inbox):
    known = first_visit(proxy)
    client = proxy.connect("INBOX")
    changes = f"FETCH 1:* (FLAGS) (CHANGEDSINCE {known[1]})"
    assert announced(client.ok(changes)) == []
    render(proxy)
    assert announced(client.ok("NOOP")) == [1, 3]
    assert announced(client.ok(changes)) == []


def test_a_client_that_was_away_for_many_rounds_misses_none(dovecot, user, proxy, direct, secret):
    dovecot.load(user, [secret] * 12)
    direct.select()
    known = first_visit(proxy)
    for number in range(1, 13):
        render(proxy, number)
        direct.ok("STORE 12", "+FLAGS" if number % 2 else "-FLAGS", "(\\Flagged)")
        synchronize(proxy, "CHANGEDSINCE", known)
    assert set(synchronize(proxy, "QRESYNC", known)[0]) == set(range(1, 13))
