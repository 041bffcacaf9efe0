"""Mail from and to the keys of RFC 9580, as OpenPGP.js and gpg read it."""

import base64
import functools
import random
import re

import pytest

from harness.key_types import OpenpgpMail
from harness.mail import ALICE, BOB, CAROL, base64_lines, field, plain, status
from harness.outgoing import letter, readers, subparts
from pgp_packets import ENCRYPT, SIGN, Key, dearmor, flags, literal, packet, subpacket

PHRASE = b"The ink is dry."
V4 = {"v6Keys": False}
KEY_TYPES = {
    "25519": {},
    "448": {"type": "curve448"},
    "rsa": {"type": "rsa", "rsaBits": 2048},
    "p256": {"type": "ecc", "curve": "nistP256"},
    "p521": {"type": "ecc", "curve": "nistP521"},
    "v4 legacy 25519": {"type": "ecc", "curve": "curve25519Legacy", "config": V4},
    "v4 25519": {"config": V4},
}


@pytest.fixture(scope="module")
def key_of(openpgpjs):
    """Each announces SEIPD version 2."""
    return functools.cache(
        lambda address, kind="25519": openpgpjs.generate(address, **KEY_TYPES[kind]))


@pytest.fixture
def bob_with(paperknife):
    def with_keys(*keys):
        paperknife.add_user(BOB)
        paperknife.run("keys", "import", *map(paperknife.file, keys))
        return paperknife

    return with_keys


def heads(sent):
    """The type of each outer packet, and the start of its body."""
    rest, found = dearmor(sent), []
    while rest:
        first = rest[1]
        start, size = ((2, first) if first < 192
                       else (3, ((first - 192) << 8) + rest[2] + 192) if first < 224
                       else (6, int.from_bytes(rest[2:6], "big")) if first == 255
                       else (2, len(rest)))
        found.append((rest[0] & 0x3f, rest[start:start + 3]))
        rest = rest[start + size:]
    return found


def versions(sent):
    return [(kind, start[0]) for kind, start in heads(sent)]


@pytest.mark.parametrize("kind", KEY_TYPES)
def test_each_key_type_signs_and_is_encrypted_to(bob_with, openpgpjs, key_of, kind):
    alice, bob = key_of(ALICE, kind), key_of(BOB, kind)
    proxy = bob_with(bob, openpgpjs.certificate(alice))
    sent = proxy.compose(letter())
    assert versions(sent) == [(1, 6), (1, 6), (18, 2)]
    assert not re.search(rb"\n=....\r\n", sent), "RFC 9580 6.1 forbids the armor's checksum"
    for reader in (alice, bob):
        assert PHRASE in openpgpjs.decrypt(sent, reader, signer=bob)
    assert status(proxy.render(sent)) == "signed-and-encrypted"


def test_several_chunks(bob_with, openpgpjs, key_of):
    body = base64_lines(random.Random(1).randbytes(700_000))
    sent = bob_with(key_of(BOB), openpgpjs.certificate(key_of(ALICE))).compose(letter(body=body))
    assert body in openpgpjs.decrypt(sent, key_of(ALICE), signer=key_of(BOB))


@pytest.mark.parametrize("preferences, expected", [
    (b"", b"\x02\x07\x02"),
    (subpacket(39, b"\x07\x09\x02\x03"), b"\x02\x07\x02"),
    (subpacket(39, b"\x09\x03"), b"\x02\x09\x03"),
    (subpacket(39, b"\x09\x03\x09\x02") + subpacket(30, b"\x09"), b"\x02\x09\x02"),
    (subpacket(39, b"\x09\x02") + subpacket(30, b"\x01"), b"\x01"),
], ids=["none", "misaligned", "gcm", "ocb", "version 1 only"])
def test_what_a_recipient_announces_is_used(bob_with, openpgpjs, key_of, preferences, expected):
    key, subkey = Key(6, secret=True), Key(6, encrypts=True, secret=True)
    alice = (key.primary() + key.direct(flags(SIGN) + preferences) + packet(13, ALICE.encode())
             + key.certify(ALICE) + subkey.subkey()
             + key.sign(key.hashed + subkey.hashed, flags(ENCRYPT), 0x18))
    sent = bob_with(key_of(BOB), openpgpjs.certificate(alice)).compose(letter())
    assert heads(sent)[-1][1].startswith(expected) and PHRASE in openpgpjs.decrypt(sent, alice)


@pytest.mark.parametrize("kind", ["25519", "448", "rsa", "p256"])
def test_one_older_recipient_makes_it_version_1_for_all(bob_with, mail, openpgpjs, key_of, kind):
    proxy = bob_with(mail.gpg.secret_key(BOB), mail.gpg.certificate(ALICE),
                     openpgpjs.certificate(key_of(CAROL, kind)))
    sent = proxy.compose(letter(to=f"{ALICE}, {CAROL}"))
    assert versions(sent) == [(1, 3), (1, 3), (1, 3), (18, 1)]
    assert PHRASE in mail.gpg.decrypt(sent)
    assert PHRASE in openpgpjs.decrypt(sent, key_of(CAROL, kind), signer=mail.gpg.certificate(BOB))


@pytest.mark.parametrize("kind", ["curve25519", "dsa-elgamal"])
def test_a_version_6_signature_does_not_keep_gpg_from_reading(bob_with, openpgpjs, key_of, kind):
    older = OpenpgpMail(kind)
    proxy = bob_with(key_of(BOB), older.gpg.certificate(ALICE))
    sent = proxy.compose(letter())
    entity, signature = subparts(older.gpg.decrypt(sent))
    older.close()
    assert PHRASE in entity and openpgpjs.verify_detached(entity, dearmor(signature), key_of(BOB))
    view = proxy.render(sent)
    assert (status(view), field(view, "Subject")) == ("signed-and-encrypted", b"Contract signed")


def test_of_two_own_keys_the_older_kind_is_used(bob_with, mail, key_of):
    sent = bob_with(mail.gpg.secret_key(BOB), key_of(BOB), mail.gpg.certificate(ALICE)).compose(
        letter())
    report = mail.gpg.run("--status-fd", "1", "--output", "/dev/null", "--decrypt", stdin=sent)
    assert b"GOODSIG" in report and readers(mail, sent) == {ALICE, BOB}


def test_a_signature_names_its_recipients(bob_with, openpgpjs, key_of):
    proxy = bob_with(key_of(BOB), openpgpjs.certificate(key_of(ALICE)), key_of(CAROL))
    sent = proxy.compose(letter())
    content = (openpgpjs.signature_inside(sent, key_of(ALICE))
               + literal(openpgpjs.decrypt(sent, key_of(ALICE))))
    start, end = sent.index(b"-----BEGIN PGP"), sent.rindex(b"\r\n--")
    for reader, expected in ((BOB, "signed-and-encrypted"), (CAROL, "encrypted-only")):
        passed_on = sent[:start] + openpgpjs.seal(content, key_of(reader)) + sent[end:]
        assert status(proxy.render(passed_on)) == expected


def test_the_autocrypt_field_has_a_usable_certificate(bob_with, openpgpjs, key_of):
    sent = bob_with(key_of(BOB)).compose(plain(sender=BOB, to=CAROL))
    certificate = base64.b64decode(field(sent, "Autocrypt").partition(b"keydata=")[2])
    assert openpgpjs.decrypt(openpgpjs.encrypt(PHRASE, certificate), key_of(BOB)) == PHRASE
