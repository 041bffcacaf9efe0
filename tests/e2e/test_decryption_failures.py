"""What is not to be called damage, and what a failed RSA decryption may give away."""

import contextlib
import email.utils
import math
import os
import re
import secrets
import shutil

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from harness.key_types import OpenpgpMail
from harness.mail import (BOB, base64_lines, field, multipart, outer_header, part, payload, plain,
                          status)
from harness.pki import cms_encrypt
from harness.verdicts import SECRET
from pgp_packets import Key, armor, checksum, mpi, packet

ENTITY = payload(plain(), None)
OUTER = outer_header(plain(date=email.utils.formatdate()))


def pgp_mail(packets):
    return OUTER + multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                             part("application/pgp-encrypted", "Version: 1\n"),
                             part("application/octet-stream", armor(b"MESSAGE", packets)))


def smime_mail(cms):
    return OUTER + part("application/pkcs7-mime; name=smime.p7m", base64_lines(cms),
                        "Content-Transfer-Encoding: base64")


def octets(number):
    return number.to_bytes((number.bit_length() + 7) // 8, "big")


def raw_rsa(public, block):
    return pow(int.from_bytes(block, "big"), public.e, public.n).to_bytes(len(block), "big")


def padded(public, message, start=b"\0\2"):
    filler = b"\xaa" * (len(octets(public.n)) - len(start) - 1 - len(message))
    return raw_rsa(public, start + filler + b"\0" + message)


class LopsidedKey:
    """Bob's key with an RSA subkey that stores its much larger prime first. About one in six of
    libgcrypt's decryptions with such a key is wrong."""

    def __init__(self):
        p, q = 2, 1
        while p / q > 1.8:
            p = rsa.generate_private_key(65537, 2050).private_numbers().q
            q = rsa.generate_private_key(65537, 2048).private_numbers().p
        self.public = rsa.RSAPublicNumbers(65537, p * q)
        secret = b"".join(mpi(octets(number)) for number in (
            pow(65537, -1, math.lcm(p - 1, q - 1)), p, q, pow(p, -1, q)))
        primary = Key(4, secret=True)
        body = primary.body[:5] + b"\x01" + mpi(octets(p * q)) + mpi(octets(65537))
        both = primary.hashed + b"\x99" + len(body).to_bytes(2, "big") + body
        self.packets = (primary.certificate(BOB)
                        + packet(7, body + b"\0" + secret + checksum(secret))
                        + primary.sign(both, kind=0x18))


@pytest.fixture(scope="module")
def key():
    return LopsidedKey()


@pytest.fixture(scope="module")
def sender(mail, key):
    return mail.new_gnupg(key.packets)


@pytest.fixture
def bob(paperknife, mail, user, engine, key):
    paperknife.add_user(user, openpgp=engine, gnupg_home=mail.new_gnupg().home)
    paperknife.run("keys", "import", paperknife.file(key.packets))
    return paperknife


def test_a_key_with_which_gpg_often_fails_opens_all_its_mail(bob, dovecot, user, sender):
    kinds = [sender.encrypt(ENTITY, [BOB], "--no-armor", *options) for options in (
        (), ("--throw-keyids",), ("--cipher-algo", "CAST5"))]
    messages = [pgp_mail(packets) for packets in kinds for _ in range(12)]
    dovecot.load(user, messages)
    client = bob.connect("INBOX")
    assert {status(client.message(number + 1)) for number in range(len(messages))} == {
        "encrypted-only"}


@pytest.mark.parametrize("kind", ["rsa2048", "dsa-elgamal"])
def test_real_damage_is_a_verdict_in_a_confined_worker(paperknife, dovecot, user, engine, kind):
    """These go to librnp, where a refused system call would make it a passing failure."""
    with contextlib.closing(OpenpgpMail(kind)) as mail:
        good = mail.gpg.encrypt(ENTITY, [BOB], "--no-armor", "--cipher-algo", "CAST5")
        end = 3 + int.from_bytes(good[1:3], "big")
        zeroes = packet(1, good[3:13] + b"\0\1\0" * (1 if kind == "rsa2048" else 2))
        dovecot.load(user, [pgp_mail(good[:-1] + bytes([good[-1] ^ 1])),
                            pgp_mail(zeroes + good[end:])])
        paperknife.add_reader(user, mail, engine, smime=False)
        client = paperknife.connect("INBOX")
        for number in (1, 2):
            assert b"damaged" in field(client.message(number), "Paperknife-Status")


def test_one_failed_run_of_gpg_is_no_damage(paperknife, mail, tmp_path):
    """The first decryption gets a packet with a wrong point, which gpg then really fails on."""
    packets = mail.gpg.encrypt(ENTITY, [BOB], "--no-armor")
    (tmp_path / "spoilt").write_bytes(packets[:60] + bytes([packets[60] ^ 1]) + packets[61:])
    wrapper = tmp_path / "bin" / "gpg"
    wrapper.parent.mkdir()
    wrapper.write_text(f"""#!/bin/bash
if [[ " $* " = *" --unwrap "* ]] && mkdir {tmp_path}/failed 2>/dev/null; then
    set -- "${{@:1:$#-1}}" {tmp_path}/spoilt
fi
exec {shutil.which("gpg")} "$@"
""")
    (wrapper.parent / "gpgconf").write_text(f"""#!/bin/bash
{shutil.which("gpgconf")} "$@" | sed 's|:{shutil.which("gpg")}$|:{wrapper}|'
""")
    for program in wrapper.parent.iterdir():
        program.chmod(0o755)
    paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=mail.new_gnupg(*mail.reader_keys).home)
    paperknife.environment["PATH"] = f"{wrapper.parent}:{os.environ['PATH']}"
    view = paperknife.render(pgp_mail(packets))
    assert (tmp_path / "failed").exists() and SECRET in view


