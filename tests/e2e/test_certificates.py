"""The table of certificates, put to both versions, both engines and gpg itself."""

import email.utils
import re
import subprocess

import pytest

from certificate_cases import CASES, SIGNED_AT, Owner
from harness.mail import ALICE, BOB, multipart, outer_header, part, payload, plain, status
from pgp_packets import CREATED, SIGN, Key, armor, flags, packet, subpacket

ENTITY = payload(plain(), None)


class Subjects:
    """An owner for each case, with an address of their own."""

    def __init__(self, version, use):
        self.owners, self.certificates = {}, b""
        for number, (name, case) in enumerate(CASES.items()):
            owner = Owner(f"case{number}@example.org", version, use == "E", use == "S")
            self.owners[name] = owner
            self.certificates += owner.revoker.certificate(f"revoker{number}@example.org")
            self.certificates += case.build(owner)
            if use == "E" and case.signer == "key":
                self.certificates += owner.sub.subkey() + owner.binding()

    def signature(self, name):
        return getattr(self.owners[name], CASES[name].signer).sign(ENTITY, at=SIGNED_AT)

    def passing(self, trial):
        return {name for name, owner in self.owners.items() if trial(name, owner.address)}


def allowed(use, column=None):
    def allows(case):
        differing = getattr(case, column) if column else None
        return case.allows if differing is None else differing

    return {name for name, case in CASES.items() if use in allows(case)}


def signed_mail(sender, signature, at=SIGNED_AT):
    return outer_header(plain(sender=sender, date=email.utils.formatdate(at))) + multipart(
        'multipart/signed; protocol="application/pgp-signature"', ENTITY,
        part("application/pgp-signature", armor(b"SIGNATURE", signature)))


@pytest.fixture
def holding(paperknife, mail, engine):
    """Gives Bob, under this engine, with these keys."""
    paperknife.add_user(BOB, openpgp=engine, gnupg_home=mail.new_gnupg().home)

    def with_keys(*keys):
        paperknife.run("keys", "import", *map(paperknife.file, keys))
        return paperknife

    return with_keys


@pytest.fixture(params=[4, 6], ids="v{}".format)
def version(request):
    return request.param


def expected(use, version):
    return allowed(use, "version_6" if version == 6 else None)


def test_which_signatures_count(holding, version):
    subjects = Subjects(version, "V")
    proxy = holding(subjects.certificates)
    assert expected("V", version) == subjects.passing(lambda name, address: status(
        proxy.render(signed_mail(address, subjects.signature(name)))) == "signed-only")


def test_which_keys_sign(holding, version):
    subjects = Subjects(version, "S")
    proxy = holding(subjects.certificates)
    assert expected("S", version) == subjects.passing(
        lambda _, address: b"\r\nSig: " in proxy.compose(plain(sender=address, to=ALICE)))


def test_which_keys_are_encrypted_to(holding, version, mail):
    subjects = Subjects(version, "E")
    proxy = holding(mail.gpg.secret_key(BOB), subjects.certificates)
    assert expected("E", version) == subjects.passing(
        lambda _, address: b"multipart/encrypted" in proxy.compose(plain(sender=BOB, to=address)))


def gpg_report(gpg, *arguments):
    return subprocess.run(["gpg", "--homedir", gpg.home, "--batch", "--trust-model", "always",
                           "--auto-key-locate", "local", "--status-fd", "2", *arguments],
                          input=ENTITY, capture_output=True).stderr.decode()


def gpg_holding(mail, certificates):
    """Debian 13's gpg takes unsigned User IDs by default, and fails over a rejected revocation."""
    gpg = mail.new_gnupg()
    (gpg.home / "certificates").write_bytes(certificates)
    assert "IMPORT_OK" in gpg_report(gpg, "--no-allow-non-selfsigned-uid", "--import",
                                     gpg.home / "certificates")
    return gpg


def test_gpg_agrees_on_signatures(mail, tmp_path):
    """Its verdict on an expired key tells no more; when, and what is revoked, is in its listing."""
    subjects = Subjects(4, "V")
    gpg = gpg_holding(mail, subjects.certificates)

    def held(row):
        return row[1] != "r" and (not row[6] or int(row[6]) > SIGNED_AT)

    def counts(name, address):
        (tmp_path / "signature").write_bytes(subjects.signature(name))
        report = gpg_report(gpg, "--verify", tmp_path / "signature", "-")
        listing = gpg.run("--with-colons", "--list-keys",
                          subjects.owners[name].key.fingerprint.hex()).decode()
        rows = [line.split(":") for line in listing.splitlines()]
        return (re.search(r"\] (GOODSIG|EXPKEYSIG)", report)
                and all(held(row) for row in rows if row[0] in ("pub", "sub"))
                and any(held(row) for row in rows if row[0] == "uid" and row[9] == f"<{address}>"))

    assert allowed("V", "gpg") == subjects.passing(counts)


