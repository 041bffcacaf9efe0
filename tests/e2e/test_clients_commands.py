"""The commands by which well-known clients list and read, and the answers that would break them.

Each test starts on a mailbox that the proxy has never seen.
"""

import base64
import random
from dataclasses import replace

import pytest

from harness.mail import base64_lines, crlf, field, multipart, part, plain, split, with_body
from harness.outgoing import is_encrypted
from harness.pacing import rendered
from harness.samples import CONTRACT
from harness.system import wait_until

FIELDS = "From To Cc Bcc Subject Date Message-ID References In-Reply-To Content-Type Reply-To"
CHUNK = 65536


@pytest.fixture
def client(dovecot, user, proxy, samples):
    dovecot.load(user, [sample.stored for sample in samples])
    return proxy.connect()


def each_once(client, command, count):
    """Clients take one FETCH response to be all there is about a message."""
    responses = client.ok(command).all("FETCH")
    assert [response.number for response in responses] == list(range(1, count + 1))
    return [response.items for response in responses]


def listed_sizes(client, samples, command, fields=FIELDS):
    listing = each_once(client, command.format(fields), len(samples))
    for uid, (sample, items) in enumerate(zip(samples, listing), 1):
        assert items["UID"] == uid and "\\Seen" not in items["FLAGS"]
        header, = (value for label, value in items.items() if label.startswith("BODY["))
        assert field(header, "Subject").decode() == sample.subject
        assert header.endswith(b"\r\n\r\n")
    return [items["RFC822.SIZE"] for items in listing]


def test_thunderbird_gets_the_size_that_it_was_told(client, samples):
    client.select()
    each_once(client, "UID fetch 1:* (FLAGS)", len(samples))
    sizes = listed_sizes(client, samples,
                         "UID fetch 1:* (UID RFC822.SIZE FLAGS BODY.PEEK[HEADER.FIELDS ({})])")
    for uid, (sample, size) in enumerate(zip(samples, sizes), 1):
        preview = client.fetch(uid, "(UID BODY.PEEK[TEXT]<0.2048>)", uid=True)[uid]["BODY[TEXT]<0>"]
        assert sample.phrase.encode() in preview
        message = b""
        for origin in range(0, size, CHUNK):
            length = min(CHUNK, size - origin)
            items = client.fetch(uid, f"(UID RFC822.SIZE BODY[]<{origin}.{length}>)", uid=True)[uid]
            # It discards a download that is short, and never asks beyond the size.
            assert (items["RFC822.SIZE"], len(items[f"BODY[]<{origin}>"])) == (size, length)
            message += items[f"BODY[]<{origin}>"]
        assert message == client.message(uid)
        sample.check(message)
    assert client.search("UNSEEN") == []


def test_thunderbird_gets_the_items_of_gmail_beside_views(meddler, dovecot, user, proxy, samples):
    """Dovecot plays Gmail, with an item of its own in place of the three."""
    def gmail(response):
        return (response.replace(b" IDLE", b" IDLE X-GM-EXT-1")
                .replace(b"X-REAL-UID", b"X-GM-THRID 7 X-GM-LABELS (\\Inbox \"a) b\") X-GM-MSGID"))

    meddler.command = lambda line: line.replace(b"X-GM-MSGID X-GM-THRID X-GM-LABELS", b"X-REAL-UID")
    meddler.response = gmail
    dovecot.load(user, [sample.stored for sample in samples])
    client = proxy.connect()
    assert "X-GM-EXT-1" in client.capabilities()
    client.select()
    listing = each_once(client, "UID fetch 1:* (UID X-GM-MSGID X-GM-THRID X-GM-LABELS RFC822.SIZE "
                        "FLAGS BODY.PEEK[HEADER.FIELDS (SUBJECT)])", len(samples))
    for sample, items in zip(samples, listing):
        assert (items["X-GM-MSGID"], items["X-GM-THRID"], items["X-GM-LABELS"]) == (
            items["UID"], 7, ["\\Inbox", b"a) b"])
        assert items["BODY[HEADER.FIELDS (SUBJECT)]"] == crlf(f"Subject: {sample.subject}\n\n")


def test_apple_mail_finds_its_field_list_in_the_label(client, samples):
    fields = "date subject from to cc message-id x-priority x-uniform-type-identifier"
    command = "FETCH 1:5 (INTERNALDATE UID RFC822.SIZE FLAGS BODY.PEEK[HEADER.FIELDS ({})])"
    client.select()
    listed_sizes(client, samples, command, fields)
    for items in each_once(client, command.format(fields), len(samples)):
        assert f"BODY[HEADER.FIELDS ({fields})]".upper() in map(str.upper, items)


