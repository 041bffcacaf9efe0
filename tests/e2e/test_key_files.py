"""OpenPGP key files as other programs write them."""

import base64
import quopri

import pytest

from harness.mail import ALICE, BOB, base64_lines, multipart, outer_header, part, plain, status
from pgp_packets import Key, armor, packet

CODE = "9503-1923-2307-1980-7833-0983-1998-7562-1111"


@pytest.fixture
def bob(paperknife, mail, engine):
    paperknife.add_user(BOB, openpgp=engine, gnupg_home=mail.new_gnupg().home)
    return paperknife


def take(proxy, *contents, passphrase=None):
    option = ("--passphrase-file", proxy.file(passphrase.encode())) if passphrase else ()
    return proxy.run("keys", "import", *option, *map(proxy.file, contents), check=False)


def assert_works(proxy, mail):
    assert status(proxy.render(mail.protect(plain(), signer=None))) == "encrypted-only"
    assert b"\r\nSig: " in proxy.compose(plain(sender=BOB, to="dave@example.org"))


def without_signatures(key):
    """gpg writes legacy headers."""
    kept = b""
    while key:
        start = 1 + (1 << (key[0] & 3))
        end = start + int.from_bytes(key[1:start], "big")
        kept += key[:end] if key[0] >> 2 & 15 != 2 else b""
        key = key[end:]
    return kept


@pytest.fixture(scope="module")
def halves(mail):
    """Bob's key as PGP Desktop keeps it: only the certificate has the self-signatures."""
    return (without_signatures(mail.gpg.run("--export-secret-keys", BOB)),
            mail.gpg.run("--export", BOB))


def test_a_pgp_desktop_export(bob, mail, halves):
    done = take(bob, armor(b"PRIVATE KEY BLOCK", halves[0]) + armor(b"PUBLIC KEY BLOCK", halves[1]))
    assert (done.returncode, done.stderr) == (0, b"")
    assert_works(bob, mail)


def test_the_two_keyrings_of_pgp_desktop(bob, mail, halves):
    secret, public = halves
    assert b"that one first" in take(bob, secret, public).stderr
    assert take(bob, public, secret).returncode == 0
    assert_works(bob, mail)


def test_an_unusable_key_is_skipped_and_named(bob, mail):
    unsigned, spoilt = Key(4), Key(4, secret=True)
    unusable = [
        packet(6, b"\x05" + bytes(40)) + packet(13, b"Version\n5"),
        unsigned.primary() + packet(13, b"Unsigned"),
        packet(6, Key(4).body[:-3]) + packet(13, b"Short"),
        spoilt.certificate("Spoilt").replace(spoilt.primary(), spoilt.primary()[:-2] + b"\xff\xff")]
    ring = (unusable[0] + mail.gpg.run("--export-secret-keys", BOB) + b"".join(unusable[1:])
            + mail.gpg.run("--export", ALICE))
    assert take(bob, b"".join(unusable)).returncode == 1

    done = take(bob, ring)
    assert done.returncode == 0 and len(done.stdout.splitlines()) == 2
    complaints = done.stderr.decode().splitlines()
    assert len(complaints) == 4 and unsigned.fingerprint.hex().upper() in complaints[1]
    for complaint, name, cause in zip(complaints, ("Version?5", "Unsigned", "Short", "Spoilt"),
                                      ("version 4 or 6", "self-signature", "damaged", "secret")):
        assert "skipped" in complaint and name in complaint and cause in complaint
    assert_works(bob, mail)


@pytest.mark.parametrize("known", [False, True])
def test_a_revocation_finds_its_key_among_others(bob, known):
    alice, other = Key(4), Key(4)
    blocks = [alice.certificate(ALICE), other.certificate(BOB), alice.sign(alice.hashed, kind=0x20)]
    if known:
        take(bob, blocks.pop(0))
    assert take(bob, b"".join(armor(b"PUBLIC KEY BLOCK", each) for each in blocks)).returncode == 0
    listing = bob.run("keys", "list").stdout.decode().splitlines()
    assert [ALICE in line for line in listing if "[revoked]" in line] == [True]


@pytest.fixture(scope="module")
def attachment(mail):
    """Autocrypt Level 1, 4.4.1"""
    key = mail.gpg.secret_key(BOB).replace(
        b"-----\n", b"-----\nAutocrypt-Prefer-Encrypt: mutual\n", 1)
    sealed = mail.gpg.run("--armor", "--cipher-algo", "AES128", "--s2k-count", "65536",
                          "--symmetric", stdin=key + mail.gpg.certificate(ALICE), passphrase=CODE)
    return (b"<html><body><pre>" + sealed.strip().replace(
        b"-----\n", b"-----\nPassphrase-Format: numeric9x4\nPassphrase-Begin: 95\n", 1)
        + b"</pre></body></html>")


def as_mail(encoding, body):
    return outer_header(plain(sender=BOB)) + b"Autocrypt-Setup-Message: v1\r\n" + multipart(
        "multipart/mixed", part("text/plain", "Your key.\n"),
        part("application/autocrypt-setup", body, f"Content-Transfer-Encoding: {encoding}"))


@pytest.mark.parametrize("saved, code", [
    (lambda text: text, CODE),
    (lambda text: as_mail("base64", base64_lines(text)), CODE.replace("-", " ")),
    (lambda text: as_mail("quoted-printable", quopri.encodestring(text)), CODE.replace("-", "")),
], ids=["attachment", "base64", "quoted-printable"])
def test_an_autocrypt_setup_message(bob, mail, attachment, saved, code):
    done = take(bob, saved(attachment), passphrase=code)
    assert done.returncode == 0 and ALICE.encode() not in done.stdout
    assert_works(bob, mail)


def test_an_encrypted_file_that_does_not_open_says_why(bob, mail, attachment):
    def sealed(content, *options):
        return mail.gpg.run("--s2k-count", "65536", "-z0", *options, "--symmetric", stdin=content,
                            passphrase=CODE)

    key = mail.gpg.run("--export-secret-keys", BOB)
    good = sealed(key)
    for content, code, cause in (
            (attachment, None, b"36 digits"), (attachment, CODE[:-1] + "2", b"wrong passphrase"),
            (good[:-1] + bytes([good[-1] ^ 1]), CODE, b"damaged"),
            (sealed(b"Dear Bob,"), CODE, b"once decrypted"), (sealed(b""), CODE, b"empty"),
            (sealed(good), CODE, b"once decrypted"),
            (sealed(key, "--rfc2440", "--cipher-algo", "3DES"), CODE, b"holds no"),
            (base64.b64encode(mail.gpg.run("--store", stdin=key)), CODE, b"holds no")):
        done = take(bob, content, passphrase=code)
        assert done.returncode == 1 and cause in done.stderr, done.stderr
    assert bob.run("keys", "list").stdout == b""
    assert take(bob, good, passphrase=CODE).returncode == 0
