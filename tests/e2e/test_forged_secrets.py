"""OpenPGP keys whose public half is true, and whose secret is that of another key."""

import contextlib
import hashlib
import hmac
import secrets
import sqlite3

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness.key_types import PASSPHRASE, OpenpgpMail, Version6Mail
from harness.mail import ALICE, BOB, plain, status
from pgp_packets import Key, checksum, dearmor, packet

REFUSAL = b"has a secret that does not belong to its public key"
PRIMARY, SUBKEY = 5, 7
VERSION_6_TYPES = {"v6-25519": {}, "v6-448": {"type": "curve448"},
                   "v6-p256": {"type": "ecc", "curve": "nistP256"},
                   "v6-rsa": {"type": "rsa", "rsaBits": 2048}}

every_type = pytest.mark.parametrize(
    "keys", ["curve25519", "rsa2048", "nistp256", "dsa-elgamal", *VERSION_6_TYPES], indirect=True)
one_type = pytest.mark.parametrize("keys", ["curve25519"], indirect=True)


def packets(data):
    """The type and body of each (RFC 9580 4.2)."""
    while data:
        if data[0] & 0x40 and 192 <= data[1] < 255:
            start, size = 3, (data[1] - 192 << 8) + data[2] + 192
        elif data[0] & 0x40:
            start, size = (2, data[1]) if data[1] < 192 else (6, int.from_bytes(data[2:6], "big"))
        else:
            start = 1 + (1 << (data[0] & 3))
            size = int.from_bytes(data[1:start], "big")
        yield data[0] & 63 if data[0] & 0x40 else data[0] >> 2 & 15, data[start:start + size]
        data = data[start + size:]


def secrets_of(key, certificate):
    """By packet type, what follows the public fields."""
    return {kind: body[len(public):]
            for (kind, body), (_, public) in zip(packets(key), packets(certificate))
            if kind in (PRIMARY, SUBKEY)}


def lock(secret, version):
    """RFC 9580 5.5.3, with AES-256 in CFB mode and a salted SHA-256."""
    material = secret[1:-2] if version == 4 else secret[1:]
    salt, iv = secrets.token_bytes(8), secrets.token_bytes(16)
    key = hashlib.sha256(salt + PASSPHRASE.encode()).digest()
    sealed = Cipher(algorithms.AES(key), modes.CFB(iv)).encryptor().update(
        material + hashlib.sha1(material).digest())
    return (b"\xfe\x09" if version == 4 else b"\xfe\x1c\x09\x0a") + b"\x01\x08" + salt + iv + sealed


class Keys:
    """Bob's key, with his own secrets or Alice's."""

    def __init__(self, mail, export):
        key, self.certificate = map(dearmor, export(BOB))
        self.own = secrets_of(key, self.certificate)
        self.other = secrets_of(*map(dearmor, export(ALICE)))
        self.message = mail.protect(plain(), signer=None)

    def carrying(self, chosen, locked=False):
        result = b""
        for kind, body in packets(self.certificate):
            if secret := chosen.get(secret_kind := {6: PRIMARY, 14: SUBKEY}.get(kind)):
                kind, body = secret_kind, body + (lock(secret, body[0]) if locked else secret)
            result += packet(kind, body)
        return result

    def true(self, locked=False):
        return self.carrying(self.own, locked)

    def forged(self, *kinds, locked=False):
        return self.carrying(self.own | {kind: self.other[kind] for kind in kinds}, locked)


@pytest.fixture(scope="module")
def keys(request):
    if request.param in VERSION_6_TYPES:
        library = request.getfixturevalue("openpgpjs")
        with contextlib.closing(Version6Mail(library, **VERSION_6_TYPES[request.param])) as mail:
            return Keys(mail, lambda who: (mail.keys[who], library.certificate(mail.keys[who])))
    with contextlib.closing(OpenpgpMail(request.param)) as mail:
        return Keys(mail, lambda who: (mail.gpg.secret_key(who), mail.gpg.certificate(who)))


@pytest.fixture
def bob(paperknife):
    paperknife.add_user(BOB)
    return paperknife


def take(proxy, content):
    return proxy.run("keys", "import", "--passphrase-file", proxy.file(PASSPHRASE.encode()),
                     proxy.file(content), check=False)


