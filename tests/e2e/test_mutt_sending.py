"""Real Mutt edits as new, forwards and postpones a decrypted message, for someone with no key."""

import pytest

from harness.dovecot import PASSWORD
from harness.mail import CAROL, plain
from harness.outgoing import is_encrypted, reveals
from harness.system import HOST, wait_until
from harness.terminal import Terminal
from test_append import stored
from test_clients import MUTTRC

SECRET = "The harbour office closes in spring, and its crew moves to the northern depot."

# Nothing but the text is left to tell where the new message came from.
SETTINGS = """\
set postponed = +Drafts
set recall = no
set postpone = yes
set forward_format = "Have a look"
set forward_edit = no
set mime_forward = no
ignore *
"""


@pytest.fixture
def mutt(dovecot, user, proxy, mail, direct, tap, tmp_path):
    dovecot.load(user, [mail.protect(plain("Depot", SECRET + "\n"))])
    for name in ("Sent", "Drafts"):
        direct.ok("CREATE", name)
    proxy.add_submission(dovecot.smtp_port)
    proxy.start()
    (tmp_path / "muttrc").write_text(MUTTRC.format(
        host=HOST, port=proxy.port, smtp_port=proxy.smtp_port, user=user, password=PASSWORD,
        certificate=proxy.state_dir / "tls-certificate.pem") + SETTINGS)
    with Terminal(tmp_path, "mutt", "-n", "-F", tmp_path / "muttrc") as terminal:
        terminal.expect("Depot")
        yield terminal
    assert b"FETCH" in tap.sent and not reveals(bytes(tap.sent), b"northern depot")


def send_and_be_refused(mutt, deliveries):
    mutt.expect("Compose", CAROL)
    mutt.type("y")
    mutt.expect("554 5.7.1 Not sent")
    assert deliveries == []


def test_edit_as_new(mutt, deliveries):
    mutt.type("\x1be")
    mutt.expect("Compose")
    mutt.type(f"t\x15{CAROL}\r")
    send_and_be_refused(mutt, deliveries)


def test_forward_and_the_override(mutt, deliveries, direct):
    mutt.type(f"f{CAROL}\r")
    send_and_be_refused(mutt, deliveries)
    mutt.type("s\x01[cleartext] \ry")
    wait_until(lambda: deliveries and stored(direct, "Sent"), "the message and its copy")
    assert b"northern depot" in deliveries[0].message and is_encrypted(stored(direct, "Sent")[-1])


def test_a_postponed_forward_stays_confidential(mutt, deliveries, direct):
    mutt.type(f"f{CAROL}\r")
    mutt.expect("Compose")
    mutt.type("P")
    (draft,) = wait_until(lambda: stored(direct, "Drafts"), "the draft")
    assert is_encrypted(draft)
    mutt.expect("postponed")
    mutt.type("R")
    send_and_be_refused(mutt, deliveries)
