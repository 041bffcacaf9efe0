"""Roundcube edits as new, forwards and saves a decrypted message, for someone with no key."""

import pytest
from selenium.webdriver.common.keys import Keys

from harness.mail import CAROL, plain
from harness.outgoing import is_encrypted, reveals
from harness.system import HOST, wait_until
from test_append import stored
from test_roundcube import Webmail, chromium, web_server

SECRET = "The harbour office closes in spring, and its crew moves to the northern depot."


class Writer(Webmail):
    def compose(self, mailbox, action):
        """Starts a message from the first one in `mailbox`, as the buttons and menus do."""
        self.browser.execute_script(
            "rcmail.goto_url('compose', {_mbox: arguments[0], [arguments[1]]: 1})", mailbox, action)
        assert "northern" in self.find("#composebody").get_attribute("value")
        self.settle()

    def address(self, subject):
        self.browser.execute_script("$('#_to').val(arguments[0]).change()", CAROL)
        self.find("#compose-subject").send_keys(Keys.CONTROL, "a")
        self.find("#compose-subject").send_keys(subject)

    def command(self, name):
        self.browser.execute_script("rcmail.command(arguments[0], '')", name)

    def refusal(self):
        self.command("send")
        return self.find("#messagestack .error").get_attribute("textContent")


@pytest.fixture
def page(dovecot, user, proxy, mail, direct, tap, tmp_path):
    dovecot.load(user, [mail.protect(plain("Depot", SECRET + "\n"))])
    for name in ("Sent", "Drafts"):
        direct.ok("CREATE", name)
    proxy.add_submission(dovecot.smtp_port)
    (home := tmp_path / "web").mkdir()
    with web_server(home, proxy.start().port) as address, chromium(home) as browser:
        with open(home / "config.inc.php", "a") as config:
            config.write(f"$config['smtp_host'] = '{HOST}:{proxy.smtp_port}';\n"
                         "$config['mail_domain'] = 'example.org';\n")
        yield Writer(browser, address, user)
    assert b"FETCH" in tap.sent and not reveals(bytes(tap.sent), b"northern")


def test_edit_as_new_and_the_override(page, deliveries, direct):
    page.compose("INBOX", "_uid")
    page.address("Have a look")
    assert "repeats text of" in page.refusal() and deliveries == []
    page.address("[cleartext] Have a look")
    page.command("send")
    (copy,) = wait_until(lambda: stored(direct, "Sent"), "the Sent copy")
    assert b"northern" in deliveries[0].message and is_encrypted(copy)


def test_a_forward_and_its_draft(page, deliveries, direct):
    page.compose("INBOX", "_forward_uid")
    page.address("Have a look")
    assert "Not sent" in page.refusal()
    page.command("savedraft")
    (draft,) = wait_until(lambda: stored(direct, "Drafts"), "the draft")
    assert is_encrypted(draft)
    page.find("#messagestack .confirmation")
    page.browser.execute_script("rcmail.compose_skip_unsavedcheck = true")
    page.compose("Drafts", "_draft_uid")
    assert "Not sent" in page.refusal() and deliveries == []
