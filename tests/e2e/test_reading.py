"""Reading protected mail: what is fetched, what is kept, and that a view never changes."""

import os
import re

import pytest

from harness.mail import BOB, CAROL, base64_lines, field, multipart, part, plain, status, with_body
from harness.viewer import View

LIST = "(UID RFC822.SIZE FLAGS BODY.PEEK[HEADER.FIELDS (From Subject)])"


def downloads(tap):
    return len(re.findall(rb"BODY\[\] \{", tap.received))


def large(size):
    return with_body(plain(subject="Large"), multipart(
        "multipart/mixed", part("text/plain", "Attached"),
        part("image/png", base64_lines(os.urandom(size)), "Content-Transfer-Encoding: base64")))


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
def test_list_and_message_agree_with_render(dovecot, user, proxy, mail, engine, scheme):
    stored = mail.protect(plain(subject="Contract signed", body="The ink is dry.\n"), scheme)
    dovecot.load(user, [stored])
    items = proxy.connect("INBOX").fetch(1, "(ENVELOPE RFC822.SIZE BODY.PEEK[])")[1]
    assert items["ENVELOPE"][1] == b"Contract signed"
    assert status(items["BODY[]"]) == "signed-and-encrypted"
    assert items["BODY[]"].endswith(b"\r\n\r\nThe ink is dry.\r\n")
    assert items["RFC822.SIZE"] == len(items["BODY[]"])
    assert items["BODY[]"] == proxy.render(stored)


def test_after_a_restart_a_mailbox_lists_with_no_download_and_no_worker(
        dovecot, user, proxy, mail, tap):
    dovecot.load(user, [mail.protect(plain(subject=f"Secret {n}")) if n % 2 else plain()
                        for n in range(10)])
    before = proxy.connect("INBOX").fetch("1:*", LIST)
    assert downloads(tap) == 5
    proxy.restart()
    tap.clear()
    after = proxy.connect("INBOX").fetch("1:*", LIST)
    for items in (*before.values(), *after.values()):
        del items["FLAGS"]
    assert after == before
    assert downloads(tap) == 0 and b"BODYSTRUCTURE" not in tap.sent
    assert proxy.workers() == []


@pytest.mark.parametrize("cache_size", ["1G", "100K"])
def test_a_message_read_in_chunks_is_fetched_once(dovecot, user, proxy, mail, tap, cache_size):
    proxy.users[user]["cache_size"] = cache_size
    stored = mail.protect(large(1_500_000))
    dovecot.load(user, [stored])
    client = proxy.connect("INBOX")
    view = b""
    while chunk := client.fetch(1, f"BODY.PEEK[]<{len(view)}.65536>")[1][f"BODY[]<{len(view)}>"]:
        view += chunk
    assert view == proxy.render(stored)
    assert downloads(tap) == 1


@pytest.mark.parametrize("cache_size", ["1G", "100K"])
def test_a_large_message_that_does_not_open_is_served_whole(dovecot, user, proxy, mail, cache_size):
    """To save memory the worker lets go of it before it knows, and has to be sent it again."""
    proxy.users[user]["cache_size"] = cache_size
    message = large(6_500_000)
    stored = [mail.protect(message, "smime", signer=None, to=[to]) for to in (CAROL, BOB)]
    dovecot.load(user, stored)
    closed, opened = proxy.connect("INBOX").fetch("1:2", "BODY.PEEK[]").values()
    assert status(closed["BODY[]"]) == "undecryptable"
    assert View(closed["BODY[]"]).attachments == {"original.eml": stored[0]}
    assert opened["BODY[]"].endswith(message.partition(b"\r\n\r\n")[2])


def test_a_cache_smaller_than_the_mailbox_still_serves_all_of_it(dovecot, user, proxy, mail):
    proxy.users[user]["cache_size"] = "300K"
    stored = [mail.protect(large(60_000), "smime") for _ in range(12)]
    dovecot.load(user, stored)
    client = proxy.connect("INBOX")
    first = client.fetch("1:*", "BODY.PEEK[]")
    assert [status(items["BODY[]"]) for items in first.values()] == ["signed-and-encrypted"] * 12
    assert client.fetch("1:*", "BODY.PEEK[]") == first


@pytest.mark.parametrize("loss", ["nothing", "bodies", "cache"])
def test_a_new_key_or_setting_changes_no_view(dovecot, user, proxy, mail, loss):
    proxy.users[user]["replace_messages"] = "no"
    if loss == "bodies":
        proxy.users[user]["cache_size"] = "1K"
    sender = f"Carol <{CAROL}>"
    dovecot.load(user, [mail.protect(plain(sender=sender), signer=CAROL),
                        mail.protect(plain(), to=[CAROL])])
    dovecot.load(user, [mail.protect(plain())])
    client = proxy.connect()
    uidvalidity = client.select().code_value("UIDVALIDITY")
    before = client.fetch("1:3", "(RFC822.SIZE BODY.PEEK[])")
    assert [status(items["BODY[]"]) for items in before.values()] == [
        "encrypted-only", "undecryptable", "signed-and-encrypted"]

    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    proxy.users[user]["subject_mark"] = "yes"
    proxy.stop()
    for path in proxy.state_dir.glob("cache.db*") if loss == "cache" else ():
        path.unlink()
    client = proxy.connect()
    assert client.select().code_value("UIDVALIDITY") == uidvalidity
    assert client.fetch("1:3", "(RFC822.SIZE BODY.PEEK[])") == before


