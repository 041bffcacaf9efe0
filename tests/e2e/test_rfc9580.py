"""RFC 9580 mail, as OpenPGP.js makes it."""

import email.utils
import functools
import random

import pytest

from harness import vectors
from harness.mail import (ALICE, BOB, CAROL, base64_lines, field, multipart, outer_header, part,
                          payload, plain, split, status)
from openpgpjs import Refusal
from pgp_packets import armor, dearmor, literal, packet

PHRASE = b"The ink is dry."
KEY_TYPES = {
    "25519": {},
    "448": {"type": "curve448"},
    "rsa": {"type": "rsa", "rsaBits": 2048},
    "p384": {"type": "ecc", "curve": "nistP384"},
}
V4 = {"type": "ecc", "curve": "curve25519Legacy", "config": {"v6Keys": False}}


def letter(at=None, **fields):
    return plain(date=email.utils.formatdate(at), **fields)


def encrypted(encrypt, message=None):
    message = message or letter()
    outer = outer_header(message, obscure=True)
    ciphertext = encrypt(payload(message, outer=outer))
    return outer + multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                             part("application/pgp-encrypted", "Version: 1\n"),
                             part("application/octet-stream", ciphertext))


def signed(sign, message=None):
    message = message or letter()
    entity = payload(message)
    return outer_header(message) + multipart(
        'multipart/signed; micalg=pgp-sha256; protocol="application/pgp-signature"', entity,
        part("application/pgp-signature", sign(entity)))


def import_keys(proxy, *keys):
    proxy.run("keys", "import", *map(proxy.file, keys))


def assert_opens(view, expected):
    assert (status(view), field(view, "Subject")) == (expected, b"Contract signed")
    assert PHRASE in view


@pytest.fixture(scope="module")
def key_of(openpgpjs):
    return functools.cache(
        lambda address, kind="25519": openpgpjs.generate(address, **KEY_TYPES[kind]))


@pytest.fixture
def reader(paperknife):
    paperknife.add_user(BOB)
    return paperknife


@pytest.mark.parametrize("kind", KEY_TYPES)
def test_each_key_type_signs_and_decrypts(reader, openpgpjs, key_of, kind):
    alice, bob = key_of(ALICE, kind), key_of(BOB, kind)
    import_keys(reader, openpgpjs.certificate(alice), bob)
    assert_opens(reader.render(signed(lambda data: openpgpjs.sign(data, alice))), "signed-only")
    assert_opens(reader.render(encrypted(
        lambda data: openpgpjs.encrypt(data, bob, signers=[alice]))), "signed-and-encrypted")


@pytest.mark.parametrize("options", [
    {"mode": "gcm", "cipher": "aes128"},
    {"cipher": "aes192", "config": {"aeadChunkSizeByte": 0}},
    {"config": {"preferredCompressionAlgorithm": 1}},
    {"config": {"preferredCompressionAlgorithm": 2}},
    {"wildcard": True},
    {"mode": None},
], ids=str)
def test_modes_chunks_and_compression(reader, openpgpjs, key_of, options):
    import_keys(reader, key_of(BOB))
    body = PHRASE + b"\r\n" + base64_lines(random.Random(1).randbytes(300_000))
    view = reader.render(encrypted(
        lambda data: openpgpjs.encrypt(data, key_of(CAROL), key_of(BOB), **options),
        letter(body=body)))
    assert_opens(view, "encrypted-only")
    assert split(view)[1] == body


@pytest.mark.parametrize("kind", [V4, {**V4, "curve": "nistP256"}, {**V4, **KEY_TYPES["rsa"]}],
                         ids=["curve25519", "p256", "rsa"])
def test_seipd_version_2_to_a_version_4_key(paperknife, engine, mail, openpgpjs, kind):
    bob = openpgpjs.generate(BOB, **kind)
    if engine == "gnupg":
        paperknife.add_user(BOB, openpgp=engine, gnupg_home=mail.new_gnupg(bob).home)
    else:
        paperknife.add_user(BOB)
        import_keys(paperknife, bob)
    for hidden in (False, True):
        assert_opens(paperknife.render(encrypted(
            lambda data: openpgpjs.encrypt(data, bob, wildcard=hidden))), "encrypted-only")


def test_versions_mix_between_signature_and_encryption(proxy, engine, mail, openpgpjs, key_of):
    import_keys(proxy, openpgpjs.certificate(key_of(ALICE)), key_of(BOB))
    for signer, recipient, mode in ((key_of(ALICE), mail.gpg.certificate(BOB), None),
                                    (mail.gpg.secret_key(ALICE), key_of(BOB), "ocb")):
        assert_opens(proxy.render(encrypted(
            lambda data: openpgpjs.encrypt(data, recipient, signers=[signer], mode=mode))),
            "signed-and-encrypted")


def test_it_is_read_over_imap(dovecot, user, proxy, openpgpjs, key_of):
    alice, bob = key_of(ALICE, "rsa"), key_of(BOB)
    import_keys(proxy, openpgpjs.certificate(alice), bob)
    dovecot.load(user, [encrypted(lambda data: openpgpjs.encrypt(data, bob, signers=[alice]))])
    assert_opens(proxy.connect("INBOX").message(1), "signed-and-encrypted")


def test_padding_is_ignored_and_damage_shows_nothing(reader, openpgpjs, key_of):
    bob = key_of(BOB)
    import_keys(reader, bob)
    assert_opens(reader.render(encrypted(
        lambda data: openpgpjs.seal(literal(data) + packet(21, bytes(40)), bob))),
        "encrypted-only")
    for encrypt in (lambda data: openpgpjs.seal(literal(data) * 2, bob),
                    lambda data: armor(b"MESSAGE", dearmor(openpgpjs.encrypt(data, bob))[:-16]),
                    lambda data: openpgpjs.encrypt(data, bob, mode="eax"),
                    lambda data: openpgpjs.encrypt(data, key_of(CAROL), wildcard=True)):
        view = reader.render(encrypted(encrypt))
        assert status(view) == "undecryptable" and PHRASE not in view


def test_a_locked_key_goes_in_and_comes_out(reader, openpgpjs, key_of):
    locked = reader.file(openpgpjs.lock(
        key_of(BOB), "first", aeadProtect=True, s2kType=4,
        s2kArgon2Params={"passes": 2, "parallelism": 2, "memoryExponent": 8}))
    wrong = reader.run("keys", "import", "--passphrase-file", reader.file(b"guess\n"), locked,
                       check=False)
    assert wrong.returncode != 0 and b"wrong passphrase" in wrong.stderr.lower()
    reader.run("keys", "import", "--passphrase-file", reader.file(b"first\n"), locked)
    exported = reader.run("keys", "export", "--secret", "--passphrase-file",
                          reader.file(b"second\n"), BOB).stdout
    with pytest.raises(Refusal):
        openpgpjs.unlock(exported, "first")
    assert dearmor(openpgpjs.unlock(exported, "second")) == dearmor(key_of(BOB))


@vectors.needs_vectors
def test_appendix_a_key_opens_mail(reader, openpgpjs):
    key = (vectors.ROOT / "keys/openpgp/rfc9580/A.4-v6.sec.asc").read_bytes()
    import_keys(reader, key)
    # It has no User ID, so its signature is bound to no author.
    assert_opens(reader.render(encrypted(lambda data: openpgpjs.encrypt(data, key, signers=[key]))),
                 "encrypted-only")
