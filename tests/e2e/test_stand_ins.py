"""What a client is shown of a message that cannot be opened, and what becomes of it on upload."""

import re

import pytest

from harness.imap import Literal
from harness.key_types import PASSPHRASE, OpenpgpMail, SmimeMail, prompts, set_pinentry
from harness.mail import BOB, CAROL, field, plain, status
from harness.providers import IMITATIONS, Gmail
from harness.system import run, wait_until
from harness.viewer import View
from test_append import stored


def notice(view):
    return " ".join(View(view).text.split())


def key_ids(home, address):
    """Of the subkeys that encrypt, as GnuPG lists them."""
    listing = home.run("--with-colons", "--list-keys", address).decode()
    return re.findall(r"^sub:(?:[^:]*:){3}(\w+):(?:[^:]*:){6}e", listing, re.M)


def test_it_has_the_outer_fields_and_names_the_keys(show_both, mail):
    message = mail.protect(plain(), to=[CAROL])
    view = show_both(message)
    assert view.status == "undecryptable"
    assert view.types == ["multipart/mixed", "text/plain", "application/octet-stream"]
    assert view.attachments == {"original.eml": message}
    for name in ("From", "To", "Subject", "Date", "Message-ID"):
        assert field(view.raw, name) == field(message, name)
    (wanted,) = key_ids(mail.gpg, CAROL)
    assert f"OpenPGP key {wanted}" in view.text and "paperknife keys import" in view.text


def test_a_hidden_recipient_is_said_to_be(show, mail):
    message = plain(body=mail.gpg.encrypt(b"Hidden\n", [CAROL], "--throw-keyids"))
    assert "that the sender does not name" in show(message).text


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_it_names_the_serial_number_of_a_certificate(show, kind):
    mail = SmimeMail(kind)
    try:
        message = mail.protect(plain(), "smime", signer=None, to=[BOB])
        serial = run("openssl", "x509", "-noout", "-serial", "-in", mail.identity(BOB).certificate)
    finally:
        mail.close()
    assert f"serial number {serial.decode().strip().partition('=')[2]}\n" in show(message).text


def test_a_key_that_only_the_cleartext_names_is_not_shown(show, mail):
    message = mail.protect(mail.protect(plain(), to=[CAROL], signer=None), signer=None)
    view = show(message)
    assert view.status == "undecryptable" and "OpenPGP key" not in view.text


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_an_upload_restores_the_original_with_no_cache(proxy, direct, mail, line_end):
    message = mail.protect(plain(), to=[CAROL])
    upload = b"X-TUID: abc\r\n" + proxy.render(message)
    proxy.connect().ok("APPEND INBOX", Literal(upload.replace(b"\r\n", line_end)))
    (kept,) = stored(direct, "INBOX")
    assert kept.replace(b"X-TUID: abc\r\n", b"") == message != kept


def test_one_that_has_been_edited_is_stored_as_it_is(proxy, direct, mail):
    view = proxy.render(mail.protect(plain(), to=[CAROL]))
    proxy.connect().append(view.replace(b"This message is", b"Ask Carol. This message is"))
    assert b"Ask Carol." in proxy.connect("INBOX").message(1)


class TestWithheld:
    @pytest.mark.parametrize("name", IMITATIONS)
    def test_the_second_command_gets_a_stand_in_which_stays(self, proxy, user, imitate, name):
        server = imitate(IMITATIONS[name], withheld={("INBOX", 2)})
        messages = server.deliver(user, [plain(subject) for subject in ("One", "Two", "Three")])
        first = proxy.connect("INBOX").command("UID FETCH 1:* (BODY.PEEK[])")
        assert (first.status, first.code, len(first.all("FETCH"))) == ("NO", "UNAVAILABLE", 2)
        assert [alert.text for alert in first.untagged if alert.code == "ALERT"] == [first.text]

        proxy.restart()
        views = [items["BODY[]"]
                 for items in proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]").values()]
        assert views[::2] == messages[::2]
        assert field(views[1], "Paperknife-Status") == (
            b'undecryptable; reason="withheld by the server"')
        assert "does not hand it over" in notice(views[1])

        proxy.stop()
        (proxy.state_dir / "cache.db").unlink()
        assert proxy.connect("INBOX").message(2) == views[1]

    def test_it_is_replaced_once_the_server_relents(self, proxy, user, imitate):
        server = imitate(withheld={("INBOX", 1)})
        messages = server.deliver(user, [plain("One"), plain("Two")])
        client = proxy.connect("INBOX")
        assert client.command("FETCH 1:2 ENVELOPE").status == "NO"
        assert status(client.message(1)) == "undecryptable"
        client.ok("NOOP")
        assert not [command for command in server.commands if command.verb == "COPY"]
        server.withheld.clear()
        proxy.restart()
        found = proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]", uid=True)
        assert {uid: items["BODY[]"] for uid, items in found.items()} == {
            2: messages[1], 3: messages[0]}

    def test_it_cannot_be_uploaded_so_a_move_by_upload_stops(self, proxy, user, imitate, direct):
        server = imitate(withheld={("INBOX", 1)})
        server.deliver(user, [plain("One"), plain("Two")])
        client = proxy.connect("INBOX")
        assert client.command("FETCH 1:2 ENVELOPE").status == "NO"
        view = client.message(1)
        with pytest.raises(AssertionError, match="CANNOT.*only a notice"):
            client.append(view)
        assert direct.select().one("EXISTS").number == 2

    def test_it_has_the_header_if_the_server_tells_that(self, proxy, user, imitate, mail):
        server = imitate(intercept=lambda command: (
            "NO Cannot read it" if re.search(rb"FETCH 1 .*PEEK\[\]", command.text) else None))
        message, _ = server.deliver(user, [mail.protect(plain()), plain()])
        client = proxy.connect("INBOX")
        assert client.command("FETCH 1 ENVELOPE").status == "NO"
        view = client.message(1)
        assert status(view) == "undecryptable" and field(view, "From") == field(message, "From")

    def test_a_view_that_has_been_shown_never_becomes_one(self, proxy, user, imitate, mail):
        server = imitate()
        server.deliver(user, [mail.protect(plain()), plain()])
        view = proxy.connect("INBOX").message(1)
        proxy.stop()
        (proxy.state_dir / "cache.db").unlink()
        server.withheld.add(("INBOX", 1))
        client = proxy.connect("INBOX")
        assert [client.command("FETCH 1 BODY.PEEK[]").status for _ in range(3)] == ["NO"] * 3
        server.withheld.clear()
        assert client.message(1) == view


