"""`paperknife export --from` an mbox, as each program writes it, and from Mutt's folders."""

import mailbox
import os
import re
import shutil

import pytest

from harness.bulk import filler
from harness.exports import (FROM_LINE, FROM_LINE_TIME, export, exported, fill, lay_out, lf,
                             messages, offline_reader, snapshot, tree)
from harness.mail import crlf, field, multipart, part, plain, split, status, with_body
from harness.terminal import Terminal


@pytest.fixture(scope="module")
def bob(tmp_path_factory, mail):
    return offline_reader(tmp_path_factory.mktemp("bob"), mail)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "old"


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out"


def test_an_mbox_by_python_has_its_flags_and_dates(bob, samples, source, target):
    box = mailbox.mbox(source)
    for day, (sample, flags) in enumerate(zip(samples, ["RO", "ROAF", "", "O", "D"]), 2):
        message = mailbox.mboxMessage(b"")
        message.set_flags(flags)
        fields = b"".join(f"{name}: {value}\n".encode() for name, value in message.items())
        box.add(FROM_LINE.replace(b" 2 ", b" %d " % day) + fields + lf(sample.stored))
    box.close()
    os.utime(source, (1, 2))
    before = snapshot(source), os.listdir(source.parent) + ["out"]
    export(bob, "--from", source, target)
    assert snapshot(source) == before[0] and set(os.listdir(source.parent)) == set(before[1])
    assert messages(target) == [bob.render(sample.stored) for sample in samples]
    assert [(each.part, each.flags) for each in exported(target)] == [
        ("cur", "S"), ("cur", "FRS"), ("new", ""), ("cur", ""), ("cur", "T")]
    assert [each.date for each in exported(target)] == [
        FROM_LINE_TIME + day * 86400 for day in range(5)]


def quoting(pattern):
    return lambda message: re.sub(pattern, rb">\g<0>", message)


def with_length(message):
    return b"Content-Length: %d\n" % len(message.partition(b"\n\n")[2]) + message


mboxo, mboxrd = quoting(rb"(?m)^From "), quoting(rb"(?m)^>*From ")
WRITERS = {
    "mboxo": lambda all: b"".join(FROM_LINE + mboxo(one) + b"\n" for one in all),
    "mboxrd": lambda all: b"".join(FROM_LINE + mboxrd(one) + b"\n" for one in all),
    "mboxcl": lambda all: b"".join(FROM_LINE + with_length(mboxo(one)) + b"\n" for one in all),
    "mboxcl2": lambda all: b"".join(FROM_LINE + with_length(one) + b"\n" for one in all),
    "unquoted": lambda all: b"".join(FROM_LINE + one + b"\n" for one in all),
    "wrong lengths": lambda all: b"".join(
        FROM_LINE + b"Content-Length: 30\n" + mboxrd(one) + b"\n" for one in all),
    "no empty lines": lambda all: b"".join(FROM_LINE + mboxrd(one) for one in all),
    "no final newline": lambda all: WRITERS["mboxrd"](all)[:-2],
    "crlf": lambda all: b"\xef\xbb\xbf\r\n" + crlf(WRITERS["mboxrd"](all)),
    "bare": lambda all: b"".join(b"From \n" + mboxrd(one) for one in all),
    "copies by Thunderbird": lambda all: b"".join(
        b"From - Mon, 02 Mar 2026 10:00:00 GMT\n" + mboxrd(one) for one in all),
    "no dates": lambda all: b"".join(b"From alice\n" + mboxrd(one) + b"\n" for one in all),
}


@pytest.fixture(scope="module")
def signed(bob, mail):
    """Signed messages with lines that an mbox quotes, and their views."""
    bodies = ["Hello\n\nFrom here on\nall is well.\n", ">From a reply\n>>From an older one\n",
              "From me\n>From you\n\nFrom us\n", "From afar\n" * 5 + ">>From there\n"]
    stored = [mail.protect(plain(body=body), scheme, to=())
              for body, scheme in zip(bodies, ["openpgp", "smime"] * 2)]
    views = [bob.render(message) for message in stored]
    assert {status(view) for view in views} == {"signed-only"}
    return stored, views


