"""CMS decryption, and which X.509 certificates vouch for a signature (RFC 9787 6.4)."""

import base64
import email.utils
import secrets
from pathlib import Path

import pytest

from harness.dovecot import Dovecot
from harness.mail import (ALICE, BOB, CAROL, Mail, base64_lines, outer_header, part, payload, plain,
                          status)
from harness.paperknife import Paperknife
from harness.pki import Authority, Identity, cms_encrypt
from harness.system import run
from harness.vectors import ROOT, needs_vectors
from harness.verdicts import SECRET, assert_does_not_count, assert_undecryptable

ENTITY = payload(plain(), None)
FOR_ALICE = f"subjectAltName=email:{ALICE}"


def wrap(cms: bytes, sender: str = ALICE, date: str = "") -> bytes:
    return outer_header(plain(sender=sender, date=date or email.utils.formatdate())) + part(
        "application/pkcs7-mime; name=smime.p7m", base64_lines(cms),
        "Content-Transfer-Encoding: base64")


def signed(signer: Identity, *options: str) -> bytes:
    return wrap(signer.sign(ENTITY, *options, detached=False))


def assert_opens(proxy: Paperknife, cms: bytes) -> None:
    view = proxy.render(wrap(cms))
    assert status(view) == "encrypted-only" and SECRET in view


def assert_refused(proxy: Paperknife, cms: bytes, reason: bytes) -> None:
    assert_undecryptable(proxy, wrap(cms), reason)


@pytest.fixture
def trusting(paperknife: Paperknife, mail: Mail) -> Paperknife:
    """A user with Bob's key, who trusts the test authority and has no other certificate."""
    bob = mail.identity(BOB)
    paperknife.add_user(BOB)
    paperknife.run("keys", "trust", mail.authority.certificate)
    paperknife.run("keys", "import", bob.key, bob.certificate)
    return paperknife


def der(tag: int, *contents: bytes) -> bytes:
    body = b"".join(contents)
    size = bytes([len(body)]) if len(body) < 128 else b"\x82" + len(body).to_bytes(2, "big")
    return bytes([tag]) + size + body


def elements(encoded: bytes) -> list[bytes]:
    """The children of a constructed DER element."""
    def sizes(element: bytes) -> tuple[int, int]:
        extra = element[1] - 128 if element[1] >= 128 else 0
        return 2 + extra, int.from_bytes(element[2:2 + extra], "big") if extra else element[1]

    rest, found = encoded[sizes(encoded)[0]:], []
    while rest:
        found.append(rest[:sum(sizes(rest))])
        rest = rest[len(found[-1]):]
    return found


def oid(name: str) -> bytes:
    return run("openssl", "asn1parse", "-genstr", f"OID:{name}", "-noout", "-out", "/dev/stdout")


def content_info(kind: bytes, *fields: bytes) -> bytes:
    return der(0x30, kind, der(0xA0, der(0x30, *fields)))


def taken_apart(cms: bytes) -> tuple[bytes, list[bytes]]:
    kind, wrapper = elements(cms)
    return kind, elements(elements(wrapper)[0])


def test_recipients_and_ciphers_that_open(trusting: Paperknife, mail: Mail) -> None:
    ecdh = mail.authority.person(BOB, "ec")
    trusting.run("keys", "import", ecdh.key, ecdh.certificate)
    rsa, other = mail.identity(BOB).certificate, mail.identity(ALICE).certificate
    for options in (("-des3", "-recip", other, "-recip", rsa),
                    ("-aes-128-cbc", "-stream", "-keyid", "-recip", rsa),
                    ("-aes-256-gcm", "-recip", rsa, "-keyopt", "rsa_padding_mode:oaep"),
                    ("-aes-128-gcm", "-stream", "-recip", ecdh.certificate)):
        assert_opens(trusting, run("openssl", "cms", "-encrypt", "-binary", "-outform", "DER",
                                   *options, stdin=ENTITY))