def test_gpg_agrees_on_recipients(mail):
    subjects = Subjects(4, "E")
    gpg = gpg_holding(mail, subjects.certificates)
    assert allowed("E", "gpg") == subjects.passing(
        lambda _, address: "END_ENCRYPTION" in gpg_report(gpg, "-r", f"<{address}>", "--encrypt"))


def test_openpgpjs_accepts_what_these_tests_build(openpgpjs, version):
    alice = Owner(ALICE, version)
    assert openpgpjs.verify_detached(ENTITY, alice.sub.sign(ENTITY),
                                     alice.with_subkey(alice.binding()))


def counts_for(proxy, alice):
    return status(proxy.render(signed_mail(ALICE, alice.key.sign(ENTITY, at=SIGNED_AT)))) == (
        "signed-only")


def test_a_copy_without_the_back_signature_spoils_nothing(paperknife, version):
    alice = Owner(ALICE, version)
    back = subpacket(32, alice.sub.signature_body(0x19, alice.both))
    paperknife.add_user(BOB)
    for unhashed, expected_status in ((b"", "unprotected"), (back, "signed-only"),
                                      (subpacket(32, b"junk"), "signed-only")):
        paperknife.run("keys", "import", paperknife.file(alice.with_subkey(
            alice.key.sign(alice.both, flags(SIGN), 0x18, CREATED, unhashed=unhashed))))
        assert expected_status == status(
            paperknife.render(signed_mail(ALICE, alice.sub.sign(ENTITY, at=SIGNED_AT))))


def test_a_revocation_counts_once_its_revoker_is_known(holding, version):
    alice = Owner(ALICE, version)
    proxy = holding(alice.primary(direct=alice.revocation("revoker") + alice.designation()))
    assert counts_for(proxy, alice)
    holding(alice.revoker.certificate("revoker@example.org"))
    assert not counts_for(proxy, alice)
    assert b"[revoked]" in proxy.run("keys", "list").stdout


@pytest.mark.parametrize("by", ["key", "revoker"])
def test_a_revocation_certificate_holds_after_expiry_and_against_an_older_copy(paperknife, version,
                                                                               by):
    alice = Owner(ALICE, version)
    certificate = paperknife.file(alice.primary(days=95, direct=alice.designation()))
    paperknife.add_user(BOB)
    paperknife.run("keys", "import", certificate,
                   paperknife.file(alice.revoker.certificate("revoker@example.org")))
    refused = paperknife.run("keys", "import", paperknife.file(alice.revocation("stranger")),
                             check=False)
    assert b"revokes none" in refused.stderr and counts_for(paperknife, alice)
    paperknife.run("keys", "import", paperknife.file(alice.revocation(by)))
    paperknife.run("keys", "import", certificate)
    assert not counts_for(paperknife, alice)


def test_a_revocation_in_gnupg_reaches_the_copy_in_the_store(paperknife, mail):
    alice = Owner(ALICE, 4)
    paperknife.add_user(BOB)
    paperknife.run("keys", "import", paperknife.file(alice.primary()))
    paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=mail.new_gnupg(
        alice.primary(direct=alice.revocation())).home)
    assert not counts_for(paperknife, alice)


@pytest.mark.parametrize("revoked_in", ["store", "gnupg"])
def test_a_revocation_reaches_a_copy_that_has_more(paperknife, mail, revoked_in):
    """The copy that is not revoked alone has the subkey and the secrets."""
    bob = Owner(BOB, 4, secret=True)
    whole = bob.with_subkey(bob.binding())
    revoked = packet(6, bob.key.body) + bob.primary(direct=bob.revocation())[
        len(bob.key.primary()):]
    stored, held = (revoked, whole) if revoked_in == "store" else (whole, revoked)
    paperknife.add_user(BOB)
    paperknife.run("keys", "import", paperknife.file(stored))
    paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=mail.new_gnupg(held).home)
    assert (status(paperknife.render(signed_mail(BOB, bob.sub.sign(ENTITY, at=SIGNED_AT)))),
            b"\r\nSig: " in paperknife.compose(plain(sender=BOB, to=ALICE))) == (
        "unprotected", False)


def test_gpg_may_not_sign_with_a_subkey_that_it_alone_takes_for_sound(paperknife, mail):
    bob = Owner(BOB, 4, secret=True)
    paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=mail.new_gnupg(
        bob.revoker.certificate("revoker@example.org"),
        bob.primary(direct=bob.designation()) + bob.sub.subkey() + bob.binding()
        + bob.subkey_revocation("revoker")).home)
    done = paperknife.run("compose", paperknife.file(plain(sender=BOB, to=ALICE)), check=False)
    assert done.returncode != 0 and bob.sub.id.hex().upper().encode() in done.stderr


def test_a_version_6_key_needs_a_direct_key_signature(holding):
    alice = Owner(ALICE, 6)
    proxy = holding(Key(6).certificate(BOB))
    done = proxy.run("keys", "import", proxy.file(alice.stating()), check=False)
    assert done.returncode != 0 and b"Direct Key signature" in done.stderr