def test_no_kind_of_mbox_breaks_a_signature(bob, signed, source, target):
    stored, views = signed
    lay_out(source, {name: write([*map(lf, stored)]) for name, write in WRITERS.items()})
    export(bob, "--from", source, target)
    for name in WRITERS:
        assert messages(target / f".{name}") == views, name
        assert {each.date for each in exported(target / f".{name}")} == {FROM_LINE_TIME}, name


def test_ordinary_mail_comes_out_of_a_long_mbox_as_it_went_in(bob, source, target):
    stored = [lf(plain(body=b"From one\n\n>From two\n" + filler(size) + b"\n\n"))
              for size in [100, 30_000, 700_000, 90_000] * 2]
    variants = ["mboxrd", "mboxcl2", "crlf"]
    lay_out(source, {name: WRITERS[name](stored) for name in variants})
    export(bob, "--from", source, target)
    assert tree(target) == {f".{name}": stored for name in variants}


def test_a_length_covers_other_messages_only_in_an_mbox_of_lengths(bob, source, target):
    first, second, third = (lf(plain()) for _ in range(3))
    both = first + b"\n" + FROM_LINE + second
    lay_out(source, {
        "sent so": FROM_LINE + with_length(both) + b"\n" + FROM_LINE + third + b"\n",
        "to the end": FROM_LINE + third + b"\n" + FROM_LINE + with_length(both) + b"\n",
        "first": WRITERS["mboxcl2"]([both, third]), "last": WRITERS["mboxcl2"]([third, both])})
    export(bob, "--from", source, target)
    assert tree(target) == {".sent so": [first, second, third], ".first": [both, third],
                            ".to the end": [third, first, second], ".last": [third, both]}


def test_a_sender_s_fields_are_not_taken_for_the_folder_s(bob, source, target):
    stored = [b"Received: by mail.example\n" + lf(message) for message in (
        plain(status="RESOLVED"), plain(x_mozilla_status="0008"),
        plain("FOLDER INTERNAL DATA", x_imap="1 1"))]
    internal = lf(plain("DON'T DELETE THIS MESSAGE -- FOLDER INTERNAL DATA", x_imap="1 3"))
    source.write_bytes(WRITERS["mboxrd"]([internal, *stored]))
    assert "3 messages written" in export(bob, "--from", source, target)
    first = exported(target)[0]
    assert (first.raw, first.flags) == (stored[0], "")


def test_google_takeout(bob, source, target):
    def take_out(*labels):
        source.write_bytes(b"".join(
            b"From 17@xxx Mon Mar 02 10:00:00 +0000 2026\r\nX-GM-THRID: 17\r\n"
            b"X-Gmail-Labels: %s\r\n%s\r\n" % pair for pair in zip(labels, stored)))
        return export(bob, "--from", source, target)

    stored = [plain() for _ in range(3)]
    take_out(b"Inbox,Opened", b"Unread,Not Opened", b"Opened,Category\r\n Updates,Starred")
    assert [each.flags for each in exported(target)] == ["S", "", "FS"]
    assert field(messages(target)[0], "X-Gmail-Labels") == b"Inbox,Opened"
    assert "0 messages written, 3 there already" in take_out(b"Archived", b"Opened", b"Opened")


def test_dates_in_from_lines(bob, source, target):
    lines = [b"From 17@xxx Mon Mar 02 11:00:00 +0100 2026", b"From a b Mon Mar 2 05:00 EST 2026",
             b"From - Mon Mar  2 12:00:00 2026 +0200", b"From  Mon Mar  2 10:00:00 2026 remote"]
    source.write_bytes(b"".join(line + b"\n" + lf(plain(date=None)) + b"\n" for line in lines))
    export(bob, "--from", source, target)
    assert [each.date for each in exported(target)] == [FROM_LINE_TIME] * 4


