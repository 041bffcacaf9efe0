"""Each imitation shows its provider's habits to a client, with no proxy between."""

import contextlib
import re

import pytest

from harness.dovecot import PASSWORD
from harness.imap import Client, Literal, expand, quote
from harness.mail import ALICE, BOB, field, multipart, part, plain, with_body
from harness.outgoing import leaves, letter
from harness.providers import IMITATIONS, Gmail, ICloud, Microsoft, Provider, Yahoo
from harness.providers.microsoft import BANNER
from harness.smtp import SmtpClient
from harness.system import wait_until


@pytest.fixture
def opened():
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def start(dovecot, user, opened):
    """Gives an imitation with messages 1 to `count`, and a client with INBOX selected."""
    def start(kind, count=3, **switches):
        server = opened(kind(dovecot))
        vars(server).update(switches)
        server.deliver(user, [plain(f"Number {n}") for n in range(1, count + 1)])
        client = opened(server.connect(user))
        client.ok("CREATE Work")
        client.select()
        return server, client
    return start


def numbers(client, mailbox):
    """Which message each UID of a mailbox holds."""
    client.select(mailbox)
    return {uid: int(items["ENVELOPE"][1].split()[1])
            for uid, items in client.fetch("1:*", "ENVELOPE", uid=True).items()}


def copyuid(result):
    _, old, new = result.code_value("COPYUID").split()
    return dict(zip(expand(old), expand(new), strict=True))


def token(user, secret=PASSWORD):
    return f"user={user}\1auth=Bearer {secret}\1\1".encode()


def submitter(server, user):
    client = SmtpClient(server.smtp_port)
    reply = (client.authenticate("XOAUTH2", token(user)) if isinstance(server, Microsoft)
             else client.try_login(user, PASSWORD))
    assert reply.startswith("235"), reply
    return client


each = pytest.mark.parametrize("kind", IMITATIONS.values(), ids=IMITATIONS)


@pytest.mark.parametrize("kind", [Provider, *IMITATIONS.values()])
def test_commands_and_downloads_are_recorded(kind, start, user):
    server, client = start(kind, 0)
    stored = server.deliver(user, [plain(), plain()])
    client.ok("NOOP")
    server.clear()
    client.fetch("1:2", "(BODY.PEEK[HEADER] BODY.PEEK[]<0.10>)")
    assert [client.message(2), client.message(2, uid=True)] == [stored[1]] * 2
    assert server.downloads_of(stored) == [0, 2] and server.bytes_sent > 2 * len(stored[1])
    assert [command.text for command in server.commands[1:]] == [
        b"FETCH 2 BODY.PEEK[]", b"UID FETCH 2 BODY.PEEK[]"]


@each
def test_idle_and_append_work(kind, start, user, opened):
    server, client = start(kind)
    tag = client.send("IDLE")
    assert client.continuation(tag)
    assert opened(server.connect(user)).append(message := plain()) == 4
    while (news := client.read()).kind != "EXISTS":
        pass
    client.write(b"DONE\r\n")
    assert client.result(tag).status == "OK" and client.message(news.number) == message


@pytest.mark.parametrize("kind,commands", [
    (Gmail, ["SORT (DATE) UTF-8 ALL", "SELECT INBOX (QRESYNC (1 1))", "FETCH $ FLAGS"]),
    (Microsoft, ["ENABLE CONDSTORE", "SEARCH RETURN (ALL) ALL", "FETCH 1 MODSEQ",
                 "SORT (DATE) UTF-8 ALL", "UID FETCH " + "1," * 5200 + "1 FLAGS"]),
    (ICloud, ["MOVE 1 Work", "THREAD REFERENCES UTF-8 ALL", "FETCH 1 BINARY.PEEK[1]"]),
    (Yahoo, ["FETCH 1 FLAGS (CHANGEDSINCE 1)", "UID FETCH " + "1," * 500 + "1 FLAGS"])])
def test_what_is_not_offered_is_refused(kind, commands, start):
    server, client = start(kind)
    assert {result.status for result in client.pipeline(*commands)} == {"BAD"}
    assert [command.text.decode() for _, command in server.offences] == commands


@pytest.mark.parametrize("kind,outcomes", [(Gmail, "OK BAD"), (Microsoft, "OK OK"),
                                           (ICloud, "BAD BAD"), (Yahoo, "OK OK")])
def test_literals_that_do_not_wait(kind, outcomes, start):
    _, client = start(kind)
    assert [client.command("APPEND INBOX", Literal(plain(body="x" * size))).status
            for size in (10, 5000)] == outcomes.split()


@pytest.mark.parametrize("kind,outcome", [(Gmail, "NO "), (Microsoft, "OK "), (ICloud, "OK "),
                                          (Yahoo, "NO UNAVAILABLE")])