def test_what_cannot_be_opened_says_why(trusting: Paperknife, mail: Mail) -> None:
    bob = mail.identity(BOB)
    good = cms_encrypt(ENTITY, [bob])
    kind, fields = taken_apart(good)
    _, cbc_fields = taken_apart(cms_encrypt(ENTITY, [bob], "aes-128-cbc"))
    rc2 = run("openssl", "cms", "-encrypt", "-binary", "-outform", "DER", "-rc2-40", "-provider",
              "legacy", "-provider", "default", bob.certificate, stdin=ENTITY)
    assert_opens(trusting, content_info(kind, *fields))

    assert_refused(trusting, cms_encrypt(ENTITY, [mail.identity(ALICE)]), b"no matching")
    assert_refused(trusting, rc2, b"weak")
    changed_text = good[:-25] + bytes([good[-25] ^ 1]) + good[-24:]
    short_tag = content_info(kind, *fields[:-1], der(0x04, fields[-1][2:6]))
    no_tag = content_info(oid("pkcs7-envelopedData"), *fields[:-1])
    cbc_as_authenticated = content_info(kind, *cbc_fields, fields[-1])
    for cms in (good[:-30], changed_text, short_tag, no_tag, cbc_as_authenticated):
        assert_refused(trusting, cms, b"damaged")


def test_forms_of_signature_that_count(trusting: Paperknife, mail: Mail) -> None:
    alice = mail.identity(ALICE)
    for options in (("-noattr",), ("-keyid", "-stream", "-md", "sha512"),
                    ("-keyopt", "rsa_padding_mode:pss")):
        assert status(trusting.render(signed(alice, *options))) == "signed-only"
    assert status(trusting.render(signed(mail.authority.person(ALICE, "ec")))) == "signed-only"


def test_signatures_that_do_not_count(trusting: Paperknife, mail: Mail, tmp_path: Path) -> None:
    alice, issue = mail.identity(ALICE), mail.authority.issue
    changed = alice.sign(ENTITY, detached=False).replace(b"dry", b"wet")
    for message, reason in (
            (wrap(changed), b"not match"),
            (signed(alice, "-md", "sha1"), b"weak digest"),
            (signed(Authority(tmp_path, "Test mail CA").person(ALICE, "ec")), b"not trusted"),
            (signed(issue("Alice", [FOR_ALICE, "keyUsage=keyAgreement"])), b"not fit"),
            (signed(issue("Alice", [FOR_ALICE, "extendedKeyUsage=serverAuth"])), b"not fit"),
            (wrap(alice.sign(ENTITY, "-noattr", detached=False),
                  date="Mon, 03 Jan 2000 10:00:00 +0000"), b"not yet valid")):
        assert_does_not_count(trusting, message, reason)


def test_signed_attributes_do_not_pass_for_content(trusting: Paperknife, mail: Mail) -> None:
    """What was signed is the attributes, so without them the signature fits them as content."""
    kind, (version, digests, content, certificates, signers) = taken_apart(
        mail.identity(ALICE).sign(ENTITY, detached=False))
    *named, attributes, algorithm, signature = elements(elements(signers)[0])
    moved = der(0x30, elements(content)[0], der(0xA0, der(0x04, b"\x31" + attributes[1:])))
    cms = content_info(kind, version, digests, moved, certificates,
                       der(0x31, der(0x30, *named, algorithm, signature)))
    assert status(trusting.render(wrap(cms))) == "unprotected"


def test_the_subject_names_an_address_only_if_no_extension_does(trusting: Paperknife,
                                                                mail: Mail) -> None:
    name = f"Alice/emailAddress={ALICE}"
    assert status(trusting.render(signed(mail.authority.issue(name, [])))) == "signed-only"
    carol = mail.authority.issue(name, [f"subjectAltName=email:{CAROL}"])
    assert status(trusting.render(signed(carol))) == "unprotected"


def certify(directory: Path, issuer: Identity, name: str, *options: str) -> Identity:
    made = Identity(directory / f"{name}.crt", directory / f"{name}.key")
    run("openssl", "req", "-x509", "-config", "/dev/null", "-nodes", "-subj", f"/CN={name}",
        "-keyout", made.key, "-out", made.certificate, "-CA", issuer.certificate,
        "-CAkey", issuer.key, *options)
    return made


