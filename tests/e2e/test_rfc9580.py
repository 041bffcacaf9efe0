"""RFC 9580 mail: as OpenPGP.js makes it, and with keys and signatures that must not count."""

import base64
import email.utils
import functools
import random

import pytest

import v6_packets as v6
from harness import vectors
from harness.mail import (ALICE, BOB, CAROL, base64_lines, field, multipart, outer_header, part,
                          payload, plain, split, status)
from openpgpjs import Refusal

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


def armor(label, packets):
    return b"-----BEGIN PGP %s-----\r\n\r\n%s-----END PGP %s-----\r\n" % (
        label, base64_lines(packets), label)


def dearmor(text):
    lines = text.replace(b"\r", b"").split(b"\n\n", 1)[1].split()
    return base64.b64decode(b"".join(lines[:lines.index(b"-----END")]))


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
        lambda data: openpgpjs.seal(v6.literal(data) + v6.packet(21, bytes(40)), bob))),
        "encrypted-only")
    for encrypt in (lambda data: openpgpjs.seal(v6.literal(data) * 2, bob),
                    lambda data: armor(b"MESSAGE", dearmor(openpgpjs.encrypt(data, bob))[:-16]),
                    lambda data: openpgpjs.encrypt(data, bob, mode="eax"),
                    lambda data: openpgpjs.encrypt(data, key_of(CAROL), wildcard=True)):
        view = reader.render(encrypted(encrypt))
        assert status(view) == "undecryptable" and PHRASE not in view


def test_a_signature_sent_on_to_someone_else_does_not_count(reader, openpgpjs, key_of):
    alice = v6.Key()
    import_keys(reader, key_of(BOB), alice.primary() + alice.direct() + alice.user_id(ALICE))
    for intended, expected in ((BOB, "signed-and-encrypted"), (CAROL, "encrypted-only")):
        named = v6.subpacket(v6.CRITICAL | 35, b"\x06" + openpgpjs.fingerprint(key_of(intended)))
        assert_opens(reader.render(encrypted(lambda data: openpgpjs.seal(
            alice.sign(data, named) + v6.literal(data), key_of(BOB)))), expected)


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


class Owner:
    """Alice's primary key and subkey."""

    def __init__(self):
        self.key, self.sub = v6.Key(), v6.Key()
        self.identity = self.key.user_id(f"Alice <{ALICE}>")
        self.sound = self.having(self.key.direct())

    def having(self, direct):
        return self.key.primary() + direct + self.identity

    def with_subkey(self, *subpackets, **options):
        options.setdefault("backed_by", self.sub)
        return self.sound + self.key.subkey(self.sub, *subpackets, **options)


@pytest.fixture(scope="module")
def alice():
    return Owner()


def status_of(reader, sign, at=v6.NOW):
    message = signed(lambda data: armor(b"SIGNATURE", sign(data, at=at)), letter(at))
    return status(reader.render(message))


def test_openpgpjs_accepts_what_these_tests_build(openpgpjs, alice):
    assert openpgpjs.verify_detached(PHRASE, alice.sub.sign(PHRASE), alice.with_subkey())


def expiring(alice, days, **options):
    return alice.key.direct(v6.flags(v6.CERTIFY | v6.SIGN) + v6.key_lifetime(days), **options)