def test_a_withheld_message(kind, outcome, start):
    _, client = start(kind, withheld={("INBOX", 2)})
    result = client.command("FETCH 1:* (UID BODY[])")
    assert f"{result.status} {result.code}" == outcome
    assert [row.number for row in result.all("FETCH") if "BODY[]" in row.items] == [1, 3]
    assert client.search("UNSEEN") == [2] and len(client.fetch("1:*", "ENVELOPE")) == 3


@pytest.mark.parametrize("kind,uses", [
    (Gmail, "All Drafts Important Junk Sent Trash"), (Microsoft, "Drafts Junk Sent Trash"),
    (ICloud, "Sent Trash"), (Yahoo, "Drafts Junk Sent Trash")])
def test_special_folders_are_listed(kind, uses, start):
    server, client = start(kind)
    found = {use[1:]: name for attributes, _, name in (
        response.values for response in client.ok('LIST "" *').all("LIST"))
        for use in attributes if use in server.folders}
    assert sorted(found) == uses.split()


@each
def test_submission(kind, start, user, deliveries, opened):
    server, client = start(kind, max_recipients=2, max_message=2000)
    smtp, message = opened(submitter(server, user)), letter(body=".dot\n")
    assert smtp.submit(message, BOB, ALICE).startswith("250")
    assert deliveries[0].message.endswith(message)
    copies = client.select(server.folders["\\Sent"]).one("EXISTS").number
    assert copies == (kind in (Gmail, Microsoft))
    assert smtp.submit(letter(body="line\n" * 500), BOB, ALICE).startswith("552")
    smtp.expect(250, f"MAIL FROM:<{BOB}>")
    assert [smtp.command(f"RCPT TO:<{n}@example.org>")[:3] for n in "abc"] == ["250", "250", "452"]
    smtp.expect(250, "RSET")

    server.own_addresses = {user}
    if smtp.submit(message, BOB, ALICE).startswith("250"):
        assert kind is Gmail and field(deliveries.pop().message, "From") == user.encode()
    server.sending_quota_spent = True
    assert smtp.command(f"MAIL FROM:<{BOB}>").strip() == server.over_sending_quota
    assert len(deliveries) == 1


def test_select_may_need_id(start):
    server, client = start(Provider)
    server.needs_id = True
    assert [result.status for result in client.pipeline(
        "SELECT INBOX", "ID NIL", "SELECT INBOX")] == ["NO", "OK", "OK"]


def test_gmail_logins(start, user, opened):
    server, first = start(Gmail)
    client = opened(Client(server.port))
    assert "MOVE" not in client.capabilities()
    assert client.authenticate("XOAUTH2", token(user, "stale")).code == "AUTHENTICATIONFAILED"
    for _ in range(14):
        opened(server.connect(user))
    refused = client.command("LOGIN", user, PASSWORD)
    assert (refused.code, "simultaneous" in refused.text) == ("ALERT", True)
    first.close()
    wait_until(lambda: server.connections(user) == 14, "the connection to end")
    server.needs_app_password = True
    assert "Application-specific" in client.command("LOGIN", user, PASSWORD).text
    assert opened(SmtpClient(server.smtp_port)).try_login(user, PASSWORD).startswith("534")
    assert "MOVE" in client.authenticate("XOAUTH2", token(user)).one("CAPABILITY").values


def test_gmail_throttles_and_locks_out(start, user, opened):
    server, client = start(Gmail, throttled=True)
    assert client.ok("NOOP").text.endswith(" [THROTTLED]")
    server.quota = server.bytes_sent + 100
    client.message(1)
    assert client.command("FETCH 2 BODY[]").code == "OVERQUOTA"
    assert opened(Client(server.port)).command("LOGIN", user, PASSWORD).code == "OVERQUOTA"


def test_gmail_labels_are_views_of_one_message(start):
    server, client = start(Gmail)
    ids = [items["X-GM-MSGID"] for items in client.fetch("1:*", "X-GM-MSGID").values()]
    assert len(set(ids)) == 3
    assert client.ok("COPY 2:3 Work").code.endswith(" 3,2 2,1")
    assert copyuid(client.ok("COPY 1:2 Work")) == {1: 3, 2: 1}
    assert numbers(client, "Work") == {1: 2, 2: 3, 3: 1}
    client.ok("STORE 1 +FLAGS (\\Flagged [Odd]Keyword)")
    client.fetch(2, "BODY[]")

    client.select(server.all_mail)
    rows = client.fetch("1:*", "(X-GM-MSGID X-GM-THRID X-GM-LABELS FLAGS)")
    assert [items["X-GM-MSGID"] for items in rows.values()] == ids
    assert sorted(rows[2]["X-GM-LABELS"]) == [b"Work", b"\\Inbox"]
    assert {"\\Flagged", "[Odd]Keyword"} <= set(rows[2]["FLAGS"]) and "\\Seen" in rows[3]["FLAGS"]
    client.ok("STORE 1 -X-GM-LABELS (Work)")
    client.ok("STORE 1 +X-GM-LABELS (New)")
    assert client.search("X-GM-LABELS Work") == [2, 3] and client.search("X-GM-LABELS New") == [1]
    assert client.search(f"X-GM-MSGID {ids[2]}") == client.search('X-GM-RAW "Number 3"') == [3]