def test_chains(trusting: Paperknife, mail: Mail, tmp_path: Path) -> None:
    root = Identity(mail.authority.certificate, mail.authority.key)
    ec = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
    is_ca = ("-addext", "basicConstraints=critical,CA:TRUE")

    def signed_under(issuer: Identity, *options: str) -> bytes:
        leaf = certify(tmp_path, issuer, "leaf", *(options or ec), "-addext", FOR_ALICE)
        return signed(leaf, "-certfile", str(issuer.certificate))

    mail_ca = certify(tmp_path, root, "mail", *ec, *is_ca)
    web_ca = certify(tmp_path, root, "web", *ec, *is_ca, "-addext", "extendedKeyUsage=serverAuth")
    assert status(trusting.render(signed_under(mail_ca))) == "signed-only"
    assert_does_not_count(trusting, signed_under(mail_ca, *ec, "-sha1"), b"weak digest")
    assert_does_not_count(trusting, signed_under(mail_ca, "-newkey", "rsa:1024"), b"weak key")
    assert_does_not_count(trusting, signed_under(web_ca), b"not fit")
    assert_does_not_count(trusting, signed_under(mail.identity(BOB)), b"not trusted")


def test_importing_accepts_a_certificate_but_makes_no_anchor(paperknife: Paperknife,
                                                             mail: Mail) -> None:
    paperknife.add_user(BOB)
    alice = mail.identity(ALICE)
    paperknife.run("keys", "import", mail.authority.certificate)
    assert_does_not_count(paperknife, signed(alice), b"not trusted")
    assert_does_not_count(paperknife, signed(alice, "-nocerts"), b"unknown")
    paperknife.run("keys", "import", alice.certificate)
    assert status(paperknife.render(signed(alice, "-nocerts"))) == "signed-only"


def test_the_systems_anchors_count(paperknife: Paperknife, mail: Mail) -> None:
    paperknife.add_user(BOB)
    paperknife.environment["SSL_CERT_FILE"] = str(mail.authority.certificate)
    assert status(paperknife.render(signed(mail.identity(ALICE)))) == "signed-only"


def revocation_list(directory: Path, authority: Authority, revoked: Identity) -> Path:
    (directory / "index").write_text("")
    (directory / "ca.cnf").write_text(
        f"[ca]\ndefault_ca=own\n[own]\ndatabase={directory / 'index'}\ndefault_md=sha256\n")
    ca = ("openssl", "ca", "-config", directory / "ca.cnf", "-cert", authority.certificate,
          "-keyfile", authority.key)
    run(*ca, "-revoke", revoked.certificate)
    run(*ca, "-gencrl", "-crldays", "1", "-out", directory / "crl")
    return directory / "crl"


def test_a_crl_revokes_even_an_imported_certificate(trusting: Paperknife, mail: Mail,
                                                    tmp_path: Path) -> None:
    alice, impostor = mail.identity(ALICE), Authority(tmp_path / "impostor", "Test mail CA")
    trusting.run("keys", "import", alice.certificate,
                 revocation_list(impostor.directory, impostor, alice))
    assert status(trusting.render(signed(alice))) == "signed-only"
    trusting.run("keys", "import", revocation_list(tmp_path, mail.authority, alice))
    assert_does_not_count(trusting, signed(alice), b"revoked")
    assert status(trusting.render(signed(mail.authority.person(ALICE, "ec")))) == "signed-only"
    assert SECRET in trusting.compose(plain(sender=BOB, to=ALICE))


def test_refresh_follows_a_crl_when_the_message_is_no_longer_cached(
        proxy: Paperknife, dovecot: Dovecot, user: str, mail: Mail, tmp_path: Path) -> None:
    alice = mail.identity(ALICE)
    proxy.users[user]["cache_size"] = 1
    dovecot.load(user, [signed(alice)])
    assert status(proxy.connect("INBOX").message(1)) == "signed-only"
    assert b"no view changed" in proxy.run("refresh").stdout
    proxy.run("keys", "import", revocation_list(tmp_path, mail.authority, alice))
    proxy.run("refresh")
    assert status(proxy.connect("INBOX").message(1)) == "unprotected"


def issuer_and_serial(certificate: Path) -> tuple[bytes, bytes]:
    """Returns the certificate in DER, and its IssuerAndSerialNumber."""
    encoded = run("openssl", "x509", "-in", certificate, "-outform", "DER")
    _, serial, _, issuer, *_ = elements(elements(encoded)[0])
    return encoded, der(0x30, issuer, serial)


