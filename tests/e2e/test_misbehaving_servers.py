"""What real servers get wrong, and what a hostile one could try. Dovecot's answers are edited."""

import re

import pytest

from harness.dovecot import PASSWORD
from harness.mail import plain, status
from harness.meddler import Hangup

ALL = "(UID FLAGS RFC822.SIZE ENVELOPE BODY.PEEK[])"
SUBJECTS = [b"One", b"Two", b"Three", b"Four"]


@pytest.fixture
def inbox(dovecot, user, mail):
    stored = [plain(subject=subject) for subject in SUBJECTS]
    stored[0], stored[2] = mail.protect(stored[0]), mail.protect(stored[2], "smime")
    dovecot.load(user, stored)
    return stored


def is_download(response, number):
    return response.startswith(b"* %d FETCH (UID %d BODY[] " % (number, number))


def assert_reads_well(client):
    fetched = client.fetch("1:*", ALL)
    assert [items["ENVELOPE"][1] for items in fetched.values()] == SUBJECTS
    for number in (1, 3):
        assert status(fetched[number]["BODY[]"]) == "signed-and-encrypted"
        assert fetched[number]["RFC822.SIZE"] == len(fetched[number]["BODY[]"])


def edit(pattern, replacement):
    return lambda unit: re.sub(pattern, replacement, unit, flags=re.S)


@pytest.mark.parametrize("response", [
    pytest.param(edit(rb"RFC822.SIZE \d+", b"RFC822.SIZE 19189"), id="estimated sizes"),
    pytest.param(edit(rb"RFC822.SIZE \d+", b"RFC822.SIZE 0"), id="no sizes"),
    pytest.param(edit(rb'BODYSTRUCTURE \(\(?"', b'BODYSTRUCTURE (7 ("'), id="unbalanced structure"),
    pytest.param(edit(rb"BODYSTRUCTURE .*? BODY\[H", b"BODYSTRUCTURE NIL BODY[H"),
                 id="no structure"),
    pytest.param(edit(rb"\A(\* \d+ FETCH \()(UID \d+) (.*)\)\r\n\Z", rb"\1\3 \2)\r\n"),
                 id="UID last"),
    pytest.param(edit(rb"\A(\* \d+ FETCH \(UID \d+) (RFC822.SIZE \d+ BODYS)", rb"\1)\r\n\1 \2"),
                 id="split answers"),
    pytest.param(edit(rb"\A\* (\d+) FETCH",
                      rb"* \1 FETCH (FLAGS (\\Seen))\r\n* OK hi {3}\r\n\g<0>"),
                 id="unsolicited responses"),
    pytest.param(edit(rb" (ESEARCH|LITERAL\+|SASL-IR|AUTH=\S+)(?= )", b""), id="few capabilities"),
    pytest.param(edit(rb"\[CAPABILITY [^]]*\] ", b""), id="no capability codes"),
    pytest.param(edit(rb"\A\* ESEARCH .*", b""), id="no search result"),
])
def test_sloppy_answers(inbox, proxy, meddler, response):
    meddler.response = response
    assert_reads_well(proxy.connect("INBOX"))


def test_partial_ranges_that_the_server_ignores(inbox, proxy, meddler):
    meddler.command = edit(rb"<\d+\.\d+>", b"")
    client = proxy.connect("INBOX")
    assert_reads_well(client)
    assert client.fetch(1, "BODY.PEEK[]<5.20>")[1]["BODY[]<5>"] == client.message(1)[5:25]


def test_protected_mail_is_only_ever_asked_for_whole_and_once(inbox, proxy, meddler):
    """Gmail's parts differ from its messages, and it caps traffic. iCloud omits RFC822."""
    client = proxy.connect("INBOX")
    for items in ("RFC822", "BODY.PEEK[1.MIME]", "(BODY.PEEK[1] BODY.PEEK[HEADER])", "RFC822"):
        assert len(client.fetch("1,3", items)) == 2
    assert not re.search(rb"RFC822[ )\r]|MIME", meddler.sent)
    assert meddler.received.count(b"BODY[] {") == 2 and meddler.connections == 1