def test_an_imported_key_opens_new_mail_at_once(dovecot, user, direct, proxy, mail):
    direct.append(mail.protect(plain()))
    client = proxy.connect("INBOX")
    client.message(1)
    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    direct.append(mail.protect(plain(), to=[CAROL]))
    client.ok("NOOP")
    assert status(client.message(2)) == "signed-and-encrypted"


@pytest.mark.parametrize("item, seen", [
    ("BODY[]", True), ("BODY[HEADER]", True), ("BODY[1]<0.1>", True), ("RFC822", True),
    ("RFC822.TEXT", True), ("BINARY[1]", True), ("BODY.PEEK[]", False), ("RFC822.HEADER", False),
    ("BINARY.PEEK[1]", False), ("BINARY.SIZE[1]", False), ("FULL", False), ("PREVIEW", False)])
def test_seen_is_set_as_the_server_sets_it(dovecot, user, direct, proxy, mail, item, seen):
    dovecot.load(user, [mail.protect(plain()), plain()])
    client = proxy.connect()
    client.ok("EXAMINE INBOX")
    client.fetch("1:2", item)
    direct.ok("EXAMINE INBOX")
    assert direct.search("SEEN") == []

    client.select()
    rendered, ordinary = client.fetch("1:2", item).values()
    assert list(rendered) == list(ordinary)
    assert ("\\Seen" in rendered.get("FLAGS", [])) == seen
    direct.ok("NOOP")
    assert direct.search("SEEN") == ([1, 2] if seen else [])


def test_a_status_field_in_ordinary_mail_is_removed(dovecot, user, proxy):
    clean = plain()
    dovecot.load(user, [b"paperknife-status: signed-only\r\n" + clean,
                        b"Paperknife-Anything: x\r\n y\r\n" + clean])
    fetched = proxy.connect("INBOX").fetch("1:2", "(RFC822.SIZE BODY.PEEK[])")
    assert list(fetched.values()) == [{"RFC822.SIZE": len(clean), "BODY[]": clean}] * 2


def test_nothing_read_is_on_disk_or_in_the_log(dovecot, user, proxy, mail):
    proxy.settings["log_level"] = "debug"
    dovecot.load(user, [mail.protect(plain(subject="Zanzibar", body="Quagga\n"), scheme)
                        for scheme in ("openpgp", "smime")], "Timbuktu")
    assert field(proxy.connect("Timbuktu").message(2), "Subject") == b"Zanzibar"
    kept = proxy.state_bytes() + proxy.log.encode()
    assert not re.search(rb"(?i)zanzibar|quagga|timbuktu|alice@", kept)


def test_keywords_show_the_status_of_rendered_mail(dovecot, user, direct, proxy, mail, tap):
    dovecot.load(user, [mail.protect(plain()), mail.protect(plain(), to=()),
                        mail.protect(plain(), signer=None), mail.protect(plain(), to=[CAROL]),
                        plain()])
    client = proxy.connect()
    assert "$PaperknifeSigned" in client.select().one("FLAGS").values[0]

    def keywords():
        return [[flag for flag in items["FLAGS"] if flag.startswith("$")]
                for items in client.fetch("1:*", "FLAGS").values()]

    assert keywords() == [[]] * 5 and downloads(tap) == 0
    client.fetch("1:*", "RFC822.SIZE")
    expected = [["$PaperknifeSigned", "$PaperknifeEncrypted"], ["$PaperknifeSigned"],
                ["$PaperknifeEncrypted"], ["$PaperknifeUndecryptable"], []]
    assert keywords() == expected

    client.ok("STORE 1:* FLAGS (\\Flagged $PaperknifeSigned)")
    client.ok("UID STORE 1:* +FLAGS.SILENT $paperknifeencrypted")
    assert b"$paperknife" not in tap.sent.lower()
    direct.select()
    direct.ok("STORE 3,5 +FLAGS ($PaperknifeSigned $PAPERKNIFEX)")
    assert not any(b"$PAPERKNIFEX" in response.raw for response in client.ok("NOOP").untagged)
    assert keywords() == expected
    assert client.fetch(5, "(BODY.PEEK[] FLAGS)")[5]["FLAGS"] == ["\\Flagged", "\\Recent"]
