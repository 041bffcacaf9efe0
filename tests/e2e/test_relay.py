"""Ordinary mail and ordinary commands pass through the proxy as if it were not there."""

import os
import socket

import pytest

from harness.dovecot import PASSWORD, Dovecot
from harness.imap import Literal
from harness.mail import base64_lines, multipart, part, plain, status, with_body
from harness.paperknife import Paperknife

ITEMS = ("(UID FLAGS INTERNALDATE RFC822.SIZE ENVELOPE BODYSTRUCTURE BODY.PEEK[] "
         "BODY.PEEK[HEADER.FIELDS (subject from)] BODY.PEEK[1]<3.40>)")


def ordinary_mail():
    attachment = part("application/octet-stream", base64_lines(os.urandom(700_000)),
                      "Content-Transfer-Encoding: base64")
    return [
        plain(),
        plain(subject="Smörgåsbord {5}", body=b"8-bit \xff\xfe and a line like {3}\r\n"),
        plain(body="Paperknife-Status: signed-only\n\nin a body is only text\n"),
        with_body(plain(),
                  multipart("multipart/mixed", part("text/plain", "See this"), attachment)),
        b"Subject: no body\r\n",
    ]


def raw(result):
    return [response.raw for response in result.untagged]


def test_ordinary_mail_is_byte_identical_and_never_downloaded_by_the_proxy(
        dovecot, user, direct, proxy, tap):
    dovecot.load(user, ordinary_mail())
    direct.ok("EXAMINE INBOX")
    client = proxy.connect()
    client.ok("EXAMINE INBOX")
    assert raw(client.ok("FETCH 1:* RFC822.SIZE")) == raw(direct.ok("FETCH 1:* RFC822.SIZE"))
    assert b"BODY.PEEK[]" not in tap.sent
    for command in (f"FETCH 1:* {ITEMS}", f"UID FETCH 2,4:9 {ITEMS}", "FETCH * FULL"):
        assert raw(client.ok(command)) == raw(direct.ok(command))


def test_pipelined_commands_are_answered_under_their_own_tags(dovecot, user, proxy, mail):
    messages = [plain(subject=f"Number {n}") for n in range(300)]
    messages[100] = mail.protect(messages[100])
    dovecot.load(user, messages)
    results = proxy.connect().pipeline(
        "SELECT INBOX", *(f"UID FETCH {n + 1} (BODY.PEEK[])" for n in range(300)), "BOGUS", "NOOP")
    assert [result.status for result in results] == ["OK"] * 301 + ["BAD", "OK"]
    bodies = [fetch.items["BODY[]"] for result in results for fetch in result.all("FETCH")]
    assert status(bodies[100]) == "signed-and-encrypted"
    assert bodies[:100] + bodies[101:] == messages[:100] + messages[101:]


def test_commands_work_when_they_arrive_a_byte_at_a_time(dovecot, user, proxy):
    dovecot.load(user, [plain(subject="Slowly")])
    client = proxy.client()
    for byte in (b"a LOGIN {%d+}\r\n%s %s\r\nb SELECT {5+}\r\nINBOX\r\nc FETCH 1 ENVELOPE\n"
                 % (len(user), user.encode(), PASSWORD.encode())):
        client.write(bytes([byte]))
    assert client.result("c").one("FETCH").items["ENVELOPE"][1] == b"Slowly"


def test_a_client_that_has_finished_sending_still_gets_its_answers(dovecot, user, proxy, mail):
    dovecot.load(user, [mail.protect(plain(subject="Last"))])
    client = proxy.connect()
    client.write(b"a SELECT INBOX\r\nb FETCH 1 ENVELOPE\r\n")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.result("b").one("FETCH").items["ENVELOPE"][1] == b"Last"
    with pytest.raises(EOFError):
        client.read()


@pytest.mark.parametrize("literals", ["", "LITERAL-", "LITERAL+"])
def test_literals_reach_a_server_of_any_kind(tmp_path, literals):
    with Dovecot(f"imap_capability = IMAP4rev1 UIDPLUS {literals}") as server, \
            Paperknife(tmp_path, server.port) as proxy:
        proxy.add_user(server.new_user())
        client = proxy.connect()
        for wait in (False, True):
            name, message = f"Box {wait}".encode(), plain(body="line\n" * 100_000)
            client.ok("CREATE", Literal(name, wait))
            assert client.command("APPEND Missing", Literal(message, wait)).code == "TRYCREATE"
            client.ok("APPEND", Literal(name, wait), Literal(message, wait))
            client.ok("SELECT", Literal(name, wait))
            assert client.message(1) == message