def test_ed25519_signatures(trusting: Paperknife, mail: Mail, tmp_path: Path) -> None:
    """`openssl cms` 3.0 cannot make these, so they are put together as RFC 8419 3.1 says."""
    alice = certify(tmp_path, Identity(mail.authority.certificate, mail.authority.key), "alice",
                    "-newkey", "ed25519", "-addext", FOR_ALICE)
    certificate, identifier = issuer_and_serial(alice.certificate)
    sha512, data = der(0x30, oid("sha512")), oid("pkcs7-data")
    digest = run("openssl", "sha512", "-binary", stdin=ENTITY)
    attributes = (der(0x30, oid("contentType"), der(0x31, data)),
                  der(0x30, oid("messageDigest"), der(0x31, der(0x04, digest))))
    signature = run("openssl", "pkeyutl", "-sign", "-rawin", "-inkey", alice.key,
                    "-in", trusting.file(der(0x31, *attributes)))
    signer = der(0x30, der(0x02, b"\1"), identifier, sha512, der(0xA0, *attributes),
                 der(0x30, oid("ED25519")), der(0x04, signature))
    cms = content_info(oid("pkcs7-signedData"), der(0x02, b"\1"), der(0x31, sha512),
                       der(0x30, data, der(0xA0, der(0x04, ENTITY))), der(0xA0, certificate),
                       der(0x31, signer))
    assert status(trusting.render(wrap(cms))) == "signed-only"
    assert_does_not_count(trusting, wrap(cms.replace(b"dry", b"wet")), b"not match")
    assert_does_not_count(trusting, wrap(cms.replace(signature, signature[::-1])), b"not match")


@needs_vectors
def test_x25519_recipients(paperknife: Paperknife, tmp_path: Path) -> None:
    """Nor these: RFC 8418 2.2, step by step, to RFC 9216's Dana."""
    keys = ROOT / "keys" / "smime"
    paperknife.add_user("dana@smime.example")
    listing = paperknife.run("keys", "import", "--passphrase-file", paperknife.file(b"dana\n"),
                             keys / "dana.p12").stdout
    assert listing.count(b"for reading mail only") == 2

    ephemeral, ukm = tmp_path / "ephemeral", secrets.token_bytes(16)
    run("openssl", "genpkey", "-algorithm", "X25519", "-out", ephemeral)
    dana = paperknife.file(run("openssl", "x509", "-in", keys / "dana.encrypt.crt", "-pubkey",
                               "-noout"))
    shared = run("openssl", "pkeyutl", "-derive", "-inkey", ephemeral, "-peerkey", dana)
    key_wrap = der(0x30, oid("id-aes128-wrap"))
    info = der(0x30, key_wrap, der(0xA0, der(0x04, ukm)), der(0xA2, der(0x04, b"\0\0\0\x80")))
    kek = run("openssl", "kdf", "-binary", "-keylen", "16", "-kdfopt", "digest:SHA256",
              "-kdfopt", f"hexkey:{shared.hex()}", "-kdfopt", f"hexsalt:{ukm.hex()}",
              "-kdfopt", f"hexinfo:{info.hex()}", "HKDF")
    kind, (version, recipients, content) = taken_apart(run(
        "openssl", "cms", "-encrypt", "-binary", "-outform", "DER", "-aes-128-cbc",
        "-secretkey", kek.hex(), "-secretkeyid", "01", stdin=ENTITY))
    wrapped_key = elements(elements(recipients)[0])[-1]
    public = base64.b64decode(b"".join(
        run("openssl", "pkey", "-in", ephemeral, "-pubout").splitlines()[1:-1]))
    recipient = der(
        0xA1, der(0x02, b"\3"), der(0xA0, der(0xA1, *elements(public))), der(0xA1, der(0x04, ukm)),
        der(0x30, oid("1.2.840.113549.1.9.16.3.19"), key_wrap),
        der(0x30, der(0x30, issuer_and_serial(keys / "dana.encrypt.crt")[1], wrapped_key)))
    cms = content_info(kind, version, der(0x31, recipient), content)
    assert_opens(paperknife, cms)
    assert_refused(paperknife, cms.replace(ukm, ukm[::-1]), b"damaged")
