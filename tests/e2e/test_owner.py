"""Sections with one owner share keys, certificates and what is confidential; others nothing."""

import json
import smtplib

import pytest

from harness.dovecot import PASSWORD
from harness.mail import ALICE, BOB, CAROL, field, plain, status
from harness.outgoing import is_encrypted, letter
from harness.system import HOST, PATIENCE, wait_until
from test_append import stored
from test_peers import days_ago, is_for, keydata

SECRET = "The harbour office closes in spring, and its crew moves to the northern depot."


@pytest.fixture
def second(dovecot, proxy, user):
    """Bob's other account, which has no key of its own."""
    name = dovecot.new_user()
    proxy.users[user]["owner"] = "bob"
    proxy.add_user(name, owner="Bob")
    proxy.add_submission(dovecot.smtp_port)
    return name


@pytest.fixture
def stranger(dovecot, proxy):
    name = dovecot.new_user()
    proxy.add_user(name, owner="robert")
    return name


def is_sent(proxy, login, message):
    with smtplib.SMTP(HOST, proxy.smtp_port, "client.example", PATIENCE) as client:
        client.login(login, PASSWORD)
        try:
            client.sendmail(BOB, [CAROL], message)
        except smtplib.SMTPDataError as error:
            assert error.smtp_code == 554
            return False
    return True


def test_what_is_confidential_in_one_account_is_in_the_other(dovecot, proxy, mail, user, second,
                                                             stranger):
    dovecot.load(user, [mail.protect(source := plain("Depot", SECRET))])
    proxy.connect("INBOX").message(1)
    for message in (letter("Look", SECRET, CAROL),
                    letter(to=CAROL, references=field(source, "Message-ID"))):
        assert not is_sent(proxy, second, message)
        assert is_sent(proxy, stranger, message)
        assert not is_sent(proxy, user, message)
        proxy.connect(user=second).append(message)
    with dovecot.connect(second) as direct:
        assert list(map(is_encrypted, stored(direct, "INBOX"))) == [True, True]


def test_a_move_between_them_keeps_the_original(dovecot, proxy, mail, user, second, stranger):
    originals = [mail.protect(plain()), mail.protect(plain(), "smime")]
    dovecot.load(user, originals)
    source, target = proxy.connect("INBOX"), proxy.connect("INBOX", second)
    views = [source.message(1), source.message(2)]
    source.ok(r"STORE 2 +FLAGS (\Deleted)")
    source.ok("EXPUNGE")
    for view in views:
        target.append(view)
    target.ok("NOOP")
    assert [target.message(1), target.message(2)] == views
    with dovecot.connect(second) as direct:
        assert stored(direct, "INBOX") == originals
    with pytest.raises(AssertionError, match="CANNOT"):
        proxy.connect(user=stranger).append(views[0])


def test_keys_are_shared_while_serving(dovecot, proxy, mail, user, second, stranger):
    def status_for(name):
        dovecot.load(name, [mail.protect(plain(sender=CAROL), signer=CAROL)])
        client = clients[name]
        return status(client.message(client.select().one("EXISTS").number))

    clients = {name: proxy.connect(user=name) for name in (user, second, stranger)}
    assert [status_for(name) for name in clients] == ["encrypted-only"] * 2 + ["undecryptable"]
    proxy.run("keys", "import", "--user", second, proxy.file(mail.gpg.certificate(CAROL)))
    wait_until(lambda: status_for(user) == "signed-and-encrypted", "the import to count")
    proxy.run("keys", "remove", "--user", user, CAROL)
    assert CAROL.encode() not in proxy.run("keys", "list", "--user", second).stdout


def test_a_revocation_in_either_account_counts(proxy, mail, user, second):
    gpg = mail.new_gnupg()
    revocation = gpg.home / "openpgp-revocs.d" / f"{gpg.generate(CAROL)}.rev"
    proxy.run("keys", "import", "--user", user, proxy.file(gpg.certificate(CAROL)))
    assert is_encrypted(proxy.compose(letter(to=CAROL)))
    proxy.run("keys", "import", "--user", second,
              proxy.file(revocation.read_bytes().replace(b":-----", b"-----")))
    assert not is_encrypted(proxy.compose(letter(to=CAROL)))
    assert proxy.run("keys", "list", "--user", user).stdout.count(CAROL.encode()) == 1


def test_the_newest_learned_key_of_either_account_counts(dovecot, proxy, mail, user, second):
    older, newer = mail.new_gnupg(), mail.new_gnupg()
    for name, gpg, days in ((user, older, 2), (second, newer, 1)):
        gpg.generate(CAROL)
        dovecot.load(name, [plain(sender=CAROL, date=days_ago(days),
                                  autocrypt=keydata(gpg, CAROL))])
        proxy.connect("INBOX", name).fetch(1, "ENVELOPE")
        proxy.stop()
    assert is_for(newer, proxy.compose(letter(to=CAROL)))
    assert proxy.run("keys", "list", "--user", user).stdout.count(CAROL.encode()) == 1
    report = json.loads(proxy.run("status", "--json").stdout)
    assert [each["changed_keys"] for each in report["users"]] == [[CAROL]] * 2


def test_unlinking_takes_effect_on_reload(dovecot, proxy, mail, user, second):
    dovecot.load(second, [mail.protect(plain()), mail.protect(plain())])
    assert status(proxy.connect("INBOX", second).message(1)) == "signed-and-encrypted"
    proxy.users[second]["owner"] = None
    proxy.reload()
    proxy.wait_for_log("reloaded")
    dovecot.load(second, [mail.protect(plain())])
    assert status(proxy.connect("INBOX", second).message(3)) == "undecryptable"


def test_user_add_links_only_when_asked(paperknife, mail, user):
    paperknife.add_reader(user, mail, "gnupg", smime=False, owner="bob")
    paperknife.write_config()
    paperknife.write_config = lambda: None
    assert user.encode() in paperknife.run("user", "add", "linked", "--owner", "bob").stdout
    assert b"nothing yet" in paperknife.run("user", "add", "other", "--owner", "eve").stdout
    paperknife.run("user", "add", "alone")
    assert [ALICE.encode() in paperknife.run("keys", "list", "--user", name).stdout
            for name in ("linked", "other", "alone")] == [True, False, False]