def test_apple_mail_assembles_a_message_from_parts(client, samples):
    contract = samples[CONTRACT - 1]
    client.select()
    items = client.fetch(CONTRACT, "(BODYSTRUCTURE BODY.PEEK[HEADER])", uid=True)[CONTRACT]
    text, attachment, subtype = items["BODYSTRUCTURE"][:3]
    assert subtype == b"mixed"
    assert field(items["BODY[HEADER]"], "Content-Type").startswith(b"multipart/mixed")
    items = client.fetch(CONTRACT, "(BODY.PEEK[2]<0.5877469> BODY.PEEK[1])", uid=True)[CONTRACT]
    assert (len(items["BODY[1]"]), len(items["BODY[2]<0>"])) == (text[6], attachment[6])
    assert items["BODY[1]"] == crlf(contract.phrase + "\n")
    assert base64.b64decode(items["BODY[2]<0>"]) == contract.attachment


def test_ios_mail_reads_past_the_end(client, samples):
    client.select()
    pieces = [client.fetch(CONTRACT, f"BODY.PEEK[2]<{origin}.393216>", uid=True)[CONTRACT]
              [f"BODY[2]<{origin}>"] for origin in range(0, 4 * 393216, 393216)]
    assert len(pieces[0]) == 393216 and pieces[2:] == [b"", b""]
    assert base64.b64decode(b"".join(pieces)) == samples[CONTRACT - 1].attachment


def test_outlook_reads_without_marking(client, samples):
    client.select()
    each_once(client, "UID FETCH 1:* (UID FLAGS)", len(samples))
    listing = each_once(client, "UID FETCH 1:* (UID FLAGS RFC822.SIZE BODY.PEEK[] INTERNALDATE)",
                        len(samples))
    for sample, items in zip(samples, listing):
        sample.check(items["BODY[]"])
        assert items["RFC822.SIZE"] == len(items["BODY[]"]) and items["INTERNALDATE"]
    # For ordinary mail this obsolete item is up to the server, and Dovecot lacks it.
    samples[CONTRACT - 1].check(client.fetch(CONTRACT, "RFC822.PEEK", uid=True)[CONTRACT]["RFC822"])
    assert client.search("SEEN") == []


def test_outlook_moves_by_append_and_expunge(client, direct, samples):
    client.ok("CREATE Archive")
    client.select()
    for uid in range(1, len(samples) + 1):
        client.append(client.message(uid, uid=True), "Archive", "\\Seen")
        client.ok(f"UID STORE {uid} +FLAGS.SILENT (\\Deleted \\Seen)")
        client.ok(f"UID EXPUNGE {uid}")
    assert direct.select().one("EXISTS").number == 0
    direct.select("Archive")
    client.select("Archive")
    for uid, sample in enumerate(samples, 1):
        assert direct.message(uid) == sample.stored
        sample.check(client.message(uid))


def test_k9_can_tell_a_whole_message_from_a_first_piece(client, samples):
    most = 32768
    client.select()
    sizes = listed_sizes(
        client, samples,
        "UID FETCH 1,2,3,4,5 (UID FLAGS INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER.FIELDS ({})])")
    listing = each_once(client, f"UID FETCH 1,2,3,4,5 (UID BODY.PEEK[]<0.{most}>)", len(samples))
    for sample, size, items in zip(samples, sizes, listing):
        assert len(items["BODY[]<0>"]) == min(size, most)
        assert client.message(items["UID"]).startswith(items["BODY[]<0>"])
        assert (size > most) == bool(sample.attachment)


def test_alpine_gets_an_envelope_that_agrees_with_the_header(client, samples):
    client.select()
    command = ("FETCH 1:5 (UID ENVELOPE BODY.PEEK[HEADER.FIELDS ({})] INTERNALDATE RFC822.SIZE "
               "FLAGS)")
    listed_sizes(client, samples, command)
    for uid, items in enumerate(each_once(client, command.format("Newsgroups"), len(samples)), 1):
        date, subject, *_, message_id = items["ENVELOPE"]
        assert [date, subject, message_id] == [field(client.message(uid), name)
                                               for name in ("Date", "Subject", "Message-ID")]


def test_roundcube_sorts_threads_and_hides_nothing(client, samples):
    client.select()
    order = client.ok("UID SORT (SUBJECT) US-ASCII ALL").one("SORT").values
    assert [samples[uid - 1].subject for uid in order] == sorted(each.subject for each in samples)
    assert client.ok("UID THREAD REFERENCES US-ASCII ALL").one("THREAD").values == [
        [uid] for uid in range(1, len(samples) + 1)]
    sizes = listed_sizes(
        client, samples,
        "UID FETCH 1:5 (UID RFC822.SIZE FLAGS INTERNALDATE BODY.PEEK[HEADER.FIELDS ({})])")
    assert sizes == [len(client.message(uid)) for uid in range(1, len(samples) + 1)]