def assert_refused(proxy, content):
    done = take(proxy, content)
    assert done.returncode == 1 and REFUSAL in done.stderr, done.stderr


def opens(proxy, keys):
    return status(proxy.render(keys.message)) == "encrypted-only"


def stored_key(proxy, replacement=None):
    """The packets of Bob's one key, read or replaced as docs/store-format.md describes them."""
    def cipher(secret, salt=b""):
        return AESGCM(hmac.digest(hmac.digest(salt, secret, "sha256"),
                                  b"paperknife store 1 seal\x01", "sha256"))

    with contextlib.closing(sqlite3.connect(proxy.state_dir / "store.db")) as db, db:
        salt, root = db.execute("SELECT salt, sealed FROM root").fetchone()
        user = db.execute("SELECT tag, sealed FROM user").fetchone()
        [(tag, note)] = db.execute("SELECT tag, sealed FROM note WHERE space = 1").fetchall()
        key = cipher((proxy.state_dir / "master.key").read_bytes().strip(), salt)
        for kind, (row, sealed) in enumerate([(bytes(32), root), user], 1):
            key = cipher(key.decrypt(sealed[1:13], sealed[13:], bytes([1, kind]) + row)[:32])
        text = key.decrypt(note[1:13], note[13:], b"\x01\x03" + tag)

        def after(start):
            return start + 4 + int.from_bytes(text[start:start + 4], "big")

        # The value has two bytes, the ID and the names before the packets.
        value = after(1)
        data = after(after(value + 6))
        if replacement:
            record = text[value + 4:data] + len(replacement).to_bytes(4, "big") + replacement
            changed = text[:value] + len(record).to_bytes(4, "big") + record
            nonce = secrets.token_bytes(12)
            db.execute("UPDATE note SET sealed = ? WHERE tag = ?",
                       [b"\x01" + nonce + key.encrypt(nonce, changed, b"\x01\x03" + tag), tag])
        return text[data + 4:]


def holds(proxy, chosen):
    return all(secret in stored_key(proxy) for secret in chosen.values())


@every_type
def test_it_is_refused_and_a_stored_one_gives_way(bob, keys):
    assert_refused(bob, keys.forged(PRIMARY))
    assert_refused(bob, keys.forged(SUBKEY, locked=True))
    assert take(bob, keys.true()).returncode == 0 and holds(bob, keys.own)
    for locked in (False, True):
        stored_key(bob, keys.forged(PRIMARY, SUBKEY))
        assert take(bob, keys.true(locked)).returncode == 0 and holds(bob, keys.own)
    assert opens(bob, keys)


@one_type
def test_it_does_not_displace_the_true_key(bob, keys):
    take(bob, keys.true())
    assert_refused(bob, keys.forged(PRIMARY, SUBKEY))
    take(bob, keys.forged(PRIMARY, SUBKEY, locked=True))
    assert holds(bob, keys.own) and opens(bob, keys)


@one_type
def test_a_stored_secret_goes_only_for_one_that_fits(bob, keys):
    take(bob, keys.true())
    stored_key(bob, keys.forged(SUBKEY))
    assert take(bob, keys.certificate).returncode == 0
    assert take(bob, keys.carrying({PRIMARY: keys.own[PRIMARY]}, locked=True)).returncode == 0
    assert_refused(bob, keys.carrying({SUBKEY: keys.other[PRIMARY]}, locked=True))
    assert holds(bob, {PRIMARY: keys.own[PRIMARY], SUBKEY: keys.other[SUBKEY]})
    assert not opens(bob, keys) and b"FAILED" in bob.run("check", check=False).stderr

    assert take(bob, keys.carrying({SUBKEY: keys.own[SUBKEY]}, locked=True)).returncode == 0
    assert holds(bob, keys.own) and opens(bob, keys)


@one_type
def test_stored_rubbish_does_not_keep_a_locked_subkey_out(bob, keys):
    """The true copy is as `gpg --export-secret-subkeys` writes it, with a stub for the primary."""
    rubbish = b"\0\xff\xff\x01" + checksum(b"\xff\xff\x01")
    take(bob, keys.true())
    stored_key(bob, keys.carrying({PRIMARY: rubbish, SUBKEY: rubbish})
               + packet(SUBKEY, Key(4, encrypts=True).body + rubbish))
    stub = b"\xff\0\x65\0GNU\x01"
    done = take(bob, keys.carrying({PRIMARY: stub, SUBKEY: lock(keys.own[SUBKEY], 4)}))
    assert done.returncode == 0 and opens(bob, keys), done.stderr


