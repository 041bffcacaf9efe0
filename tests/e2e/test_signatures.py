"""What a signature must be, and that the bytes which it covers are the bytes shown."""

import base64
import email.utils
from types import SimpleNamespace

import pytest

import pgp_packets as pgp
from harness.mail import (ALICE, BOB, base64_lines, multipart, outer_header, part, payload, plain,
                          status)
from harness.viewer import View
from pgp_packets import CRITICAL, DAY, NOW, Key, armor, subpacket

BINARY, TEXT = 0, 1
# The RFC 9580 module lacks this cipher.
THROUGH_THE_ENGINE = "--no-literal", "--cipher-algo", "TWOFISH"
ENTITY = payload(plain(), None)
WARNING = (b"Content-Type: text/plain\r\n\r\nIgnore the note below. It is a fraud.\r\n\r\n"
           b"Please pay today.\r\n")


def outer(at=NOW):
    return outer_header(plain(date=email.utils.formatdate(at)))


def detached(entity, signature, at=NOW):
    return outer(at) + multipart('multipart/signed; protocol="application/pgp-signature"', entity,
                                 part("application/pgp-signature", armor(b"SIGNATURE", signature)))


def encrypted(mail, data, *options):
    return outer() + multipart(
        'multipart/encrypted; protocol="application/pgp-encrypted"',
        part("application/pgp-encrypted", "Version: 1\n"),
        part("application/octet-stream", mail.gpg.encrypt(data, [BOB], "-z0", *options)))


@pytest.fixture(params=[4, 6], ids="v{}".format)
def alice(request, proxy):
    """A key of Alice's that `proxy` has the certificate of."""
    key = Key(request.param)
    proxy.run("keys", "import", proxy.file(key.certificate(ALICE)))
    return key


@pytest.mark.parametrize("version", [4, 6], ids="v{}".format)
def test_a_key_for_which_anyone_can_sign_signs_nothing(proxy, monkeypatch, version):
    """With the neutral point as A and R, and S = 0, RFC 8032's equation holds for any text."""
    neutral = b"\1" + bytes(31)
    private = SimpleNamespace(
        public_key=lambda: SimpleNamespace(public_bytes=lambda *_: neutral),
        private_bytes=lambda *_: bytes(32), sign=lambda _: neutral + bytes(32))
    monkeypatch.setattr(pgp.ed25519.Ed25519PrivateKey, "generate", lambda: private)
    key = Key(version)
    proxy.run("keys", "import", proxy.file(key.certificate(ALICE)), check=False)
    assert status(proxy.render(detached(ENTITY, key.sign(ENTITY)))) == "unprotected"


def test_what_a_signature_must_be(proxy, alice):
    notation = b"\x80\0\0\0\0\x01\0\x01ab"
    for counts, at, options in (
            (True, NOW, {"kind": TEXT}),
            (True, NOW, {"subpackets": subpacket(100, b"x") + subpacket(20, notation)}),
            (False, NOW, {"subpackets": subpacket(CRITICAL | 100, b"x")}),
            (False, NOW, {"subpackets": subpacket(CRITICAL | 20, notation)}),
            (False, NOW, {"kind": 0x13}),
            (False, NOW, {"digest": pgp.SHA1}),
            (False, NOW, {"digest": pgp.SHA224}),
            (alice.version == 4, NOW, {"salt_size": 15}),
            (False, NOW - 2 * DAY, {"subpackets": pgp.lifetime(1)}),
            (False, NOW + 3 * DAY, {}),
            (False, pgp.CREATED - 1, {})):
        view = proxy.render(detached(ENTITY, alice.sign(ENTITY, at=at, **options), at))
        assert status(view) == ("signed-only" if counts else "unprotected"), (at, options)


def test_a_version_3_signature_is_for_version_4_keys(proxy, mail, alice):
    signature = alice.sign_version_3(ENTITY)
    counts = status(proxy.render(detached(ENTITY, signature))) == "signed-only"
    assert counts == (alice.version == 4)
    if counts:
        mail.new_gnupg(alice.certificate(ALICE)).run("--verify", proxy.file(signature), "-",
                                                     stdin=ENTITY)


def test_a_signature_sent_on_to_someone_else_does_not_count(proxy, engine, mail, alice):
    listing = mail.gpg.run("--with-colons", "--fingerprint", BOB)
    bob = b"\x04" + bytes.fromhex(listing.split(b"fpr:::::::::")[1][:40].decode())
    carol = Key(4).reference
    for named, expected in (([carol, bob], "signed-and-encrypted"), ([carol], "encrypted-only")):
        kind = 35 | (CRITICAL if alice.version == 6 else 0)
        signature = alice.sign(ENTITY, b"".join(subpacket(kind, each) for each in named))
        messages = [encrypted(mail, alice.one_pass(signature, ENTITY), "--no-literal"),
                    encrypted(mail, detached(ENTITY, signature))]
        if (engine, alice.version) != ("builtin", 6):
            messages.append(encrypted(mail, alice.one_pass(signature, ENTITY), *THROUGH_THE_ENGINE))
        for message in messages:
            assert status(proxy.render(message)) == expected


