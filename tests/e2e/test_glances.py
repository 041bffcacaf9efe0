"""Where all mail is protected, only its structure is asked for before the download."""

import pytest

from harness.bulk import listed, series
from harness.imap import expand
from harness.mail import BOB, field, plain, status
from harness.providers import Gmail

# The first probes are sent before any answer has come. These are enough for glances to follow.
ROW = 150


@pytest.fixture
def server(imitate):
    return imitate()


def asked(server, items):
    """The UIDs in the commands whose items end so."""
    return {uid for command in server.commands
            if command.verb == "FETCH" and command.text.endswith(items)
            for uid in expand(command.arguments[0].decode())}


def glanced(server):
    return asked(server, b"BODYSTRUCTURE)")


def probed(server):
    return asked(server, b"<0.2048>)")


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
def test_little_is_sent_twice(server, proxy, user, mail, scheme):
    stored = server.deliver(user, series(mail, 400, 4000, scheme))
    assert listed(proxy.connect("INBOX")) == list(range(1, 401))
    assert server.downloads_of(stored) == [1] * 400
    assert probed(server).isdisjoint(range(ROW, 401))
    assert server.bytes_sent < 1.25 * sum(map(len, stored))


def test_other_mail_behind_the_row_is_told_apart_as_ever(server, proxy, user, mail):
    ordinary = plain("Ordinary")
    forged = b"Paperknife-Status: signed-only\r\n" + plain("Forged")
    inline = plain("Inline", mail.gpg.encrypt(b"Hidden words\n", [BOB]))
    server.deliver(user, [*series(mail, ROW), ordinary, forged, inline,
                          *series(mail, 5, first=200)])
    client = proxy.connect("INBOX")
    client.fetch("1:*", "RFC822.SIZE")
    assert {ROW + 1, ROW + 2, ROW + 3} <= glanced(server) & probed(server)
    assert server.downloads_of([ordinary, forged, inline]) == [0, 1, 1]
    assert client.message(ROW + 1) == ordinary
    assert b"Paperknife-Status" not in client.message(ROW + 2)
    assert b"Hidden words" in client.message(ROW + 3)


def test_a_copy_behind_the_row_is_not_downloaded_again(server, proxy, user, mail):
    server.deliver(user, series(mail, ROW))
    server.connect(user, "INBOX").ok("LOGOUT")
    copied = server.deliver(user, series(mail, 20, first=ROW + 1), "Other")
    listed(client := proxy.connect("Other"))
    client.ok("MOVE 1:* INBOX")
    assert listed(proxy.connect("INBOX")) == list(range(1, ROW + 21))
    assert ROW + 1 in glanced(server) and server.downloads_of(copied) == [1] * 20


def test_at_gmail_any_message_may_be_a_copy(imitate, proxy, user, mail):
    (server := imitate(Gmail)).deliver(user, series(mail, ROW))
    listed(proxy.connect("INBOX"))
    assert probed(server) == set(range(1, ROW + 1)) and not glanced(server)


def test_a_server_that_refuses_glances_is_probed(server, proxy, user, mail):
    server.intercept = lambda command: (
        "NO Not that" if command.text.endswith(b"BODYSTRUCTURE)") else None)
    server.deliver(user, series(mail, ROW))
    assert listed(proxy.connect("INBOX")) == list(range(1, ROW + 1))
    assert ROW in glanced(server) & probed(server)


def test_the_stand_in_of_a_withheld_message_has_its_header(server, proxy, user, mail):
    """The server describes it, and only leaves out the whole message."""
    def withhold(response):
        return b"" if b"BODY[] {" in response[:200] and b"X-Number: 0\r" in response else response

    server.edit = withhold
    stored = server.deliver(user, [*series(mail, ROW), *series(mail, 1, first=0)])
    client = proxy.connect("INBOX")
    assert client.command(f"FETCH {ROW + 1} ENVELOPE").code == "UNAVAILABLE"
    server.clear()
    view = client.fetch("1:*", "BODY.PEEK[]")[ROW + 1]["BODY[]"]
    assert ROW + 1 in glanced(server)
    assert status(view) == "undecryptable" and field(view, "From") == field(stored[-1], "From")
