"""APPEND: views go back as their originals, and what is confidential is encrypted to the user."""

import random
import re
import signal

import pytest

from harness.imap import Literal
from harness.mail import ALICE, BOB, CAROL, field, plain, split, status
from harness.outgoing import is_encrypted, leaves, letter, open_payload, readers, reveals
from harness.system import wait_until

SECRET = b"Zanzibar7Quince"


def stored(direct, mailbox="INBOX"):
    if direct.select(mailbox).one("EXISTS").number == 0:
        return []
    return [items["BODY[]"] for items in direct.fetch("1:*", "BODY.PEEK[]").values()]


@pytest.fixture
def folders(direct):
    for name in ("Archive", "Drafts", "Sent"):
        direct.command("CREATE", name)


@pytest.fixture
def secret_view(dovecot, user, proxy, mail, tap):
    dovecot.load(user, [mail.protect(plain(SECRET, SECRET))])
    return proxy.connect("INBOX").message(1)


def test_other_mail_is_stored_byte_for_byte(proxy, direct, mail, folders):
    messages = [plain(body="From me \nGrüße"), letter(to=CAROL), mail.protect(plain()),
                mail.protect(plain(), "smime"), mail.protect(letter(), signer=BOB, to=()),
                b"Received: by mx.example.org\r\n" + letter(), b"no header at all\r\n"]
    client = proxy.connect()
    for message in messages:
        client.append(message, "Archive", r"\Seen work", "02-Mar-2026 10:00:00 +0000")
    assert stored(direct, "Archive") == messages
    items = direct.fetch(1, "(FLAGS INTERNALDATE)")[1]
    assert {r"\Seen", "work"} <= set(items["FLAGS"])
    assert items["INTERNALDATE"] == b"02-Mar-2026 10:00:00 +0000"


def test_a_view_is_stored_as_its_original(dovecot, user, proxy, direct, mail, folders):
    originals = [mail.protect(plain(), scheme, to=to)
                 for scheme in ("openpgp", "smime") for to in ((), (BOB,), (CAROL,))]
    dovecot.load(user, originals)
    client = proxy.connect("INBOX")
    for number, original in enumerate(originals, 1):
        view = client.message(number)
        assert view != original
        client.append(view, "Archive")
        client.append(b"Status: RO\n" + view.replace(b"\r\n", b"\n"), "Archive")
    assert stored(direct, "Archive") == [original for original in originals for _ in range(2)]


def test_an_answer_that_arrived_in_the_clear_is_moved_as_it_is(proxy, direct, secret_view):
    trace = b"Received: by mx.example.org\r\n"
    fields = {"subject": b"Re: " + SECRET, "references": field(secret_view, "Message-ID")}
    theirs = trace + plain(sender=CAROL, **fields)
    unmarked = b"".join(split(secret_view)[0][1:]) + b"\r\n" + SECRET
    client = proxy.connect()
    for message in (theirs, trace + letter(**fields), plain(**fields), trace + unmarked):
        client.append(message)
    _, first, *others = stored(direct)
    assert first == theirs and list(map(is_encrypted, others)) == [True] * 3


def test_mbsync_finds_an_original_by_its_tuid(proxy, direct, secret_view):
    client = proxy.connect("INBOX")
    uid = client.append(secret_view.replace(b"\r\n\r\n", b"\r\nX-TUID: abcdefghijkl\r\n\r\n", 1))
    original, copy = stored(direct)
    assert copy.replace(b"X-TUID: abcdefghijkl\r\n", b"") == original
    client.ok("NOOP")
    assert client.search("HEADER X-TUID abcdefghijkl", uid=True) == [uid]
    assert status(client.message(uid, uid=True)) == "signed-and-encrypted"


@pytest.mark.parametrize("damage", [
    lambda view: view,
    lambda view: re.sub(rb"Paperknife-Status:.*?\r\n(?=\S)", b"", view, flags=re.S),
    lambda view: re.sub(rb"Message-ID: .*\r\n", b"", view)])
def test_a_view_without_its_original_is_encrypted(proxy, direct, mail, tap, secret_view, damage):
    proxy.stop()
    for path in proxy.state_dir.glob("cache*"):
        path.unlink()
    proxy.connect().append(damage(secret_view))
    copy = stored(direct)[1]
    assert readers(mail, copy) == {BOB} and not reveals(bytes(tap.sent), SECRET)
    assert leaves(open_payload(mail, copy, signed=False)) == leaves(secret_view)


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
def test_a_draft_reads_back_whole(proxy, direct, mail, tap, folders, scheme):
    proxy.users[proxy.user]["send_format"] = scheme
    draft = letter(SECRET, b"<p>%s \n" % SECRET, to=CAROL, bcc="dave@example.org",
                   content_type="text/html; charset=utf-8", x_identity_key="id1Quartz",
                   x_tuid="abcdefghijkl")
    client = proxy.connect("Drafts")
    uid = client.append(draft, "Drafts")
    for hidden in (SECRET, b"dave@example.org", b"id1Quartz"):
        assert not reveals(bytes(tap.sent), hidden)
    assert leaves(open_payload(mail, stored(direct, "Drafts")[0], BOB, False)) == leaves(draft)
    client.ok("NOOP")
    view = client.message(uid, uid=True)
    assert status(view) == "encrypted-only" and split(view)[1] == split(draft)[1]
    assert sorted(split(view)[0][1:]) == sorted(split(draft)[0])
    assert client.search("HEADER X-TUID abcdefghijkl", uid=True) == [uid]
    # Having been a draft does not make it confidential.
    assert not is_encrypted(proxy.compose(view))