def test_a_thunderbird_profile(bob, source, target):
    def entry(message, first, second="00000000", keys=""):
        return crlf(f"From - Mon Mar 02 10:00:00 2026\nX-Mozilla-Status: {first}\n"
                    f"X-Mozilla-Status2: {second}\nX-Mozilla-Keys: {keys:80}\n") + message + b"\r\n"

    stored = [plain() for _ in range(4)]
    (source / "Archives.sbd").mkdir(parents=True)
    (source / "Inbox").write_bytes(
        entry(stored[0], "0007", keys="$label1") + entry(plain("Deleted"), "0009")
        + entry(stored[1], "0000") + entry(stored[2], "1001", "00200000"))
    (source / "Inbox.msf").write_text("// <!-- <mdb:mork:z v=\"1.4\"/> -->\n")
    (source / "Archives").touch()
    (source / "Archives.sbd/2019").write_bytes(entry(stored[3], "0001"))
    assert "3 messages written, 1 passed over as deleted" in export(bob, "--from", source, target)
    assert messages(target) + messages(target / ".Archives.2019") == stored
    assert [each.flags for each in exported(target)] == ["FRSa", "", "PSTb"]
    assert (target / "dovecot-keywords").read_text() == "0 $label1\n1 $Forwarded\n"


def mutt(home, folder, keys, *settings):
    if not shutil.which("mutt"):
        pytest.skip("needs Mutt")
    (home / "muttrc").write_text("\n".join([
        "set folder=~ move=no confirmappend=no confirmcreate=no crypt_verify_sig=no sort=mailbox-"
        "order", *settings, f"push '{keys}<quit>'"]))
    with Terminal(home, "mutt", "-n", "-F", "muttrc", "-f", folder) as terminal:
        terminal.finish()


@pytest.mark.parametrize("kind", ["mbox", "MH", "Maildir"])
def test_folders_that_mutt_writes(bob, signed, tmp_path, source, target, kind):
    stored, views = signed
    fill(mailbox.MH(tmp_path / "first"), stored)
    mutt(tmp_path, "first", f"<first-entry><flag-message><tag-pattern>.<enter><tag-prefix>"
         f"<copy-message><kill-line>{source}<enter>", f"set mbox_type={kind}")
    export(bob, "--from", source, target)
    assert sorted((split(each.message)[1], status(each.message), each.flags)
                  for each in exported(target)) == sorted(
        (split(view)[1], "signed-only", "FS" if view is views[0] else "S") for view in views)


def test_reading_either_side_in_mutt_makes_no_duplicates(bob, signed, tmp_path, source, target):
    source.write_bytes(written := WRITERS["mboxo"]([*map(lf, signed[0]), lf(plain())]))
    export(bob, "--from", source, target)
    for folder in (source, target):
        mutt(tmp_path, folder, "<tag-pattern>.<enter><tag-prefix><flag-message>")
    assert source.read_bytes() != written and len(list(target.glob("cur/*:2,F"))) == 5
    assert "0 messages written, 5 there already" in export(bob, "--from", source, target)


def test_line_ends_that_are_data_stay(bob, source, target):
    data = part("application/octet-stream", "", "Content-Transfer-Encoding:\n binary") + b"\0\r\n\1"
    binary = with_body(plain(), multipart("multipart/mixed", part("text/plain", "See."), data))
    stored = [binary, plain(body="One\n") + b"Two\r\r\n"]
    source.write_bytes(b"".join(crlf(FROM_LINE) + message + b"\r\n" for message in stored))
    export(bob, "--from", source, target)
    first, second = exported(target)
    assert first.raw == binary and second.raw.endswith(b"\n\nOne\nTwo\r\r\n")


def test_keywords_past_the_alphabet_are_told_of(bob, source, target):
    keywords = " ".join(f"k{number}" for number in range(28))
    source.write_bytes(FROM_LINE + lf(plain(x_keywords=f"$PaperknifeSigned {keywords}")))
    assert "2 keywords dropped" in export(bob, "--from", source, target)
    assert exported(target)[0].flags == "abcdefghijklmnopqrstuvwxyz"
    assert (target / "dovecot-keywords").read_text().startswith("0 k0\n")