@pytest.mark.parametrize("hidden", [False, True], ids=["named", "hidden"])
def test_wrong_padding_looks_like_a_wrong_key_in_openpgp(bob, sender, key, hidden):
    good = sender.encrypt(ENTITY, [BOB], "--no-armor", "--cipher-algo", "AES256")
    end = 3 + int.from_bytes(good[1:3], "big")

    def session_key_packet(ciphertext):
        return packet(1, b"\3" + (bytes(8) if hidden else good[4:12]) + b"\1" + mpi(ciphertext))

    wrong = secrets.token_bytes(32)
    blocks = [padded(key.public, b"\x09" + wrong + checksum(wrong)),
              padded(key.public, b"\x09" + wrong + checksum(wrong), b"\0\1"),
              padded(key.public, b"\x09" + wrong + checksum(wrong + b"x")),
              padded(key.public, b"\x07" + wrong + checksum(wrong)),
              padded(key.public, b"\x63" + wrong + checksum(wrong)),
              padded(key.public, b""), octets(key.public.n + 1), b"\1"]
    statuses = {field(bob.render(pgp_mail(session_key_packet(block) + good[end:])),
                      "Paperknife-Status") for block in blocks}
    assert len(statuses) == 1 and (b"no matching" if hidden else b"damaged") in statuses.pop()

    # Nor does it show in whether the next recipient is tried.
    for block in blocks[:2]:
        assert SECRET in bob.render(pgp_mail(
            session_key_packet(block) + session_key_packet(good[15:end]) + good[end:]))


def test_what_a_random_key_gives_is_never_shown_in_cms(proxy, mail):
    """In CBC mode one random key in 256 gives valid padding, so each message has 60 recipients."""
    bob = mail.identity(BOB)
    public = x509.load_pem_x509_certificate(bob.certificate.read_bytes()).public_key()
    good = cms_encrypt(ENTITY, [bob] * 60, "aes-256-cbc")
    blocks = [padded(public.public_numbers(), bytes(32), b"\0\1"),
              public.encrypt(bytes(31), padding.PKCS1v15())]
    for block in blocks:
        cms, count = re.subn(rb"(?s)(?<=\x05\x00\x04\x82\x01\x00).{256}", lambda _: block, good)
        assert count == 60
        for _ in range(20):
            assert b"damaged" in field(proxy.render(smime_mail(cms)), "Paperknife-Status")


def test_what_a_well_padded_wrong_key_gives_is_never_shown_in_cms(proxy, mail):
    bob = mail.identity(BOB)
    public = x509.load_pem_x509_certificate(bob.certificate.read_bytes()).public_key()
    good = cms_encrypt(ENTITY, [bob] * 2, "aes-256-cbc")

    def gives_valid_padding(key):
        cipher = Cipher(algorithms.AES(key), modes.CBC(good[-32:-16]))
        return cipher.decryptor().update(good[-16:])[-1] == 1

    wrong = next(filter(gives_valid_padding, iter(lambda: secrets.token_bytes(32), None)))
    block = public.encrypt(wrong, padding.PKCS1v15())
    one, both = (re.sub(rb"(?s)(?<=\x05\x00\x04\x82\x01\x00).{256}", lambda _: block, good,
                        count=count) for count in (1, 2))
    assert b"damaged" in field(proxy.render(smime_mail(both)), "Paperknife-Status")
    assert SECRET in proxy.render(smime_mail(one))


def test_cleartext_of_any_usual_kind_is_not_taken_for_a_wrong_key(proxy, mail):
    for content in (b"Hi\n", "Привет\n".encode(), "Чернила высохли.\n".encode("koi8-r") * 3,
                    "Mit freundlichen Grüßen\n".encode("latin-1"), bytes(300),
                    b"Content-Type: image/png\r\nContent-Transfer-Encoding: binary\r\n\r\n"
                    + secrets.token_bytes(1000)):
        cms = cms_encrypt(content, [mail.identity(BOB)], "aes-256-cbc")
        assert status(proxy.render(smime_mail(cms))) == "encrypted-only"


def test_an_openssl_without_random_numbers_finds_no_damage(proxy, mail):
    messages = [mail.protect(plain(), scheme) for scheme in ("openpgp", "smime")]
    proxy.environment["OPENSSL_CONF"] = str(proxy.file(
        b"openssl_conf = init\n[init]\nrandom = source\n[source]\nrandom = none\n"))
    for message in messages:
        done = proxy.run("render", "-", stdin=message, check=False)
        assert SECRET in done.stdout or (done.stdout == b"" and b"OpenSSL" in done.stderr)
