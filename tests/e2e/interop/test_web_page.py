"""The web page in Chromium: each page as a person reaches it, checked and photographed.

With WRITE_IMAGES=1 it also renews the manual's pictures in docs/images.
"""

import http.server
import os
import smtplib
import threading

import pytest
from selenium.webdriver.common.keys import Keys

from harness import oidc
from harness.browser import AXE, Browser
from harness.client_setup import read_profile, read_qr_image
from harness.dovecot import PASSWORD
from harness.imap import Client
from harness.mail import ALICE, BOB, CAROL, field, plain, status
from harness.meddler import Hangup, Meddler
from harness.system import HOST, PATIENCE, REPOSITORY, wait_until
from harness.web import PAGE_PASSWORD, WebProxy
from harness.web_sample import DAVE, receive_keys, send_some

pytestmark = pytest.mark.skipif(not (AXE.exists() and oidc.is_installed()),
                                reason="needs `npm install --prefix tests --no-package-lock`")

LONG_NAME = "carol.with.a.rather.long.name.for.a.phone@subdomain.example.org"
OTHER_PASSWORD = "five quite different words here"
AGAIN = "Your password for this page"


@pytest.fixture(scope="module")
def dovecot(oauth_dovecot):
    return oauth_dovecot


@pytest.fixture(scope="module")
def site(tmp_path_factory, dovecot):
    with WebProxy(tmp_path_factory.mktemp("web"), dovecot.port, tls=True) as proxy:
        proxy.add_submission(dovecot.smtp_port)
        for protocol, section in ("imap", proxy.imap), ("smtp", proxy.smtp):
            section["listen"] = section["listen"].replace(protocol, protocol + "s")
        proxy.add_user(ALICE, administrator="yes")
        proxy.add_user(BOB, discover_keys="no")
        proxy.add_user(LONG_NAME)
        yield proxy.start()


@pytest.fixture(scope="module")
def browser(tmp_path_factory, workshop):
    with Browser(tmp_path_factory.mktemp("home"), workshop) as chromium:
        yield chromium


def choose_password(browser, password, repeated=None, button="Save and sign in"):
    browser.fill("New password", password)
    browser.fill("New password, once more", repeated or password)
    browser.press(button)


def picture_for_the_manual(browser, name):
    if os.environ.get("WRITE_IMAGES") == "1":
        (REPOSITORY / "docs/images" / name).write_bytes(browser.driver.get_screenshot_as_png())


def set_an_iphone_up(browser):
    """From the overview on. Gives the profile."""
    browser.press("Connect your mailbox")
    browser.inspect("mailbox")
    browser.fill("Your mail provider's password", "a former one")
    browser.press("Connect")
    browser.inspect("mailbox-refused")
    browser.fill("Your mail provider's password", PASSWORD)
    browser.press("Connect")
    assert "Reading and sending both work" in browser.text
    browser.press("Overview")
    picture_for_the_manual(browser, "web-overview.png")

    browser.press("Add your key")
    browser.inspect("keys-none")
    browser.press("Upload a key")
    browser.inspect("key-upload")
    browser.fill("The key file", browser.downloads.parent / "bob.asc")
    browser.fill(AGAIN, PAGE_PASSWORD)
    browser.press("Upload")
    browser.inspect("keys")

    browser.press("Next: set up a device")
    browser.inspect("device-new")
    browser.fill("A name for the device", "Bob's iPhone")
    browser.fill("Your name", "Bob")
    browser.fill(AGAIN, PAGE_PASSWORD)
    browser.press("Add the device")
    browser.inspect("device-apple")
    link = read_qr_image((browser.gallery / "web-device-apple-desktop-dark.png").read_bytes())
    browser.open(link)
    browser.inspect("device-link")
    return read_profile(browser.download("Download the profile").read_bytes())


def look_after_the_keys(browser, mail):
    browser.press("Keys")
    public = browser.download("Download the public key").read_bytes()
    assert BOB.encode() in mail.gpg.run("--show-keys", stdin=public)
    browser.press("Remove")
    browser.inspect("key-remove")
    browser.press("back it up")
    browser.inspect("key-backup")
    for label in "A passphrase for the backup", "The passphrase, once more":
        browser.fill(label, OTHER_PASSWORD)
    browser.fill(AGAIN, PAGE_PASSWORD)
    backup = browser.download("Download the backup").read_bytes()
    assert b"protect count" in mail.gpg.run("--list-packets", stdin=backup)

    browser.press("Correspondents")
    browser.inspect("correspondents")
    picture_for_the_manual(browser, "web-correspondents.png")
    browser.fill("Search for an address", "Dave")
    browser.press("Find")
    assert ALICE not in browser.text
    browser.press(DAVE)
    browser.inspect("correspondent")
    browser.fill(AGAIN, PAGE_PASSWORD)
    browser.press("Accept this key")
    assert "You have accepted the key" in browser.text
    browser.press("Remove their keys")
    browser.inspect("correspondent-remove")
    browser.press("Cancel")
    browser.press("Add a key from a file")
    browser.inspect("correspondent-upload")
    (file := browser.downloads.parent / "alice.asc").write_bytes(mail.reader_keys[1])
    browser.fill("Their public key or certificate", file)
    browser.press("Upload")
    browser.inspect("correspondent-file")
    browser.fill(AGAIN, PAGE_PASSWORD)
    browser.press("Add this key")
    assert browser.title == ALICE