# Whether the certificate lets the signer ("key" or "sub") sign ten days ago, at the age of 90 days.
CERTIFICATES = {
    "sound": (True, "key", lambda a: a.sound),
    "expired since": (True, "key", lambda a: a.having(expiring(a, 95))),
    "expired before": (False, "key", lambda a: a.having(expiring(a, 80))),
    "extended": (True, "key", lambda a: a.having(a.key.direct(at=v6.NOW) + expiring(a, 80))),
    "shortened": (False, "key", lambda a: a.having(expiring(a, 80, at=v6.NOW) + a.key.direct())),
    "may only certify": (False, "key", lambda a: a.having(a.key.direct(v6.flags(v6.CERTIFY)))),
    "flags not hashed": (False, "key", lambda a: a.having(
        a.key.direct(b"", unhashed=v6.flags(v6.SIGN)))),
    "revoked": (False, "key", lambda a: a.having(a.key.revocation() + a.key.direct())),
    "revoked by a stranger": (True, "key", lambda a: a.having(
        a.sub.sign(a.key.hashed, kind=0x20) + a.key.direct())),
    "other address": (False, "key", lambda a: a.key.primary() + a.key.direct()
                      + a.key.user_id(CAROL)),
    "address revoked": (False, "key", lambda a: a.key.primary() + a.key.direct()
                        + a.key.user_id(ALICE, revoked=True)),
    "address not signed": (False, "key", lambda a: a.key.primary() + a.key.direct()
                           + a.key.user_id(CAROL).replace(CAROL.encode(), ALICE.encode())),
    "subkey": (True, "sub", lambda a: a.with_subkey()),
    "no back-signature": (False, "sub", lambda a: a.with_subkey(backed_by=None)),
    "false back-signature": (False, "sub", lambda a: a.with_subkey(backed_by=a.key)),
    "subkey may not sign": (False, "sub", lambda a: a.with_subkey(v6.flags(0x20))),
    "subkey revoked": (False, "sub", lambda a: a.with_subkey(revoked=True)),
    "subkey expired": (False, "sub", lambda a: a.with_subkey(
        v6.flags(v6.SIGN) + v6.key_lifetime(80))),
    "binding expired": (False, "sub", lambda a: a.with_subkey(v6.flags(v6.SIGN) + v6.lifetime(80))),
    "subkey of a revoked key": (False, "sub", lambda a: a.with_subkey() + a.key.revocation()),
}


@pytest.mark.parametrize("case", CERTIFICATES)
def test_what_a_certificate_allows(reader, alice, case):
    counts, signer, certificate = CERTIFICATES[case]
    import_keys(reader, certificate(alice))
    assert status_of(reader, getattr(alice, signer).sign, v6.NOW - 10 * v6.DAY) == (
        "signed-only" if counts else "unprotected")


def test_a_key_needs_a_direct_key_signature(reader, alice):
    done = reader.run("keys", "import", reader.file(alice.having(b"")), check=False)
    assert done.returncode != 0 and b"Direct Key signature" in done.stderr


def test_an_older_copy_does_not_undo_a_revocation(reader, alice):
    import_keys(reader, alice.sound)
    import_keys(reader, alice.key.primary() + alice.key.revocation())
    import_keys(reader, alice.sound)
    assert status_of(reader, alice.key.sign) == "unprotected"


def test_what_a_signature_must_be(reader, alice):
    import_keys(reader, alice.sound)
    notation = b"\x80\0\0\0\0\x01\0\x01ab"
    for counts, at, options in (
            (True, v6.NOW, {"kind": 1}),
            (True, v6.NOW, {"subpackets": v6.subpacket(100, b"x") + v6.subpacket(20, notation)}),
            (False, v6.NOW, {"subpackets": v6.subpacket(v6.CRITICAL | 100, b"x")}),
            (False, v6.NOW, {"subpackets": v6.subpacket(v6.CRITICAL | 20, notation)}),
            (False, v6.NOW, {"kind": 0x13}),
            (False, v6.NOW, {"digest": v6.SHA1}),
            (False, v6.NOW, {"digest": v6.SHA224}),
            (False, v6.NOW, {"salt_size": 15}),
            (False, v6.NOW - 2 * v6.DAY, {"subpackets": v6.lifetime(1)}),
            (False, v6.NOW + 3 * v6.DAY, {}),
            (False, v6.CREATED - 1, {})):
        assert status_of(reader, functools.partial(alice.key.sign, **options), at) == (
            "signed-only" if counts else "unprotected"), (at, options)