def test_gmail_deletes_only_by_the_bin_or_a_setting(start):
    server, client = start(Gmail, 5)
    client.pipeline("COPY 1:5 Work", "STORE 1 +FLAGS (\\Deleted)", "EXPUNGE")
    assert len(client.ok("UID MOVE 2", quote(server.all_mail)).all("EXPUNGE")) == 1
    client.ok("UID MOVE 3", quote(server.folders["\\Trash"]))
    server.expunge_deletes = True
    client.pipeline("UID STORE 4 +FLAGS (\\Deleted)", "EXPUNGE")
    server.auto_expunge = True
    client.ok("UID STORE 5 +FLAGS (\\Deleted)")
    assert [list(numbers(client, name).values()) for name in (
        "INBOX", "Work", server.all_mail, server.folders["\\Trash"])] == [
        [], [1, 2, 5], [1, 2, 5], [3]]


def test_gmail_names_and_part_headers(start):
    _, client = start(Gmail)
    assert b'\\AllMail) "/" "[Gmail]/Alle Nachrichten"' in b"".join(
        response.raw for response in client.ok('XLIST "" *').all("XLIST"))
    assert len(client.ok('LIST (SPECIAL-USE) "" *').all("LIST")) == 6
    assert client.ok("ENABLE UTF8=ACCEPT QRESYNC").one("ENABLED").values == ["UTF8=ACCEPT"]
    drafts = "[Gmail]/Entwürfe"
    assert client.ok('LIST ""', quote(drafts)).one("LIST").values[2] == drafts.encode()
    client.append(with_body(plain(), multipart("multipart/mixed", part("text/plain;\n a=b", "x"))),
                  drafts)
    client.select(drafts)
    assert client.fetch(1, "BODY[1.MIME]")[1]["BODY[1.MIME]"] not in client.message(1)


def test_microsoft_logins(start, user, opened):
    server, _ = start(Microsoft)
    client = opened(Client(server.port))
    assert not client.greeting.code
    assert "Basic authentication" in client.command("LOGIN", user, PASSWORD).text
    server.takes_passwords = True
    assert client.authenticate("PLAIN", f"\0{user}\0{PASSWORD}".encode()).status == "NO"
    result = client.ok("LOGIN", user, PASSWORD)
    assert not result.code and not result.untagged
    server.max_sessions = 1
    assert "not connected" in client.command("SELECT INBOX").text
    server.smtp_disabled = True
    smtp = opened(SmtpClient(server.smtp_port))
    assert smtp.try_login(user, PASSWORD).startswith("504")
    assert smtp.authenticate("XOAUTH2", token(user)).startswith("535 5.7.139")


@pytest.mark.parametrize("status", ["BAD", "NO"])
def test_microsoft_throttles_and_hangs_up(start, status):
    server, client = start(Microsoft)
    server.throttled = status
    for _ in range(3):
        result = client.command("FETCH 1 FLAGS")
        assert result.status == status and "Backoff Time: 299961 milliseconds" in result.text
    assert client.read().kind == "BYE"
    with pytest.raises(EOFError):
        client.read()


def test_microsoft_estimates_and_omits(start):
    _, client = start(Microsoft, nil_parts={("INBOX", 2)}, empty_copyuid=True)
    rows = client.fetch("1:2", "(RFC822.SIZE BODY.PEEK[] BODY.PEEK[1])")
    assert rows[1]["RFC822.SIZE"] > 3 * len(rows[1]["BODY[]"])
    assert rows[1]["BODY[1]"] and rows[2]["BODY[1]"] is None and rows[2]["BODY[]"]
    assert re.fullmatch(r"COPYUID \d+  ", client.ok("COPY 1:2 Work").code)


def test_microsoft_rewrites_arriving_mail(start, user, mail):
    server, _ = start(Microsoft)
    (stored,) = server.deliver(user, [mail.protect(plain())])
    assert field(stored, "Content-Type").startswith(b"multipart/mixed")
    assert [kind for kind, _ in leaves(stored)] == [
        "text/plain", "application/pgp-encrypted", "application/octet-stream"]
    assert leaves(stored)[0][1] == ""
    server.banner = True
    (stored,) = server.deliver(user, [plain(body="Hello")])
    assert [text.strip() for _, text in leaves(stored)] == [BANNER.strip(), "Hello"]