def test_from_the_invitation_to_decrypted_mail_on_a_phone(site, browser, dovecot, mail):
    dovecot.load(BOB, [mail.protect(plain("Basalt", "Columns.\n")), mail.protect(plain(), to=()),
                       mail.protect(plain(), to=[CAROL]), plain()])
    (browser.downloads.parent / "bob.asc").write_bytes(b"".join(mail.reader_keys))
    browser.be("phone", "light")
    browser.open(link := site.invite(BOB))
    browser.inspect("invitation")
    choose_password(browser, PAGE_PASSWORD, OTHER_PASSWORD)
    assert "The two passwords differ" in browser.text
    browser.inspect("invitation-mistake")
    choose_password(browser, PAGE_PASSWORD)
    assert browser.title == "Overview"
    browser.inspect("home")
    profile = set_an_iphone_up(browser)

    with Client(profile.imap.port, profile.trust()) as phone:
        phone.login(profile.imap.login, profile.imap.password).select("INBOX")
        view = phone.fetch("1:*", "BODY.PEEK[]")[1]["BODY[]"]
        assert (status(view), field(view, "Subject")) == ("signed-and-encrypted", b"Basalt")
        assert view.endswith(b"Columns.\r\n")
        receive_keys(phone, dovecot, BOB, mail)
    with smtplib.SMTP_SSL(HOST, profile.smtp.port, "client.example",
                          context=profile.trust()) as phone:
        phone.login(profile.smtp.login, profile.smtp.password)
        send_some(phone)

    browser.open(site.origin)
    assert "Waiting for a key" in browser.text and "Basalt" not in browser.text
    browser.inspect("home-in-use")
    look_after_the_keys(browser, mail)
    browser.press("Sent")
    browser.inspect("sent")
    browser.press("Devices")
    browser.inspect("devices")
    browser.press("Revoke: Bob's iPhone")
    browser.inspect("device-revoke")
    browser.press("Cancel")
    browser.press("See the server settings")
    browser.inspect("device-settings")
    browser.press("Mailbox")
    browser.press("Check that it works")
    browser.inspect("mailbox-checked")

    browser.press("Settings")
    browser.tick("Mark protected mail in its subject")
    browser.tick("Never")
    browser.press("Save")
    assert "Your settings are saved" in browser.text
    assert browser.find("#subject_mark").is_selected()
    assert browser.find("[name=sign][value=never]").is_selected()
    browser.inspect("settings")

    browser.press("Change your password")
    browser.inspect("password")
    browser.fill("Your password for this page", PAGE_PASSWORD)
    choose_password(browser, OTHER_PASSWORD, button="Change the password")
    assert "Your password has been changed" in browser.text
    browser.press("Sign out")
    browser.inspect("sign-in")
    browser.open(link)
    assert browser.title == "This link does not work"
    browser.inspect("dead-link")


