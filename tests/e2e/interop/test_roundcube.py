"""Roundcube, on PHP's own web server and in headless Chromium."""

import base64
import contextlib
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from harness import carriers
from harness.dovecot import PASSWORD
from harness.mail import BOB, crlf, plain, with_body
from harness.samples import ATTACHMENT_NAME, CONTRACT
from harness.system import HOST, PATIENCE, is_listening, reserve_port, wait_until
from harness.terminal import home_environment

INSTALLED = Path("/var/lib/roundcube")

CONFIG = """<?php
$config['imap_host'] = '{host}:{port}';
$config['db_dsnw'] = 'sqlite:///{home}/roundcube.db';
$config['log_dir'] = $config['temp_dir'] = '{home}';
$config['des_key'] = 'only-for-this-one-test!!';
$config['message_sort_col'] = 'date';
$config['message_sort_order'] = 'ASC';
$config['search_mods'] = ['*' => ['subject' => 1, 'body' => 1]];
"""

CHROMIUM_OPTIONS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}", "--window-size=1280,620",
]


@contextlib.contextmanager
def web_server(home, imap_port):
    """Gives the address of a Roundcube that uses the IMAP server on `imap_port`."""
    (home / "config.inc.php").write_text(CONFIG.format(host=HOST, port=imap_port, home=home))
    for name in ("defaults.inc.php", "mimetypes.php"):
        (home / name).symlink_to(INSTALLED / "config" / name)
    with contextlib.closing(sqlite3.connect(home / "roundcube.db")) as database:
        database.executescript((INSTALLED / "SQL" / "sqlite.initial.sql").read_text())
    port = reserve_port()
    with subprocess.Popen(["php", "-q", "-S", f"{HOST}:{port}", "-t", INSTALLED / "public_html"],
                          env={**home_environment(home), "ROUNDCUBE_CONFIG_DIR": home}) as php:
        try:
            wait_until(lambda: is_listening(port), "PHP to listen")
            yield f"http://{HOST}:{port}/"
        finally:
            php.terminate()


def chromium(home):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for option in [*CHROMIUM_OPTIONS, f"--user-data-dir={home}/chromium"]:
        options.add_argument(option)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    browser = webdriver.Chrome(
        service=Service(shutil.which("chromedriver"), env=home_environment(home)), options=options)
    browser.implicitly_wait(PATIENCE)
    return browser


class Webmail:
    """What a person does in Roundcube."""

    def __init__(self, browser, address, user):
        self.browser = browser
        browser.get(address)
        self.find("#rcmloginuser").send_keys(user)
        self.find("#rcmloginpwd").send_keys(PASSWORD, Keys.ENTER)
        self.find("#messagelist tr.message")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def settle(self):
        wait_until(lambda: self.browser.execute_script("return !rcmail.busy && !jQuery.active"),
                   "Roundcube to be idle")

    def subjects(self):
        self.settle()
        return self.browser.execute_script(
            "return [...document.querySelectorAll('#messagelist span.subject a')]"
            ".map(link => link.innerText)")

    def photograph(self, path):
        self.settle()
        path.write_bytes(self.browser.get_screenshot_as_png())

    def sort(self, column):
        self.browser.execute_script("rcmail.command('sort', arguments[0])", column)
        return self.subjects()

    def search(self, text):
        box = self.find("#mailsearchform")
        box.clear()
        box.send_keys(text, Keys.ENTER)
        return self.subjects()

    def download(self, address):
        return base64.b64decode(self.browser.execute_script(
            "return fetch(arguments[0]).then(answer => answer.arrayBuffer()).then(data =>"
            "btoa(Array.from(new Uint8Array(data), byte => String.fromCharCode(byte)).join('')))",
            address))

    def attachments(self):
        links = self.browser.find_elements(By.CSS_SELECTOR, "#attachment-list a.filename")
        return {link.find_element(By.CSS_SELECTOR, ".attachment-name").text:
                self.download(link.get_attribute("href") + "&_download=1") for link in links}

    @contextlib.contextmanager
    def reading(self, uid):
        """Opens a message, and makes find() look inside it."""
        self.find(f"#messagelist span.subject a[href*='_uid={uid}&']").click()
        self.browser.switch_to.frame(self.find("#messagecontframe"))
        yield self.find("#messagebody").text
        self.browser.switch_to.default_content()


@contextlib.contextmanager
def webmail(home, imap_port, user=BOB):
    home.mkdir()
    with web_server(home, imap_port) as address, chromium(home) as browser:
        yield Webmail(browser, address, user)
    errors = home / "errors.log"
    assert not errors.exists() or "IMAP Error" not in errors.read_text()


@pytest.fixture(scope="module", autouse=True)
def inbox(dovecot, samples):
    dovecot.load(BOB, [sample.stored for sample in samples])


def test_without_the_proxy_nothing_can_be_read(dovecot, samples, workshop, tmp_path):
    with webmail(tmp_path / "web", dovecot.port) as page:
        assert page.subjects().count("[...]") == 3
        with page.reading(CONTRACT) as text:
            assert samples[CONTRACT - 1].phrase not in text
        page.photograph(workshop / "before.png")
        assert page.search("ink is dry") == []


def test_lists_opens_sorts_and_searches(paperknife, mail, samples, workshop, tmp_path):
    contract = samples[CONTRACT - 1]
    subjects = [sample.subject for sample in samples]
    paperknife.add_reader(BOB, mail)
    with webmail(tmp_path / "web", paperknife.start().port) as page:
        assert page.subjects() == subjects
        with page.reading(CONTRACT) as text:
            assert text == contract.phrase
            link = page.find("#attachment-list a.filename")
            assert ATTACHMENT_NAME in link.text
            assert page.download(link.get_attribute("href")) == contract.attachment
        page.photograph(workshop / "after.png")

        assert page.sort("subject") == sorted(subjects)
        assert page.search("ink is dry") == [contract.subject]
        assert page.search("salary") == ["Salary review"]
        assert page.search("usual place") == ["Lunch on Friday"]


def test_a_banner_and_an_encrypted_attachment(proxy, dovecot, user, mail, workshop, tmp_path):
    secret, report = carriers.SECRET, b"%PDF-1.4 and so on"
    dovecot.load(user, [
        with_body(plain("Through a gateway"), carriers.mixed(
            carriers.text(carriers.BANNER), carriers.attachment("logo.gif", b"GIF89a", "image/gif"),
            mail.pgp_encrypted(carriers.text(secret)))),
        with_body(plain("From a plug-in"), carriers.mixed(
            carriers.text(mail.gpg.encrypt(secret.encode(), [BOB])),
            carriers.encrypted_file(mail, "Attachment1.pgp", report, inner="report.pdf")))])
    with webmail(tmp_path / "web", proxy.start().port, user) as page:
        for uid, picture, files in (
                (1, "banner.png", {"logo.gif.bin": b"GIF89a",
                                   "unprotected.txt": crlf(carriers.BANNER)}),
                (2, "attachment.png", {"report.pdf": report})):
            with page.reading(uid) as text:
                assert text == secret.strip()
                assert page.attachments() == files
            page.photograph(workshop / picture)
            # Or the frame might still show this message when the next is looked at.
            page.browser.refresh()