def test_icloud_logins(start, user, opened):
    server, _ = start(ICloud)
    short = user.partition("@")[0]
    client = opened(Client(server.port))
    assert client.authenticate("PLAIN", f"\0{user}\0{PASSWORD}".encode()).status == "NO"
    with pytest.raises(EOFError):
        client.read()
    client = opened(Client(server.port))
    assert client.authenticate("PLAIN", f"\0{short}\0{PASSWORD}".encode()).status == "OK"
    assert len(numbers(client, "INBOX")) == 3
    server.short_name_only = True
    assert opened(Client(server.port)).command("LOGIN", user, PASSWORD).status == "NO"
    assert opened(SmtpClient(server.smtp_port)).try_login(short, PASSWORD).startswith("535")


def test_icloud_omits_and_misquotes(start):
    _, client = start(ICloud)
    assert client.fetch(1, "(UID RFC822)")[1].keys() == {"UID", "FLAGS"}
    assert not client.ok("ENABLE QRESYNC").all("ENABLED")
    assert not client.ok("SEARCH SUBJECT absent").untagged
    assert client.ok("SEARCH RETURN (MIN MAX COUNT) ALL").one("ESEARCH").values[1:] == ["COUNT", 3]
    client.append(plain(message_id='<"odd"@example.org>'))
    client.send("FETCH 4 ENVELOPE")
    assert client.read_raw().endswith(b' "<"odd"@example.org>"))\r\n')


@pytest.mark.parametrize("command", ["COPY", "UID MOVE"])
def test_yahoo_pairs_copyuid_wrongly(start, command):
    _, client = start(Yahoo)
    assert copyuid(client.ok(command, "1:3 Work")) == {1: 1, 2: 2, 3: 3}
    assert numbers(client, "Work") == {1: 2, 2: 3, 3: 1}
    assert len(numbers(client, "INBOX")) == (3 if command == "COPY" else 0)


def test_yahoo_keeps_to_its_message_limit(start):
    server, client = start(Yahoo, 5, message_limit=3)
    assert "MESSAGELIMIT=3" in client.capabilities()
    fetched, found, stored, copied, moved = client.pipeline(
        "FETCH 1:* UID", "UID SEARCH ALL", "STORE 1:5 +FLAGS (\\Seen)", "COPY 1:5 Work",
        "MOVE 1:5 Work")
    assert {result.code for result in (fetched, found, stored, copied, moved)} == {
        "MESSAGELIMIT 3 3"}
    assert [row.number for row in fetched.all("FETCH")] == found.one("SEARCH").values == [3, 4, 5]
    assert (copied.status, moved.status, len(server.offences)) == ("NO", "OK", 5)
    assert client.search("UNSEEN") == [1, 2] and len(numbers(client, "Work")) == 3


def test_yahoo_searches_a_narrowed_range_in_full(start):
    server, client = start(Yahoo, 5, message_limit=3)
    assert client.search("UID 1:3 SUBJECT Number") == client.search("UIDBEFORE 4") == [1, 2, 3]
    assert not server.offences


def test_yahoo_shows_only_the_newest_mail(start, user, opened):
    server, client = start(Yahoo, 5, window=3)
    assert numbers(client, "INBOX") == {3: 3, 4: 4, 5: 5}
    assert client.search("SUBJECT Number 2:*") == [2, 3] and not client.fetch("1:2", "UID", True)
    assert client.ok("STATUS INBOX (MESSAGES)").one("STATUS").items == {"MESSAGES": 3}
    assert client.ok("MOVE 2 Work").one("EXPUNGE").number == 2
    assert list(numbers(client, "INBOX")) == [2, 3, 5]

    client = opened(server.connect(user))
    client.ok("ENABLE UIDONLY")
    assert client.select().one("EXISTS").number == 4
    assert client.command("FETCH 1 FLAGS").code == "UIDREQUIRED"
    rows = client.ok("UID FETCH 1:* FLAGS (PARTIAL -1:-2)").all("UIDFETCH")
    assert [row.number for row in rows] == [3, 5]
    assert client.ok("UID MOVE 5 Work").one("VANISHED").values == [5]


def test_yahoo_omits_fields_and_has_object_ids(start):
    _, client = start(Yahoo, 0)
    client.append(plain(list_unsubscribe="<mailto:leave@example.org>"))
    fields = "HEADER.FIELDS (SUBJECT LIST-UNSUBSCRIBE)"
    row = client.fetch(1, f"(EMAILID BODY[HEADER] BODY[{fields}])")[1]
    assert b"leave@" in row["BODY[HEADER]"]
    assert row[f"BODY[{fields}]"] == b"Subject: Contract signed\r\n\r\n"
    client.ok("MOVE 1 Work")
    assert client.select("Work").code_value("MAILBOXID")
    assert client.fetch(1, "EMAILID")[1]["EMAILID"] == row["EMAILID"]