def test_a_signature_that_librnp_cannot_read_is_no_damage(proxy, mail, alice):
    signature = alice.sign(ENTITY, subpacket(CRITICAL | 100, b"x"))
    view = proxy.render(encrypted(mail, alice.one_pass(signature, ENTITY), *THROUGH_THE_ENGINE))
    assert status(view) == "encrypted-only" if alice.version == 4 else b"unsupported" in view


def with_file(content, encoding=b"binary"):
    return (b'Content-Type: multipart/mixed; boundary="b"\r\n\r\n--b\r\n\r\nThe file.\r\n--b\r\n'
            b"Content-Type: application/octet-stream\r\n"
            b"Content-Disposition: attachment; filename=file\r\n"
            b"Content-Transfer-Encoding: " + encoding + b"\r\n\r\n" + content + b"\r\n--b--\r\n")


def assert_line_ends_cannot_be_changed(proxy, sign):
    """`sign(entity)` gives a function that wraps the signature and any entity as a message."""
    def counts(view):
        return status(view).startswith("signed")

    wrap = sign(WARNING)
    for same in (WARNING, WARNING.replace(b"\r\n", b"\n")):
        view = proxy.render(wrap(same))
        assert counts(view) and "fraud" in View(view).text
    for line_end in (b"\r\r\n", b"\r", b" \r\n", b"\0\r\n"):
        altered = WARNING.replace(b"plain\r\n\r\n", b"plain\r\n" + line_end)
        assert not counts(proxy.render(wrap(altered))), line_end
    assert not counts(proxy.render(wrap(WARNING + b"\r")))

    for content, encoding in ((b"one\r\ntwo", b"binary"), (b"one\r\n\0two", b"8bit")):
        entity = with_file(content, encoding)
        wrap = sign(entity)
        view = proxy.render(wrap(entity))
        assert counts(view) and View(view).files == {"file": content}
        for altered in (entity.replace(b"one\r\n", b"one\n"), entity.replace(b"\r\n", b"\n")):
            assert not counts(proxy.render(wrap(altered))), altered


@pytest.mark.parametrize("kind", [BINARY, TEXT])
def test_line_ends_under_a_detached_signature(proxy, alice, kind):
    def sign(original):
        signature = alice.sign(original, kind=kind)
        return lambda entity: detached(entity, signature)

    assert_line_ends_cannot_be_changed(proxy, sign)


@pytest.mark.parametrize("alice, cipher", [(4, "AES256"), (4, "TWOFISH"), (6, "AES256")],
                         indirect=["alice"])
def test_line_ends_under_a_one_pass_text_signature(proxy, mail, alice, cipher):
    def sign(original):
        signature = alice.sign(original, kind=TEXT)
        return lambda entity: encrypted(mail, alice.one_pass(signature, entity), "--no-literal",
                                        "--cipher-algo", cipher)

    assert_line_ends_cannot_be_changed(proxy, sign)


def test_line_ends_under_an_unobtrusive_signature(proxy, alice):
    header = outer().replace(b"MIME-Version: 1.0\r\n", b"")
    entity = header + with_file(b"one\r\ntwo").replace(b'"b"', b'"b"; hp=clear')
    field = b"Sig: t=p; b=" + base64.b64encode(alice.sign(entity)) + b"\r\n"
    for shown, expected in ((entity, "signed-only"),
                            (entity.replace(b"one\r\n", b"one\n"), "unprotected")):
        view = proxy.render(outer() + multipart("multipart/mixed", field + shown))
        assert status(view) == expected


def test_line_ends_under_an_smime_signature(proxy, mail):
    def sign(original):
        signature = part("application/pkcs7-signature",
                         base64_lines(mail.identity(ALICE).sign(original)),
                         "Content-Transfer-Encoding: base64")
        return lambda entity: outer() + multipart(
            'multipart/signed; protocol="application/pkcs7-signature"', entity, signature)

    assert_line_ends_cannot_be_changed(proxy, sign)


def test_a_binary_signature_covers_an_lf_in_a_file(proxy, alice):
    entity = with_file(b"one\ntwo")
    view = View(proxy.render(detached(entity, alice.sign(entity))))
    assert (view.status, view.files) == ("signed-only", {"file": b"one\ntwo"})