def test_from_the_invitation_to_decrypted_mail_by_keyboard_and_oauth(site, browser, dovecot, mail,
                                                                     provider, user):
    site.join(user, **provider.settings("device"), **{
        "oauth_auth_url": provider.settings("code")["oauth_auth_url"]})
    browser.be("desktop", "dark")
    browser.open(site.invite(user))
    browser.tab_to("New password")
    browser.type(PAGE_PASSWORD, Keys.TAB, PAGE_PASSWORD, Keys.ENTER, leaves=True)
    browser.enter("Connect your mailbox")
    browser.inspect("mailbox-oauth")
    browser.enter("Sign in at your mail provider")
    browser.inspect("oauth-device")
    browser.enter("Try another way")
    browser.inspect("oauth-code")

    own_tab = browser.driver.current_window_handle
    browser.tab_to("Open your mail provider in a new tab")
    browser.type(Keys.ENTER)
    browser.driver.switch_to.window(wait_until(
        lambda: set(browser.driver.window_handles) - {own_tab}, "the new tab").pop())
    wait_until(lambda: browser.driver.title == "Sign in", "the provider's page")
    browser.type(Keys.TAB, user, Keys.ENTER, leaves=True)
    browser.driver.close()
    browser.driver.switch_to.window(own_tab)
    browser.enter("Continue")
    browser.driver.get_log("browser")  # The other tab has asked for an icon.

    browser.enter("Add your key")
    browser.enter("Make a key")
    browser.inspect("key-new")
    browser.enter("Make the key")
    browser.enter("Next: set up a device")
    browser.tab_to("A name for the device")
    browser.type("laptop", Keys.TAB, Keys.DOWN, Keys.TAB, Keys.TAB, PAGE_PASSWORD, Keys.ENTER,
                 leaves=True)
    browser.inspect("device-other")
    password = browser.find("#password").text
    browser.enter("Done")
    assert "Three steps" not in browser.text

    browser.enter("Keys")
    sender = mail.new_gnupg(browser.download("Download the public key").read_bytes())
    dovecot.load(user, [plain(body=sender.encrypt(b"Columns.\n", [user]))])
    with Client(site.port, site.visitor().tls) as laptop:
        laptop.login(user, password).select("INBOX")
        assert laptop.message(1).endswith(b"Columns.\r\n")


def test_the_progress_reloads_and_one_key_leaves_it(site, browser, dovecot, user):
    def stall(command):
        if b"EXAMINE" in command and b"Archive" in command:
            raise Hangup(stall=True)
        return command

    dovecot.load(user, [plain()], "Archive")
    with Meddler(dovecot.port) as server:
        server.command = stall
        site.join(user, imap_upstream=f"imap://{HOST}:{server.port}")
        (person := site.member(user)).connect_mailbox()
        person.fill("/", "Start")
        assert server.stalled.wait(PATIENCE)
        browser.open(site.invite(user))
        choose_password(browser, PAGE_PASSWORD)
        browser.inspect("home-syncing")
        browser.enter("Watch it live")
        browser.await_reload()
        browser.driver.execute_script("window.stop()")
        assert "Folder 2 of 2" in browser.text
        wait_until(lambda: browser.driver.switch_to.active_element.text == "Stop watching",
                   "the focus")
        browser.inspect("sync")
        browser.type(Keys.ENTER, leaves=True)
        assert browser.title == "Overview"


def test_signing_in_by_keyboard_and_inviting_again(site, browser):
    site.member(ALICE), site.member(LONG_NAME)
    browser.be("desktop", "light")
    browser.open(site.origin + "/sign-in")
    browser.type(Keys.TAB)
    skip = browser.driver.switch_to.active_element
    assert skip.text == "Skip to the content"
    assert skip.value_of_css_property("outline-style") == "solid"
    browser.type(Keys.ENTER)
    browser.type(Keys.TAB, ALICE, Keys.TAB, PAGE_PASSWORD, Keys.ENTER, leaves=True)

    browser.press("People")
    browser.inspect("people")
    browser.press(f"Invite again: {LONG_NAME}")
    browser.inspect("invite")
    browser.fill("Your password for this page", PAGE_PASSWORD)
    browser.press("Make the link")
    browser.inspect("link")

    browser.open(browser.find("#link").text)
    browser.inspect("proof")
    browser.fill("Your mail provider's password, or a device's", PASSWORD)
    browser.press("Continue")
    choose_password(browser, OTHER_PASSWORD)
    assert f"You were invited again by {ALICE}" in browser.text
    browser.inspect("home-invited-again")
    site.member(ALICE).fill(f"/people/invite?name={LONG_NAME}", "Make the link",
                            {"current-password": PAGE_PASSWORD})
    browser.press("See all your invitations")
    browser.inspect("invitations")


def test_another_site_can_neither_post_nor_frame(site, browser):
    class Elsewhere(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(
                f'<iframe src="{site.origin}/"></iframe>'
                f'<form method="post" action="{site.origin}/sign-out">'
                f'<input name="token" value="{token}"><button>Go</button></form>'.encode())

    browser.open(site.invite(BOB))
    choose_password(browser, PAGE_PASSWORD)
    assert browser.driver.execute_script("return document.cookie") == ""
    token = browser.find("[name=token]").get_attribute("value")
    with http.server.ThreadingHTTPServer((HOST, 0), Elsewhere) as elsewhere:
        threading.Thread(target=elsewhere.serve_forever, args=(0.05,), daemon=True).start()
        browser.open(f"http://{HOST}:{elsewhere.server_port}/")
        elsewhere.shutdown()
    assert any("frame-ancestors" in entry["message"] for entry in browser.driver.get_log("browser"))
    browser.press("Go")
    assert browser.title == "That request came from another site"
    browser.open(site.origin)
    assert browser.title == "Overview"
