"""X.509 keys under which one signature fits every text."""

import pytest

from harness.mail import ALICE, BOB, part, status
from harness.pki import Authority, Identity, cms_encrypt
from harness.system import run
from harness.verdicts import assert_does_not_count
from test_smime_engine import (ENTITY, FOR_ALICE, certify, content_info, der, elements,
                               issuer_and_serial, oid, signed, trusting, wrap)

__all__ = ["trusting"]

HTML = part("text/html", "<p>The ink is dry.")
NEUTRAL = b"\1" + bytes(31)
ONE = der(0x02, b"\1")


def bits(octets):
    return der(0x03, b"\0", octets)


def ed25519():
    """A key and a signature: RFC 8032's equation holds with neutral A and R, and S = 0."""
    algorithm = der(0x30, oid("ED25519"))
    return der(0x30, algorithm, bits(NEUTRAL)), algorithm, NEUTRAL + bytes(32)


def dsa():
    """With g = y = 1, every digest gives r = 1."""
    group = der(0x30, der(0x02, b"\0" + b"\xff" * 256), der(0x02, b"\0" + b"\xff" * 32), ONE)
    return (der(0x30, der(0x30, oid("dsaEncryption"), group), bits(ONE)),
            der(0x30, oid("dsa_with_SHA256")), der(0x30, ONE, ONE))


def parts_of(identity):
    return elements(issuer_and_serial(identity.certificate)[0])


def with_key(identity, public_key, authority):
    """Its certificate in DER, which `authority` issues anew for another key."""
    body, algorithm, _ = parts_of(identity)
    fields = elements(body)
    body = der(0x30, *fields[:6], public_key, *fields[7:])
    return der(0x30, body, algorithm, bits(run("openssl", "sha256", "-sign", authority.key,
                                               stdin=body)))


def signed_blindly(entity, authority, kind):
    """It has no signed attributes, which would hold the digest of `entity`."""
    public_key, algorithm, signature = kind()
    alice, sha256 = authority.person(ALICE, "ec"), der(0x30, oid("sha256"))
    signer = der(0x30, ONE, issuer_and_serial(alice.certificate)[1], sha256, algorithm,
                 der(0x04, signature))
    return content_info(oid("pkcs7-signedData"), ONE, der(0x31, sha256),
                        der(0x30, oid("pkcs7-data"), der(0xA0, der(0x04, entity))),
                        der(0xA0, with_key(alice, public_key, authority)), der(0x31, signer))


def test_it_signs_nothing(trusting, mail):
    assert_does_not_count(trusting, wrap(signed_blindly(ENTITY, mail.authority, ed25519)),
                          b"not match")


def test_it_vouches_for_nobody(trusting, mail, tmp_path):
    root = Identity(mail.authority.certificate, mail.authority.key)
    ca = certify(tmp_path, root, "ca", "-newkey", "ed25519",
                 "-addext", "basicConstraints=critical,CA:TRUE")
    alice = certify(tmp_path, ca, "alice", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                    "-addext", FOR_ALICE)
    assert status(trusting.render(signed(alice, "-certfile", ca.certificate))) == "signed-only"

    public_key, _, signature = ed25519()
    for identity, forged in ((alice, der(0x30, *parts_of(alice)[:2], bits(signature))),
                             (ca, with_key(ca, public_key, root))):
        identity.certificate.write_bytes(run("openssl", "x509", "-inform", "DER", stdin=forged))
    assert_does_not_count(trusting, signed(alice, "-certfile", ca.certificate), b"weak")


def shows_html(proxy, mail, cms):
    entity = wrap(cms)
    view = proxy.render(wrap(cms_encrypt(entity[entity.index(b"Content-Type:"):],
                                         [mail.identity(BOB)], "aes-128-cbc")))
    assert status(view) == "encrypted-only"
    return b"message.html.bin" not in view


@pytest.mark.parametrize("kind", [ed25519, dsa])
def test_it_does_not_show_that_malleable_html_is_unchanged(trusting, mail, tmp_path, kind):
    assert not shows_html(trusting, mail, signed_blindly(HTML, Authority(tmp_path), kind))


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_a_strangers_true_signature_shows_it(trusting, mail, tmp_path, kind):
    stranger = Authority(tmp_path).person(ALICE, kind)
    assert shows_html(trusting, mail, stranger.sign(HTML, "-noattr", detached=False))
