"""Three users, set up by the commands of docs/household.md alone, and served over TLS."""

import json
import shutil
import smtplib
import ssl

import pytest

from harness.by_hand import ByHand
from harness.dovecot import PASSWORD
from harness.imap import Client
from harness.mail import ALICE, BOB, CAROL, field, plain, status
from harness.system import HOST

PEOPLE = (ALICE, BOB, CAROL)
SECRETS = {ALICE: b"amber", BOB: b"basalt", CAROL: b"cobalt"}


class Household:
    """Each person has a key, a phone and an INBOX that holds the same three ciphertexts."""

    def __init__(self, proxy, dovecot, mail):
        self.proxy = proxy
        self.logins = {person: dovecot.new_user() for person in PEOPLE}
        self.phones = {}
        proxy.run("init", "--host", "localhost", "--user", self.logins[ALICE],
                  "--imap", f"imaps://localhost:{dovecot.tls_port}",
                  "--smtp", f"smtps://localhost:{dovecot.smtps_port}",
                  "--listen", f"imaps://{HOST}:{proxy.port}",
                  "--listen", f"smtps://{HOST}:{proxy.smtp_port}",
                  "--ca-file", dovecot.authority.certificate, "--state-dir", proxy.state_dir)
        messages = [mail.protect(plain(subject=word, body=word + b" again\n"), to=(person,))
                    for person, word in SECRETS.items()]
        for login in self.logins.values():
            dovecot.load(login, messages)
        self.equip(ALICE, mail)

    def add(self, person, mail):
        self.proxy.run("user", "add", self.logins[person], "--address", person)
        self.equip(person, mail)

    def equip(self, person, mail):
        login, proxy = self.logins[person], self.proxy
        proxy.run("keys", "import", "--user", login, proxy.file(mail.gpg.secret_key(person)))
        proxy.run("user", "password", login, "--password-file", "-", stdin=PASSWORD.encode())
        self.phones[person] = self.device(person, "phone")

    def device(self, person, label):
        printed = self.proxy.run("device", "add", "--user", self.logins[person], label).stdout
        return printed.decode().removesuffix("\n")

    def tls(self):
        return ssl.create_default_context(cafile=self.proxy.state_dir / "tls-certificate.pem")

    def connect(self, person, password=None):
        client = Client(self.proxy.port, self.tls(), "localhost")
        client.login(self.logins[person], password or self.phones[person]).select()
        return client

    def is_refused(self, person, password):
        with Client(self.proxy.port, self.tls(), "localhost") as client:
            result = client.command("LOGIN", self.logins[person], password)
        return (result.status, result.code) == ("NO", "AUTHENTICATIONFAILED")


def assert_reads_only_their_own(client, person):
    for number, (recipient, word) in enumerate(SECRETS.items(), 1):
        view = client.message(number)
        if recipient == person:
            assert field(view, "Subject") == word and word + b" again" in view
            assert client.search("BODY", word.decode()) == [number]
        else:
            assert status(view) == "undecryptable" and word not in view
            assert client.search("TEXT", word.decode()) == []


@pytest.fixture
def household(tmp_path, dovecot, mail):
    with ByHand(tmp_path, dovecot.port) as proxy:
        yield Household(proxy, dovecot, mail)
    print(proxy.log)


def test_three_users_are_kept_apart_through_a_reload_and_a_revocation(household, mail, deliveries):
    proxy, logins = household.proxy, household.logins
    household.add(BOB, mail)
    laptop_password = household.device(BOB, "laptop")
    assert proxy.run("check").stdout.count(b"accepts the login") == 4
    proxy.start()

    with household.connect(ALICE) as alice, household.connect(BOB) as bob, \
            household.connect(BOB, laptop_password) as laptop:
        assert_reads_only_their_own(alice, ALICE)
        assert_reads_only_their_own(bob, BOB)
        assert household.is_refused(ALICE, household.phones[BOB])

        household.add(CAROL, mail)
        proxy.reload()
        proxy.wait_for_log("reloaded")
        with household.connect(CAROL) as carol:
            assert_reads_only_their_own(carol, CAROL)
        assert_reads_only_their_own(alice, ALICE)

        report = json.loads(proxy.run("status", "--json", "--user", logins[BOB]).stdout)
        assert report["pid"] == proxy.process.pid
        (row,) = report["users"]
        assert (row["sessions"]["imap"], row["devices"]) == (2, 2)
        assert row["messages"]["undecryptable"] == 2 and row["cache"]["bytes"] > 0

        proxy.run("device", "remove", "--user", logins[BOB], "phone")
        assert bob.read().kind == "BYE"
        assert household.is_refused(BOB, household.phones[BOB])
        assert_reads_only_their_own(laptop, BOB)

        proxy.run("user", "remove", logins[BOB])
        assert laptop.read().kind == "BYE"
        alice.ok("NOOP")

    with smtplib.SMTP_SSL("localhost", proxy.smtp_port, context=household.tls()) as smtp:
        smtp.login(logins[CAROL], household.phones[CAROL])
        smtp.sendmail(CAROL, [CAROL], plain(subject="cobalt", body="cobalt\n", sender=CAROL,
                                            to=CAROL))
    (delivery,) = deliveries
    assert b"cobalt" not in delivery.message and b"cobalt" in mail.gpg.decrypt(delivery.message)

    proxy.stop()
    kept = proxy.state_bytes() + proxy.log.encode()
    for secret in (*SECRETS.values(), PASSWORD.encode(), laptop_password.encode()):
        assert secret not in kept


def test_a_backup_made_while_serving_restores(household, mail, tmp_path):
    proxy = household.proxy
    proxy.config.write_text(proxy.config.read_text() + "replace_messages = no\n")
    proxy.start()
    with household.connect(ALICE) as alice:
        validity = alice.select().code_value("UIDVALIDITY")
        views = [alice.message(number) for number in (1, 2, 3)]
        # Only the pinned verdict now keeps Bob's message as the client has it.
        proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(BOB)))
        proxy.run("backup", tmp_path / "backup")
        alice.ok("NOOP")
    certificate = (proxy.state_dir / "tls-certificate.pem").read_bytes()
    proxy.stop()

    shutil.rmtree(proxy.state_dir)
    shutil.copytree(tmp_path / "backup", proxy.state_dir)
    proxy.start()
    assert (proxy.state_dir / "tls-certificate.pem").read_bytes() == certificate
    with household.connect(ALICE) as alice:
        assert alice.select().code_value("UIDVALIDITY") == validity
        assert [alice.message(number) for number in (1, 2, 3)] == views