@one_type
def test_of_two_stored_copies_the_one_that_fits_is_kept(bob, keys):
    """Two imports at once leave their copies end to end."""
    take(bob, keys.true())
    stored_key(bob, keys.forged(PRIMARY, SUBKEY) + keys.true())
    assert take(bob, keys.certificate).returncode == 0
    assert holds(bob, keys.own) and opens(bob, keys)


@one_type
def test_a_stored_secret_with_a_wrong_checksum_gives_way(bob, keys):
    take(bob, keys.true())
    spoilt = keys.own[SUBKEY][:-1] + bytes([keys.own[SUBKEY][-1] ^ 1])
    stored_key(bob, keys.carrying(keys.own | {SUBKEY: spoilt}))
    assert take(bob, keys.true()).returncode == 0 and holds(bob, keys.own)


@one_type
@pytest.mark.parametrize("engine, locked", [("builtin", False), ("builtin", True),
                                            ("gnupg", False)])
def test_it_is_skipped_in_a_file_that_has_the_true_key_too(paperknife, mail, keys, engine, locked):
    paperknife.add_user(BOB, openpgp=engine, gnupg_home=mail.new_gnupg().home)
    done = take(paperknife, keys.forged(SUBKEY, locked=locked) + keys.true(locked))
    assert done.returncode == 0 and REFUSAL in done.stderr
    assert opens(paperknife, keys)


@one_type
def test_it_does_not_come_in_with_the_signatures_that_another_copy_lacks(bob, keys):
    bare = packet(*next(packets(keys.certificate)))
    assert REFUSAL in take(bob, bare + keys.forged(SUBKEY)).stderr
    assert keys.other[SUBKEY] not in stored_key(bob)


@pytest.mark.parametrize("keys", ["rsa2048"], indirect=True)
def test_the_true_primes_do_not_excuse_a_wrong_exponent(bob, keys):
    material = bytearray(keys.own[SUBKEY][1:-2])
    material[100] ^= 1
    assert_refused(bob, keys.carrying({SUBKEY: b"\0" + material + checksum(material)}))


def numbers(secret):
    """The MPIs of an unlocked version 4 secret."""
    rest = secret[1:-2]
    while rest:
        end = 2 + (int.from_bytes(rest[:2], "big") + 7) // 8
        yield int.from_bytes(rest[2:end], "big")
        rest = rest[end:]


def secret_from(*values, padding=0):
    material = b""
    for value in values:
        size = value.bit_length() + 8 * padding
        material += size.to_bytes(2, "big") + value.to_bytes((size + 7) // 8, "big")
    return b"\0" + material + checksum(material)


@pytest.mark.parametrize("keys", ["rsa2048"], indirect=True)
def test_true_primes_may_be_in_either_order(bob, keys):
    """With the exponent by Euler's totient, where GnuPG takes Carmichael's."""
    _, p, q, _ = numbers(keys.own[SUBKEY])
    swapped = secret_from(pow(65537, -1, (p - 1) * (q - 1)), q, p, pow(q, -1, p))
    assert take(bob, keys.carrying(keys.own | {SUBKEY: swapped})).returncode == 0
    assert opens(bob, keys)


@one_type
def test_true_secrets_may_have_leading_zeroes(bob, keys):
    padded = {kind: secret_from(*numbers(secret), padding=1) for kind, secret in keys.own.items()}
    done = take(bob, keys.carrying(padded))
    assert done.returncode == 0 and opens(bob, keys), done.stderr


@one_type
@pytest.mark.parametrize("locked", [False, True])
def test_a_true_scalar_need_not_be_clamped(bob, keys, locked):
    """As older versions of librnp, and so of Thunderbird, made them."""
    [scalar] = numbers(keys.own[SUBKEY])
    unclamped = secret_from(scalar ^ (3 << 254 | 7))
    assert take(bob, keys.carrying(keys.own | {SUBKEY: unclamped}, locked)).returncode == 0
    assert opens(bob, keys)
