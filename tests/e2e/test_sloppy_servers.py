"""Responses that break the grammar as real servers do. The session outlives each."""

import re

import pytest

from harness.imap import Literal
from harness.mail import plain, status
from harness.providers import Gmail, ICloud, Microsoft


def replace(pattern, replacement):
    return lambda response: re.sub(pattern, replacement, response, flags=re.S)


@pytest.fixture
def server(imitate, user, mail):
    imitation = imitate()
    imitation.deliver(user, [plain("One"), mail.protect(plain("Two")), plain("Three")])
    return imitation


def subjects(client, items="(ENVELOPE FLAGS)"):
    return [row["ENVELOPE"][1] for row in client.fetch("1:*", items).values()]


def test_brackets_in_keywords(imitate, proxy, user, mail):
    server = imitate(Gmail)
    server.deliver(user, [plain(), mail.protect(plain())])
    client = proxy.connect("INBOX")
    client.ok("STORE 1:2 +FLAGS ([Gmail]/Later Soon)")
    assert all({"[Gmail]/Later", "Soon"} <= set(row["FLAGS"])
               for row in client.fetch("1:2", "(FLAGS ENVELOPE)").values())
    (line,) = (response.raw for response in client.ok("SELECT INBOX").untagged
               if b"PERMANENTFLAGS" in response.raw)
    assert re.search(rb"\[Gmail\]/Later.*\\\*\)\] ", line), line
    server.intercept = lambda command: "OK Taken" if command.verb == "APPEND" else None
    client.ok("APPEND INBOX ([Gmail]/Later)", Literal(plain()))


@pytest.mark.parametrize("edit", [
    replace(rb"\A(\* \d+ FETCH \()", rb"\1BODY[2] MODSEQ "),
    replace(rb"\A(\* \d+ FETCH .*)\)\r\n\Z", rb"\1 INTERNALDATE BODY[2] )\r\n"),
    replace(rb"\A(\* \d+ FETCH \()", rb"\1RFC822.SIZE FLAGS ($PaperknifeSigned) X-GM-THRID "),
], ids=["first", "last", "before flags"])
def test_an_item_with_no_value(server, proxy, edit):
    server.edit = edit
    rows = proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]")
    assert [status(row["BODY[]"]) for row in rows.values()] == [
        "unprotected", "signed-and-encrypted", "unprotected"]
    assert rows[1].get("BODY[2]") is None and not rows[1].get("FLAGS")
    assert len(server.downloads) == 3


@pytest.mark.parametrize("subject", [b'A 5" disk', b'5" (or so', b'Say "', b'") :-)'])
def test_a_stray_quote(server, proxy, subject):
    server.edit = lambda response: response.replace(b'"One"', b'"%s"' % subject).replace(
        b'("charset" ', b'("name" "5" disk" "charset" ')
    assert subjects(proxy.connect("INBOX")) == [subject, b"Two", b"Three"]
    assert len(server.downloads) == 1


def test_a_code_without_ok(server, proxy):
    server.edit = replace(rb"\A(\S+) OK (\[(UIDVALIDITY|READ-WRITE|COPYUID))", rb"\1 \2")
    client = proxy.connect()
    assert client.ok("SELECT INBOX").code_value("UIDVALIDITY")
    assert client.ok("COPY 1 INBOX").code_value("COPYUID")
    server.intercept = lambda command: "[TRYCREATE] No such" if command.verb == "COPY" else None
    assert client.command("COPY 1 Elsewhere").status == "NO"


def test_nil_for_the_text_does_not_pass_armor_as_ordinary(imitate, proxy, user, mail):
    server = imitate(edit=replace(rb"(BODY\[TEXT\]<0>) \{.*\)\r\n\Z", rb"\1 NIL)\r\n"))
    armor = mail.gpg.run("--armor", "--encrypt", "--recipient", "bob@example.org", stdin=b"Quince")
    server.deliver(user, [plain(body=armor)])
    assert b"Quince" in proxy.connect("INBOX").message(1)


def test_an_untagged_line_that_means_nothing_is_passed_over(server, proxy):
    server.edit = replace(rb"\A\* 1 FETCH", rb"* 12\r\n* (what)\r\n\g<0>")
    assert subjects(proxy.connect("INBOX")) == [b"One", b"Two", b"Three"]


@pytest.mark.parametrize("edit", [replace(rb"\A(\* 1 FETCH \()", rb'\1"junk" '),
                                  replace(rb"\A(\* 1 FETCH .*)\)\r\n\Z", rb'\1 "junk")\r\n')],
                         ids=["before a literal", "after it"])
def test_a_response_past_repair_fails_its_command_alone(server, proxy, edit):
    client = proxy.connect("INBOX")
    subjects(client)
    server.edit = edit
    result = client.command("FETCH 1:* BODY.PEEK[]")
    assert (result.status, result.code) == ("NO", "SERVERBUG")
    assert [fetch.number for fetch in result.all("FETCH")][-2:] == [2, 3]
    client.ok("NOOP")


def test_enable_is_confirmed_where_the_server_does_not(imitate, proxy):
    imitate(ICloud)
    assert proxy.connect().ok("ENABLE QRESYNC UTF8=ACCEPT").one("ENABLED").values == ["QRESYNC"]


def test_a_copyuid_with_no_uids_is_left_out(imitate, proxy, user):
    imitate(Microsoft, empty_copyuid=True).deliver(user, [plain()])
    assert proxy.connect("INBOX").ok("COPY 1 Drafts").code == ""