def test_drafts_stay_plain_when_turned_off_unless_confidential(proxy, direct, secret_view):
    proxy.users[proxy.user]["encrypt_drafts"] = "no"
    proxy.restart()
    client = proxy.connect()
    client.append(harmless := letter(), flags=r"\Draft")
    client.append(letter("Notes", in_reply_to=field(secret_view, "Message-ID")), flags=r"\Draft")
    assert stored(direct)[1] == harmless and is_encrypted(stored(direct)[2])


def test_a_confidential_draft_stays_confidential(proxy, secret_view):
    client = proxy.connect("INBOX")
    client.append(letter(b"Fwd: " + SECRET, SECRET, to=CAROL), flags=r"\Draft")
    client.ok("NOOP")
    resumed = client.message(2).replace(b"Fwd: " + SECRET, b"Something else")
    assert proxy.run("compose", proxy.file(resumed), check=False).returncode == 1


def test_sent_copy_saved_before_sending(proxy, direct, mail, engine):
    proxy.connect().append(letter(bcc=ALICE))
    (copy,) = stored(direct)
    assert readers(mail, copy) == {BOB} and field(copy, "Bcc") is None
    assert field(open_payload(mail, copy, signed=False), "Bcc") == ALICE.encode()


def test_multiappend_with_every_kind_of_literal(proxy, direct, tap, secret_view):
    ordinary = plain()
    result = proxy.connect().ok(
        "APPEND INBOX", Literal(ordinary), r"(\Seen)", Literal(secret_view, wait=True),
        r'(\Draft) "02-Mar-2026 10:00:00 +0000"', Literal(letter(body=SECRET), binary=True))
    original, *added = stored(direct)
    assert result.code.split()[2] == "2:4"
    assert added[:2] == [ordinary, original] and is_encrypted(added[2])
    assert not reveals(bytes(tap.sent), SECRET)


def test_what_cannot_be_protected_is_refused_whole(paperknife, user, direct, mail, tap):
    paperknife.add_user(user)
    client = paperknife.connect()
    view = b"Paperknife-Status: encrypted-only; format=openpgp\r\n" + plain(body=SECRET)
    result = client.command("APPEND INBOX", Literal(plain()), Literal(view))
    assert (result.status, result.code) == ("NO", "CANNOT") and "key of your own" in result.text
    assert stored(direct) == [] and not reveals(bytes(tap.sent), SECRET)
    client.append(draft := letter(), flags=r"\Draft")
    assert stored(direct) == [draft]


def test_errors_store_nothing(proxy, direct, tap):
    client = proxy.connect()
    assert client.command("APPEND Missing", Literal(plain())).code == "TRYCREATE"
    assert client.command("APPEND INBOX", Literal(plain()), Literal(b"")).status == "NO"
    for arguments in (["APPEND"], ["APPEND INBOX"], ["APPEND INBOX (\\Seen", Literal(SECRET)],
                      ["APPEND INBOX", '"%s"' % SECRET.decode()],
                      ["APPEND INBOX CATENATE (TEXT", Literal(SECRET), ")"]):
        assert client.command(*arguments).status in ("BAD", "NO")
    assert stored(direct) == [] and SECRET not in tap.sent
    assert not {"CATENATE", "REPLACE"} & client.capabilities()


def test_sigkill_during_append(proxy, direct, mail, tap, secret_view):
    """At whatever moment: no cleartext, no partial message, and an OK means stored."""
    chance = random.Random(6)
    body = (SECRET + b"\n") * 4000
    acknowledged = 0
    for progress in [None, 0, 1, *(chance.randrange(80000) for _ in range(3)), None]:
        client = proxy.connect()
        start = len(tap.sent)
        draft = letter(b"Re: " + SECRET, body)
        if progress is None:
            client.append(draft, flags=r"\Draft")
            acknowledged += 1
        else:
            client.send("APPEND INBOX", Literal(draft))
            wait_until(lambda: len(tap.sent) - start >= progress, "the upload to get that far")
        proxy.stop(signal.SIGKILL)
    copies = stored(direct)[1:]
    assert len(copies) >= acknowledged
    for copy in copies:
        assert leaves(open_payload(mail, copy, signed=False)) == leaves(draft)
    assert not reveals(bytes(tap.sent) + proxy.state_bytes() + proxy.log.encode(), SECRET, 1)