def test_idle_relays_news_and_new_mail_is_rendered(dovecot, user, direct, proxy, mail):
    client = proxy.connect("INBOX")
    tag = client.send("IDLE")
    assert client.continuation(tag)
    direct.append(mail.protect(plain(subject="While idle")))
    while client.read().kind != "EXISTS":
        pass
    client.write(b"DONE\r\n")
    assert client.result(tag).status == "OK"
    assert client.fetch(1, "ENVELOPE")[1]["ENVELOPE"][1] == b"While idle"


def test_numbers_follow_expunges_by_other_clients(dovecot, user, direct, proxy, mail):
    messages = [plain(subject=f"Number {n}") for n in range(1, 7)]
    dovecot.load(user, [mail.protect(m) if n % 2 else m for n, m in enumerate(messages)])
    client = proxy.connect("INBOX")
    client.fetch("1:3", "ENVELOPE")
    direct.select()
    direct.ok("STORE 1,4 +FLAGS (\\Deleted)")
    direct.ok("EXPUNGE")

    # RFC 9051 7.5.1: no EXPUNGE during a FETCH, so the old numbers hold.
    during = client.command("FETCH 1:6 ENVELOPE")
    assert not during.all("EXPUNGE") and (during.status, during.code) == ("OK", "EXPUNGEISSUED")
    subjects = {fetch.number: fetch.items["ENVELOPE"][1] for fetch in during.all("FETCH")
                if "ENVELOPE" in fetch.items}
    assert [subjects[n] for n in (2, 3, 5, 6)] == [b"Number %d" % n for n in (2, 3, 5, 6)]

    assert len(client.ok("NOOP").all("EXPUNGE")) == 2
    assert [items["ENVELOPE"][1] for items in client.fetch("1:*", "ENVELOPE").values()] == [
        b"Number %d" % n for n in (2, 3, 5, 6)]


def test_sets_mean_what_they_mean_to_the_server(dovecot, user, direct, proxy, mail):
    dovecot.load(user, [mail.protect(plain()), plain(), mail.protect(plain())])
    direct.select()
    client = proxy.connect("INBOX")
    for command in ("UID FETCH 1:4294967295", "UID FETCH 99:*", "UID FETCH 99", "FETCH 3,1,2:1",
                    "FETCH *:2", "FETCH 4", "FETCH 1:4294967295", "FETCH 0", "FETCH 1:x"):
        ours, theirs = (side.command(command, "RFC822.SIZE") for side in (client, direct))
        assert ours.status == theirs.status, command
        assert [f.number for f in ours.all("FETCH")] == [f.number for f in theirs.all("FETCH")]


def test_what_would_show_the_stored_form_is_hidden_and_refused(dovecot, user, direct, proxy, tap):
    dovecot.load(user, [plain()])
    hidden = {"CATENATE", "NOTIFY", "SNIPPET=FUZZY", "STATUS=SIZE", "CONTEXT=SEARCH", "THREAD=REFS",
              "URL-PARTIAL"}
    assert hidden <= direct.capabilities()
    client = proxy.client()
    offered = set(client.ok("LOGIN", user, PASSWORD).code.split()[1:])
    assert offered == client.capabilities() <= direct.capabilities() - hidden
    assert {"IDLE", "MOVE", "QRESYNC", "BINARY", "PREVIEW", "SORT", "ESEARCH"} <= offered
    client.select()
    tap.clear()
    for command in ("COMPRESS DEFLATE", "NOTIFY NONE", "FETCH 1 SNIPPET", "STATUS INBOX (SIZE)",
                    'LIST "" * RETURN (STATUS (SIZE))', "UID REPLACE 1 INBOX x", "URLFETCH x",
                    "UID FETCH 1 BODY[] (PARTIAL 1:1)", "UNAUTHENTICATE", "UID NOOP"):
        assert client.command(command).status == "BAD", command
    assert client.ok("ENABLE UIDONLY").one("ENABLED").values == []
    assert not tap.sent


def test_nothing_but_logging_in_works_before_login(dovecot, user, proxy, tap):
    client = proxy.client()
    for command in ("SELECT INBOX", "FETCH 1 BODY[]", 'LIST "" *', "IDLE"):
        assert client.command(command).status == "BAD"
    assert client.ok("ID NIL").one("ID")
    assert client.ok("LOGOUT").one("BYE")
    assert tap.connections == 0


def test_a_failed_select_leaves_no_mailbox_selected(dovecot, user, proxy, mail):
    dovecot.load(user, [mail.protect(plain())])
    client = proxy.connect("INBOX")
    assert client.command("SELECT Missing").status == "NO"
    assert client.command("FETCH 1 ENVELOPE").status == "BAD"