@pytest.mark.parametrize("answer", [b"", b"* 1 FETCH (UID 1 BODY[] NIL)\r\n",
                                    b'* 1 FETCH (UID 1 BODY[] "")\r\n'])
def test_a_missing_body_fails_alone_and_is_not_remembered(inbox, proxy, meddler, answer):
    meddler.response = lambda unit: answer if is_download(unit, 1) else unit
    client = proxy.connect("INBOX")
    result = client.command("FETCH 1:*", ALL)
    assert (result.status, result.code) == ("NO", "UNAVAILABLE") and "UID 1" in result.text
    assert [fetch.number for fetch in result.all("FETCH")] == [2, 3, 4]
    meddler.response = None
    assert_reads_well(client)


def test_one_unavailable_message_does_not_sink_its_batch(inbox, proxy, meddler):
    # Any download that includes the first message fails as a whole.
    meddler.command = edit(rb"UID FETCH 1\b\S* \(UID BODY.PEEK\[\]\)", b"NOOP")
    meddler.response = edit(rb"OK NOOP completed", b"NO [UNAVAILABLE] Try later")
    result = proxy.connect("INBOX").command("UID FETCH 1:* ENVELOPE")
    assert (result.status, result.code) == ("NO", "UNAVAILABLE") and "Try later" in result.text
    assert [fetch.items["ENVELOPE"][1] for fetch in result.all("FETCH")] == SUBJECTS[1:]


def test_mail_that_exchange_rewrapped_is_found_and_opened(dovecot, user, proxy, mail):
    stored = mail.protect(plain(subject="Repaired"))
    boundary = re.search(rb'boundary="(\w+)"', stored)[1]
    stored = re.sub(rb'multipart/encrypted; protocol="[^"]*"', b"multipart/mixed", stored)
    dovecot.load(user, [stored.replace(b"--" + boundary, b"--%s\r\nContent-Type: text/plain\r\n\r\n"
                                       b"\r\n--%s" % (boundary, boundary), 1)])
    assert proxy.connect("INBOX").fetch(1, "ENVELOPE")[1]["ENVELOPE"][1] == b"Repaired"


def test_an_expunge_amid_the_downloads_renumbers_the_answers(inbox, proxy, meddler):
    expunged = []

    def renumber(unit):
        if expunged and unit.startswith(b"* 2 FETCH"):
            return b""
        if is_download(unit, 3):
            expunged.append(True)
            unit = b"* 2 EXPUNGE\r\n" + unit
        return re.sub(rb"(?m)^\* ([34]) FETCH", lambda m: b"* %d FETCH" % (int(m[1]) - 1),
                      unit) if expunged else unit

    meddler.response = renumber
    uids, seen = [1, 2, 3, 4], {}
    for response in proxy.connect("INBOX").ok("UID FETCH 1:* (FLAGS ENVELOPE)").untagged:
        if response.kind == "EXPUNGE":
            del uids[response.number - 1]
        else:
            assert response.items["UID"] == uids[response.number - 1]
            seen[response.items["UID"]] = response.items["ENVELOPE"][1]
    assert uids == [1, 3, 4] and all(seen[uid] == SUBJECTS[uid - 1] for uid in uids)


