"""Learning from the server which mailboxes hold drafts, sent mail and junk."""

import pytest

from harness.mail import CAROL, plain
from harness.outgoing import is_encrypted, letter
from harness.providers import Gmail, Provider
from test_append import stored
from test_peers import keydata, to_carol

FOLDERS = {"\\Drafts": "Utkast", "\\Sent": "L&AOQ-hetetyt", "\\Junk": "Roskaposti"}
BASE = "IMAP4rev1 LITERAL+ UIDPLUS"


def lists(server):
    return [command.text for command in server.commands if command.verb in ("LIST", "XLIST")]


def save_draft(client, direct, mailbox="Utkast"):
    """With no \\Draft flag, as Roundcube does. Returns whether the server got ciphertext."""
    client.append(letter(to="nobody@example.net"), mailbox)
    return is_encrypted(stored(direct, mailbox)[-1])


@pytest.mark.parametrize("kind, capabilities, command", [
    (Provider, f"{BASE} SPECIAL-USE LIST-EXTENDED", b'LIST (SPECIAL-USE) "" "*"'),
    (Provider, BASE, b'LIST "" "*"'),
    (Gmail, f"{BASE} XLIST", b'XLIST "" "*"'),
], ids=["special-use", "plain", "xlist"])
def test_the_server_is_asked_once_before_the_first_upload(imitate, proxy, direct, kind,
                                                          capabilities, command):
    server = imitate(kind, capabilities=capabilities,
                     folders={**kind.folders, "\\Drafts": "Utkast"})
    first, second = proxy.connect(), proxy.connect()
    assert not first.ok("SELECT INBOX").all("LIST")
    assert save_draft(second, direct) and save_draft(first, direct)
    assert not save_draft(first, direct, "INBOX")
    assert lists(server) == [command] and not server.offences


def test_nothing_is_uploaded_while_the_server_does_not_say(imitate, proxy, direct):
    server = imitate(folders=FOLDERS)
    server.intercept = lambda command: "NO [UNAVAILABLE] Later" if command.verb == "LIST" else None
    client = proxy.connect("INBOX")
    with pytest.raises(AssertionError, match="which mailboxes hold drafts"):
        save_draft(client, direct)
    assert not stored(direct, "Utkast")
    server.intercept = None
    assert save_draft(client, direct)


@pytest.mark.parametrize("change", ["CREATE Kladde", "RENAME Utkast Kladde", 'LIST "" *'])
def test_a_role_that_moves_is_followed(imitate, proxy, direct, change):
    server = imitate(folders=FOLDERS)
    client = proxy.connect("INBOX")
    server.folders = {"\\Drafts": "Kladde"}
    if change.startswith("LIST"):
        direct.ok("CREATE Kladde")
    client.ok(change)
    assert save_draft(client, direct, "Kladde")


@pytest.mark.parametrize("protected", [False, True], ids=["ordinary", "encrypted"])
def test_junk_teaches_no_certificates(imitate, proxy, user, mail, protected):
    server = imitate(folders=FOLDERS)
    message = plain(sender=CAROL, autocrypt=keydata(mail.gpg, CAROL))
    for mailbox, learns in (("Roskaposti", False), ("INBOX", True)):
        server.deliver(user, [mail.protect(message, signer=None) if protected else message],
                       mailbox)
        proxy.connect(mailbox).ok("FETCH 1 BODY.PEEK[]")
        proxy.stop()
        assert (b"no usable key" not in to_carol(proxy, "Hello", "--explain")) == learns
