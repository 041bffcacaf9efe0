"""Every common type of key does a day's work through `serve`, and so in a confined worker."""

import base64
import contextlib
import email.utils
import re

import pytest

from harness.key_types import (OPENPGP_TYPES, PASSPHRASE, OpenpgpMail, SmimeMail, Version6Mail,
                               prompts, set_pinentry)
from harness.mail import ALICE, BOB, CAROL, field, plain, split, status
from harness.outgoing import is_encrypted, letter, open_payload, readers, reveals, submit, subparts

PHRASE = b"The ink is dry."
VERSION_6_TYPES = {"25519": {}, "448": {"type": "curve448"}}

pytestmark = pytest.mark.parametrize("locked", [False, True], ids=["open", "passphrase"])


@pytest.fixture(scope="module", params=OPENPGP_TYPES)
def openpgp(request):
    with contextlib.closing(OpenpgpMail(request.param)) as mail:
        yield mail


@pytest.fixture(scope="module", params=VERSION_6_TYPES)
def version_6(request, openpgpjs):
    with contextlib.closing(Version6Mail(openpgpjs, **VERSION_6_TYPES[request.param])) as mail:
        yield mail


@pytest.fixture(scope="module", params=["rsa", "ec", "ec384"])
def smime(request):
    with contextlib.closing(SmimeMail(request.param)) as mail:
        yield mail


class Day:
    """What Bob does with his keys. Each step checks what it can without them."""

    def __init__(self, proxy, dovecot, deliveries):
        self.proxy, self.dovecot, self.deliveries = proxy, dovecot, deliveries

    def start(self, engine, home, *keys, locked=False):
        """Gives Bob the GnuPG home, if the engine has one, and imports `keys`."""
        self.proxy.add_user(self.dovecot.new_user(), openpgp=engine, addresses=BOB,
                            gnupg_home=home.home if engine == "gnupg" else None)
        self.proxy.add_submission(self.dovecot.smtp_port)
        self.proxy.smtp["ca_file"] = self.dovecot.authority.certificate
        option = ("--passphrase-file", self.proxy.file(PASSPHRASE.encode())) if locked else ()
        if keys:
            self.proxy.run("keys", "import", *option, *map(self.proxy.file, keys))

    def show(self, *messages):
        self.dovecot.load(self.proxy.user, messages)
        fetched = self.proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]")
        return [items["BODY[]"] for items in fetched.values()]

    def read_and_verify(self, mail, scheme):
        message = plain(date=email.utils.formatdate())
        signed = mail.protect(message, scheme, to=())
        views = self.show(mail.protect(message, scheme), signed, signed.replace(b"dry", b"wet"))
        assert list(map(status, views)) == ["signed-and-encrypted", "signed-only", "unprotected"]
        for view in views[:2]:
            assert f'signer="{ALICE}"'.encode() in field(view, "Paperknife-Status")
            assert field(view, "Subject") == b"Contract signed" and PHRASE in view

    def send(self, to, **fields):
        submit(self.proxy, letter(to=to, **fields), [to])
        return self.deliveries.pop().message

    def encrypt(self):
        sent = self.send(ALICE)
        assert is_encrypted(sent) and not reveals(sent, PHRASE)
        return sent

    def save_draft(self):
        """Returns what the server got."""
        client = self.proxy.connect()
        client.ok("CREATE Drafts")
        client.append(letter(to=CAROL), "Drafts", r"\Draft")
        client.select("Drafts")
        view = client.message(1)
        assert status(view) == "encrypted-only" and PHRASE in view
        with self.dovecot.connect(self.proxy.user, "Drafts") as direct:
            stored = direct.message(1)
        assert not reveals(stored, PHRASE)
        return stored


@pytest.fixture
def day(paperknife, dovecot, deliveries):
    return Day(paperknife, dovecot, deliveries)


def start_openpgp(day, mail, engine, locked):
    home = mail.locked_gpg if locked else mail.reader_gpg
    if engine == "gnupg":
        set_pinentry(home, PASSPHRASE)
        day.start(engine, home)
    else:
        key = home.secret_key(BOB, PASSPHRASE) if locked else mail.reader_keys[0]
        day.start(engine, home, key, mail.reader_keys[1], locked=locked)
    return home


def detached_signature(sent):
    """An unobtrusive signature, and the bytes that it covers."""
    (protected,) = subparts(sent)
    first = split(protected)[0][0]
    return base64.b64decode(first.partition(b"b=")[2]), protected[len(first):]


def test_openpgp(day, openpgp, engine, locked):
    home = start_openpgp(day, openpgp, engine, locked)
    earlier = prompts(home)
    day.read_and_verify(openpgp, "openpgp")

    signature, covered = detached_signature(day.send(CAROL))
    report = openpgp.gpg.run("--status-fd", "1", "--verify", day.proxy.file(signature), "-",
                             stdin=covered)
    assert re.search(rb"GOODSIG \w+ Bob ", report) and PHRASE in covered

    sent = day.encrypt()
    assert readers(openpgp, sent) == {ALICE, BOB} and PHRASE in open_payload(openpgp, sent)
    assert PHRASE in open_payload(openpgp, day.save_draft(), signed=False)
    assert (prompts(home) > earlier) == (locked and engine == "gnupg")


def test_version_6(day, version_6, openpgpjs, engine, locked):
    key = version_6.keys[BOB]
    day.start(engine, version_6.new_gnupg(), openpgpjs.lock(key, PASSPHRASE) if locked else key,
              openpgpjs.certificate(version_6.keys[ALICE]), locked=locked)
    day.read_and_verify(version_6, "openpgp")

    signature, covered = detached_signature(day.send(CAROL))
    assert openpgpjs.verify_detached(covered, signature, key) and PHRASE in covered

    sent = day.encrypt()
    for reader in (ALICE, BOB):
        assert PHRASE in openpgpjs.decrypt(sent, version_6.keys[reader], signer=key)
    assert PHRASE in openpgpjs.decrypt(day.save_draft(), key)


def test_smime(day, smime, engine, locked):
    bob = smime.identity(BOB)
    key = bob.pkcs12(PASSPHRASE) if locked else bob.key.read_bytes() + bob.certificate.read_bytes()
    day.start(engine, smime.new_gnupg(), key, smime.identity(ALICE).certificate.read_bytes(),
              locked=locked)
    day.proxy.run("keys", "trust", smime.authority.certificate)
    day.read_and_verify(smime, "smime")

    assert PHRASE in smime.authority.verify(day.send(CAROL))
    sent = day.encrypt()
    assert PHRASE in open_payload(smime, sent) == open_payload(smime, sent, BOB)
    assert PHRASE in open_payload(smime, day.save_draft(), BOB, signed=False)


@pytest.mark.parametrize("openpgp", ["rsa2048"], indirect=True)
def test_every_cipher_opens_with_an_rsa_key(day, openpgp, engine, locked):
    ciphers = ["CAST5", "TWOFISH", "CAMELLIA256", "AES", "AES192"]
    start_openpgp(day, openpgp, engine, locked)
    views = day.show(*(
        plain(body=openpgp.gpg.encrypt(PHRASE, [BOB], "--cipher-algo", cipher))
        for cipher in ciphers))
    assert {cipher: (status(view), PHRASE in view) for cipher, view in zip(ciphers, views)} == {
        cipher: ("encrypted-only", True) for cipher in ciphers}