def test_roundcube_reads_inside_a_forwarded_message(dovecot, user, client, mail):
    image = part("image/png", "AAEC/w==", "Content-Transfer-Encoding: base64")
    inner = with_body(plain("Inner"), multipart("multipart/mixed", part("text/plain", "Hi"), image))
    body = multipart("multipart/mixed", part("text/plain", "See"), part("message/rfc822", inner))
    dovecot.load(user, [mail.protect(with_body(plain(), body))], "Box")
    client.select("Box")
    assert client.fetch(1, "BODYSTRUCTURE")[1]["BODYSTRUCTURE"][1][7][1] == b"Inner"
    assert client.fetch(1, "(BODY.PEEK[2.MIME] BODY.PEEK[2.HEADER] BODY.PEEK[2.2.MIME] "
                           "BODY.PEEK[2.1] BINARY.PEEK[2.2])", uid=True)[1] == {
        "UID": 1, "BODY[2.MIME]": part("message/rfc822", ""),
        "BODY[2.HEADER]": b"".join(split(inner)[0]) + b"\r\n",
        "BODY[2.2.MIME]": image.removesuffix(b"AAEC/w=="), "BODY[2.1]": b"Hi",
        "BINARY[2.2]": b"\0\1\2\xff"}


def test_mbsync_pipelines_deeply_under_one_uidvalidity(dovecot, user, proxy, client, samples):
    small = [sample for sample in samples if not sample.attachment] * 50
    dovecot.load(user, [sample.stored for sample in small], "Box")
    uidvalidity = client.select("Box").code_value("UIDVALIDITY")
    each_once(client, f"UID FETCH 1:{len(small)} (UID FLAGS)", len(small))
    results = client.pipeline(*(f"UID FETCH {uid} (BODY.PEEK[])"
                                for uid in range(1, len(small) + 1)))
    for uid, (sample, result) in enumerate(zip(small, results), 1):
        answer, *keywords = result.all("FETCH")
        assert (result.status, answer.items["UID"]) == ("OK", uid)
        sample.check(answer.items["BODY[]"])
        assert not keywords or uid == len(small)
        assert all(set(news.items) <= {"UID", "FLAGS"} for news in keywords)

    proxy.run("refresh")
    proxy.restart()
    assert proxy.connect().select("Box").code_value("UIDVALIDITY") == uidvalidity


def test_mbsync_finds_its_upload_by_tuid(client):
    client.select()
    uid = client.append(b"X-TUID: 0123456789ab\r\n" + client.message(CONTRACT))
    items = client.fetch(f"{uid}:*", "(UID BODY.PEEK[HEADER.FIELDS (X-TUID)])", uid=True)[uid]
    assert items["BODY[HEADER.FIELDS (X-TUID)]"] == b"X-TUID: 0123456789ab\r\n\r\n"


@pytest.mark.parametrize("command", ["EXPUNGE", "UID EXPUNGE 1:*", "CLOSE"])
def test_mbsync_expunges_before_it_uploads(client, direct, samples, command):
    client.ok("CREATE Archive")
    client.select()
    views = client.fetch("1:*", "BODY.PEEK[]")
    client.ok("STORE 1:* +FLAGS.SILENT (\\Deleted)")
    client.ok(command)
    for items in views.values():
        client.append(items["BODY[]"], "Archive")
    direct.select("Archive")
    assert [direct.message(number) for number in views] == [sample.stored for sample in samples]


def test_past_the_limit_an_expunged_original_gives_way_to_a_safe_copy(
        dovecot, user, proxy, client, direct, mail, samples):
    client.select()
    client.ok("CREATE Archive")
    view = client.message(CONTRACT)
    client.ok("STORE 1:* +FLAGS.SILENT (\\Deleted)")
    client.ok("CLOSE")
    # Together these are over the 32 MiB that are held.
    other = mail.protect(plain(body=base64_lines(random.Random(1).randbytes(420_000))), to=())
    for first in (0, 31):
        dovecot.load(user, [b"X-Number: %d\r\n%s" % (first + n, other) for n in range(31)])
        client.select()
        client.fetch("1:*", "RFC822.SIZE")
        client.ok("STORE 1:* +FLAGS.SILENT (\\Deleted)")
        client.ok("CLOSE")
    wait_until(lambda: rendered(proxy) == 0, "the store to follow")

    client.append(view, "Archive")
    direct.select("Archive")
    assert is_encrypted(direct.message(1)) and direct.message(1) != samples[CONTRACT - 1].stored
    client.select("Archive")
    replace(samples[CONTRACT - 1], status="encrypted-only").check(client.message(1))