def test_gmail_items_and_imap4rev2_pass_and_uidonly_does_not(inbox, proxy, meddler):
    """Dovecot 2.3 has none of them, so the meddler plays them."""
    def answer(unit):
        unit = re.sub(rb"IMAP4rev1 ", b"IMAP4rev1 IMAP4rev2 UTF8=ACCEPT UIDONLY X-GM-EXT-1 ", unit)
        unit = re.sub(rb"\Ap\d+ OK NOOP", rb"* ENABLED IMAP4rev2\r\n\g<0>", unit)
        return re.sub(rb'INTERNALDATE "[^"]*"', rb'X-GM-LABELS ("\\\\Inbox" {1}\r\nx)', unit)

    meddler.response = answer
    meddler.command = lambda unit: re.sub(rb"ENABLE .*\r", b"NOOP\r", unit).replace(
        b"X-GM-LABELS", b"INTERNALDATE")
    client = proxy.connect()
    assert {"IMAP4rev2", "UTF8=ACCEPT", "X-GM-EXT-1",
            "UIDONLY"} - client.capabilities() == {"UIDONLY"}
    assert client.ok("ENABLE UIDONLY IMAP4rev2").one("ENABLED").values == ["IMAP4rev2"]
    assert b"ENABLE IMAP4rev2\r\n" in meddler.sent
    client.select()
    fetched = client.fetch("1:*", "(X-GM-LABELS ENVELOPE)")
    assert [(items["X-GM-LABELS"], items["ENVELOPE"][1]) for items in fetched.values()] == [
        ([b"\\Inbox", b"x"], subject) for subject in SUBJECTS]
    assert client.ok("SEARCH SUBJECT three").one("ESEARCH").values[1:] == ["ALL", 3]
    assert client.ok("STATUS INBOX (SIZE)").one("STATUS")


@pytest.mark.parametrize("stall", [False, True], ids=["drops", "stalls"])
@pytest.mark.parametrize("number", [1, 2], ids=["download", "relayed"])
def test_a_server_that_fails_inside_a_literal(inbox, proxy, meddler, number, stall):
    def cut(unit):
        if unit.startswith(b"* %d FETCH" % number) and b"BODY[] {" in unit:
            raise Hangup(unit[:-40], stall)
        return unit

    proxy.settings["upstream_timeout"] = 2 if stall else None
    meddler.response = cut
    with pytest.raises(EOFError):
        proxy.connect("INBOX").command(f"FETCH {number} BODY.PEEK[]")
    meddler.response = None
    assert_reads_well(proxy.connect("INBOX"))


def test_a_preauth_greeting_is_refused(inbox, user, proxy, meddler):
    meddler.response = edit(rb"\A\* OK (\[CAPABILITY)", rb"* PREAUTH \1")
    client = proxy.client()
    result = client.command("LOGIN", user, PASSWORD)
    assert result.status == "NO" and "PREAUTH" in result.text
    assert client.command("SELECT INBOX").status == "BAD"
    assert not meddler.sent


def test_a_status_field_slipped_in_after_the_probe_is_disarmed(inbox, proxy, meddler):
    client = proxy.connect("INBOX")
    assert_reads_well(client)
    meddler.response = edit(rb"MIME-Version: 1.0", b"Paperknife-Status")
    for items in client.fetch(2, "(BODY.PEEK[] RFC822.HEADER)").values():
        assert all(b"\nPaperknife_Status" in data for data in items.values())


def test_content_that_the_server_volunteers_for_rendered_mail_is_dropped(inbox, proxy, meddler):
    client = proxy.connect("INBOX")
    assert_reads_well(client)
    meddler.response = edit(rb"\Ap\d+ OK NOOP", rb"* 1 FETCH (FLAGS () BODY[] {6}\r\nForged)\r\n"
                            rb"* 1 UIDFETCH (BODY[] {6}\r\nForged)\r\n\g<0>")
    assert [response.raw for response in client.ok("NOOP").untagged] == [
        b"* 1 FETCH (FLAGS ($PaperknifeSigned $PaperknifeEncrypted))\r\n"]


@pytest.mark.parametrize("lie", [
    b"* 2 FETCH (UID 1 BODY[] {6}\r\nForged)", b"* OK [UIDVALIDITY 7] Another mailbox",
    b"* 4000000000 EXISTS", b"x1 OK Never asked", b"+ Go on", b"HTTP/1.1 200 OK",
    pytest.param(b"* LIST () NIL " + b"x" * 40_000_000, id="endless line")])
def test_a_server_that_breaks_the_protocol_ends_the_session(inbox, proxy, meddler, lie):
    client = proxy.connect("INBOX")
    assert_reads_well(client)
    meddler.response = lambda unit: lie + b"\r\n" + unit
    client.send("NOOP")
    assert client.read().kind == "BYE"
    meddler.response = None
    assert_reads_well(proxy.connect("INBOX"))