class TestLocked:
    COUNT = 8

    @pytest.fixture(scope="class")
    def keys(self):
        mail = OpenpgpMail("curve25519")
        yield mail, [mail.protect(plain(f"Locked {n}")) for n in range(self.COUNT)]
        mail.close()

    @pytest.fixture
    def proxy(self, paperknife, user, home):
        paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home)
        paperknife.settings["workers"] = 3
        return paperknife

    @pytest.fixture
    def home(self, keys):
        """Bob's keyring, at which every prompt is cancelled."""
        home = keys[0].locked_gpg
        set_pinentry(home, None)
        (home.home / "prompts").unlink(missing_ok=True)
        yield home
        home.stop_agent()

    def test_one_prompt_and_then_the_mail_opens_by_itself(self, dovecot, proxy, user, keys, home):
        mail, messages = keys
        dovecot.load(user, messages)
        client = proxy.connect("INBOX")
        client.fetch(f"1:{self.COUNT - 2}", "ENVELOPE")
        for number, message in enumerate(messages, 1):
            view = client.message(number)
            assert View(view).attachments == {"original.eml": message}
            assert "locked" in notice(view) and key_ids(home, BOB)[0] in notice(view)
        for _ in range(3):
            assert client.select().one("EXISTS").number == self.COUNT
        assert client.search("ALL", uid=True) == list(range(1, self.COUNT + 1))
        assert prompts(home) == 1

        set_pinentry(home, PASSPHRASE)
        proxy.run("check")
        asked = prompts(home)
        wait_until(lambda: client.ok("NOOP") and client.search("ALL", uid=True)[0] > self.COUNT,
                   "new UIDs")
        assert [field(client.message(n + 1), "Subject") for n in range(self.COUNT)] == [
            f"Locked {n}".encode() for n in range(self.COUNT)]
        assert prompts(home) == asked

    def test_one_passphrase_opens_all_that_waited_for_it(self, dovecot, proxy, user, keys, home):
        dovecot.load(user, keys[1])
        set_pinentry(home, PASSPHRASE)
        views = proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]").values()
        assert {status(items["BODY[]"]) for items in views} == {"signed-and-encrypted"}
        assert prompts(home) == 1

    def test_a_prompt_that_nobody_sees_costs_one_timeout(self, dovecot, proxy, user, keys, home):
        dovecot.load(user, keys[1])
        pinentry = home.home / "pinentry"
        pinentry.write_text(pinentry.read_text().replace("echo 'ERR 83886179 Cancelled'",
                                                         "read -r _; exit"))
        proxy.settings["render_timeout"] = 5
        views = proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]").values()
        assert ["locked" in notice(items["BODY[]"]) for items in views] == [True] * self.COUNT
        assert prompts(home) == 1

    @pytest.mark.parametrize("obstacle", ["setting", "gmail", "examine"])
    def test_no_stand_in_where_it_could_not_be_replaced(self, proxy, user, keys, home, imitate,
                                                        obstacle):
        proxy.users[user]["replace_messages"] = "no" if obstacle == "setting" else None
        server = imitate(Gmail) if obstacle == "gmail" else imitate()
        server.deliver(user, [*keys[1], plain()])
        client = proxy.connect()
        client.ok("EXAMINE INBOX" if obstacle == "examine" else "SELECT INBOX")
        result = client.command("FETCH 1:* ENVELOPE")
        assert (result.code, len(result.all("FETCH"))) == ("UNAVAILABLE", 1)
        assert "unlocked" in result.one("NO").text and result.one("NO").code == "ALERT"
        assert prompts(home) == 1
        set_pinentry(home, PASSPHRASE)
        assert status(client.message(1)) == "signed-and-encrypted"
