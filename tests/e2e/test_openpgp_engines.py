"""OpenPGP decryption and RFC 9787 6.4, with the same expectations of both engines."""

import email.utils
import re
import struct
import time
from typing import Callable, Iterator, Optional

import pytest

from harness.dovecot import Dovecot
from harness.gnupg import Gnupg
from harness.mail import (ALICE, BOB, CAROL, Mail, base64_lines, multipart, outer_header, part,
                          payload, plain, status)
from harness.paperknife import Paperknife
from harness.verdicts import SECRET, assert_does_not_count, assert_undecryptable
from openpgpjs import OpenPGPjs
from pgp_packets import literal, packet

ENTITY = payload(plain(), None)
DAY = 24 * 60 * 60
PAST = int(time.time()) - 100 * DAY

Reader = Callable[..., Paperknife]


@pytest.fixture
def reader(paperknife: Paperknife, engine: str) -> Iterator[Reader]:
    """Gives a user of this engine who has imported the given keys."""
    with Gnupg() as gnupg:
        paperknife.add_user(BOB, openpgp=engine,
                            gnupg_home=gnupg.home if engine == "gnupg" else None)

        def with_keys(*keys: bytes) -> Paperknife:
            paperknife.run("keys", "import", *map(paperknife.file, keys))
            return paperknife

        yield with_keys


def at(moment: int) -> tuple[str, ...]:
    return "--faked-system-time", f"{moment}!", "--ignore-time-conflict"


def make_key(gpg: Gnupg, user_id: str, algorithm: str = "ed25519", lifetime: str = "never",
             subkey: Optional[str] = None) -> str:
    report = gpg.run(*at(PAST), "--status-fd", "1", "--quick-generate-key", user_id, algorithm,
                     "sign", lifetime)
    fingerprint = report.split(b"KEY_CREATED")[1].split()[1].decode()
    if subkey:
        gpg.run(*at(PAST), "--quick-add-key", fingerprint, subkey, "encr", "never")
    return fingerprint


def revocation(gpg: Gnupg, fingerprint: str) -> bytes:
    made_with_key = (gpg.home / "openpgp-revocs.d" / f"{fingerprint}.rev").read_bytes()
    return made_with_key[made_with_key.index(b"-----BEGIN"):]


def signed(gpg: Gnupg, signer: str, *options: str, sender: str = ALICE,
           moment: Optional[int] = None) -> bytes:
    moment = moment or int(time.time())
    return with_signature(gpg.sign(ENTITY, signer, *at(moment), *options), sender, moment)


def with_signature(signature: bytes, sender: str, moment: int) -> bytes:
    return outer_header(plain(sender=sender, date=email.utils.formatdate(moment))) + multipart(
        'multipart/signed; micalg=pgp-sha256; protocol="application/pgp-signature"', ENTITY,
        part("application/pgp-signature", signature))


def encrypted(packets: bytes) -> bytes:
    if not packets.startswith(b"-----"):
        packets = (b"-----BEGIN PGP MESSAGE-----\r\n\r\n" + base64_lines(packets)
                   + b"-----END PGP MESSAGE-----\r\n")
    return outer_header(plain(date=email.utils.formatdate())) + multipart(
        'multipart/encrypted; protocol="application/pgp-encrypted"',
        part("application/pgp-encrypted", "Version: 1\n"),
        part("application/octet-stream", packets))


def assert_opens(proxy: Paperknife, packets: bytes, expected: str = "encrypted-only") -> None:
    done = proxy.run("render", "-", stdin=encrypted(packets))
    assert (status(done.stdout), done.stderr) == (expected, b"")
    assert SECRET in done.stdout


def assert_refused(proxy: Paperknife, packets: bytes, reason: bytes) -> None:
    assert_undecryptable(proxy, encrypted(packets), reason)


@pytest.fixture(scope="module")
def gpg(mail: Mail) -> Gnupg:
    """The senders' keyring, which these tests add to."""
    return mail.new_gnupg(*(mail.gpg.secret_key(address) for address in (ALICE, BOB, CAROL)))


@pytest.fixture(scope="module", params=["rsa2048", "nistp256", "secp256k1", "elg1024"])
def other_kind_of_key(request: pytest.FixtureRequest, gpg: Gnupg) -> str:
    return make_key(gpg, f"<{request.param}@example.org>", subkey=request.param)


def test_each_kind_of_key_opens_named_and_hidden(reader: Reader, mail: Mail, gpg: Gnupg,
                                                 other_kind_of_key: str) -> None:
    proxy = reader(*mail.reader_keys, gpg.secret_key(other_kind_of_key))
    for hiding in ((), ("--throw-keyids",)):
        assert_opens(proxy, gpg.encrypt(ENTITY, [CAROL, other_kind_of_key], *hiding, signer=ALICE),
                     "signed-and-encrypted")


def test_old_ciphers_open(reader: Reader, mail: Mail) -> None:
    proxy = reader(*mail.reader_keys)
    for cipher in ("3DES", "CAST5", "TWOFISH"):
        assert_opens(proxy, mail.gpg.encrypt(ENTITY, [BOB], "--cipher-algo", cipher, signer=ALICE),
                     "signed-and-encrypted")


def test_seipd_v2_to_a_version_4_key_opens(reader: Reader, mail: Mail, gpg: Gnupg,
                                           openpgpjs: OpenPGPjs) -> None:
    rsa = openpgpjs.generate(BOB, type="rsa", rsaBits=2048, config={"v6Keys": False})
    proxy = reader(*mail.reader_keys, rsa)
    for certificate in (gpg.certificate(BOB), openpgpjs.certificate(rsa)):
        assert_opens(proxy, openpgpjs.encrypt(ENTITY, certificate))
    assert_refused(proxy, openpgpjs.encrypt(ENTITY, gpg.certificate(CAROL)), b"no matching")


def test_what_cannot_be_opened_says_why(reader: Reader, mail: Mail) -> None:
    proxy, gpg = reader(*mail.reader_keys), mail.gpg
    good = gpg.encrypt(ENTITY, [BOB], "--no-armor", "-z0")

    def flipped(offset: int) -> bytes:
        return good[:offset] + bytes([good[offset] ^ 1]) + good[offset:][1:]

    assert_refused(proxy, gpg.encrypt(ENTITY, [CAROL]), b"no matching")
    assert_refused(proxy, gpg.encrypt(ENTITY, [CAROL], "--throw-keyids"), b"no matching")
    assert_refused(proxy, gpg.encrypt(ENTITY, [BOB], "--rfc2440", "--cipher-algo", "3DES"),
                   b"integrity")
    assert_refused(proxy, gpg.encrypt(literal(ENTITY) * 2, [BOB], "--no-literal", "-z0"),
                   b"damaged")
    in_session_key, in_check_sum = 60, -1
    session_key_packet = good[:2 + good[1]]
    unknown_aead_mode = session_key_packet + b"\xd4\x40\x01\x09\x81\x0c" + bytes(60)
    for packets in (flipped(in_session_key), flipped(in_check_sum), good[:-30], unknown_aead_mode):
        assert_refused(proxy, packets, b"damaged")


def test_a_malformed_session_key_packet_is_no_passing_failure(reader: Reader, mail: Mail) -> None:
    proxy = reader(*mail.reader_keys)
    good = mail.gpg.encrypt(ENTITY, [BOB], "--no-armor")
    body, container = good[2:2 + good[1]], good[2 + good[1]:]
    addressee, point = body[:10], body[10:45]
    for fields in (b"", point + b"\xf0" + bytes(48), b"\xff\xff" + bytes(8192) + body[45:],
                   body[10:] + b"\0"):
        assert_refused(proxy, packet(1, addressee + fields) + container, b"damaged")


def test_the_ocb_packet_of_newer_gnupg(reader: Reader, mail: Mail) -> None:
    """This gpg reads the packet but cannot write it, so it checks what is put together here."""
    aead = pytest.importorskip("cryptography.hazmat.primitives.ciphers.aead")
    proxy, gpg = reader(*mail.reader_keys), mail.gpg
    lender = gpg.encrypt(b"", [BOB], "--no-armor", "--cipher-algo", "AES256")
    report = gpg.run("--status-fd", "1", "--show-session-key", "--decrypt", stdin=lender)
    ocb = aead.AESOCB3(bytes.fromhex(re.findall(r"SESSION_KEY 9:(\w+)", report.decode())[0]))
    parameters, nonce = b"\x01\x09\x02\x00", int.from_bytes(b"fifteen octets!", "big")

    def chunk(index: int, data: bytes, total: bytes = b"") -> bytes:
        return ocb.encrypt((nonce ^ index).to_bytes(15, "big"), data,
                           b"\xd4" + parameters + struct.pack(">Q", index) + total)

    def sealed(data: bytes, cut: int = 0) -> bytes:
        chunks = [chunk(i // 64, data[i:i + 64]) for i in range(0, len(data), 64)]
        return lender[:2 + lender[1]] + packet(20, b"".join([
            parameters, nonce.to_bytes(15, "big"), *chunks[:len(chunks) - cut],
            chunk(len(chunks), b"", struct.pack(">Q", len(data)))]))

    message = gpg.run("--local-user", ALICE, "--sign", stdin=ENTITY)
    assert gpg.decrypt(sealed(message)) == ENTITY
    assert_opens(proxy, sealed(message), "signed-and-encrypted")
    assert_refused(proxy, sealed(message, cut=1), b"damaged")
    assert_refused(proxy, sealed(message + literal(b"More")), b"damaged")


def test_decompression_is_bounded(reader: Reader, mail: Mail) -> None:
    proxy = reader(*mail.reader_keys)
    proxy.settings["max_render_size"] = "1M"
    for cipher in ("AES256", "TWOFISH"):
        assert_refused(proxy, mail.gpg.encrypt(ENTITY + bytes(2 << 20), [BOB], "-z9",
                                               "--cipher-algo", cipher), b"limit")


def test_weak_digests_and_keys_do_not_count(reader: Reader, mail: Mail) -> None:
    gpg = mail.new_gnupg()
    weak, strong = (make_key(gpg, f"{kind} <{ALICE}>", kind)
                    for kind in ("rsa1024", "rsa2048"))
    proxy = reader(gpg.certificate(weak), gpg.certificate(strong))
    assert status(proxy.render(signed(gpg, strong))) == "signed-only"
    assert_does_not_count(proxy, signed(gpg, weak), b"weak key")
    for digest in ("SHA1", "RIPEMD160"):
        assert_does_not_count(proxy, signed(gpg, strong, "--digest-algo", digest), b"weak digest")


def test_a_subkey_cannot_sign_under_another_keys_id(reader: Reader, mail: Mail) -> None:
    """The issuer's key ID is unsigned, and the fingerprint beside it outranks it."""
    gpg = mail.new_gnupg()
    primary = make_key(gpg, ALICE)
    report = gpg.run(*at(PAST), "--status-fd", "1", "--quick-add-key", primary, "rsa1024", "sign")
    subkey = report.split(b"KEY_CREATED")[1].split()[1].decode()
    signature = gpg.run("--local-user", f"{subkey}!", "--detach-sign", stdin=ENTITY)
    before, _, after = signature.rpartition(bytes.fromhex(subkey[-16:]))

    def naming(fingerprint: str) -> bytes:
        packets = before + bytes.fromhex(fingerprint[-16:]) + after
        return with_signature(b"-----BEGIN PGP SIGNATURE-----\r\n\r\n" + base64_lines(packets)
                              + b"-----END PGP SIGNATURE-----\r\n", ALICE, int(time.time()))

    proxy = reader(gpg.certificate(primary))
    assert_does_not_count(proxy, naming(subkey), b"weak key")
    assert_does_not_count(proxy, naming(primary), b"weak key")


def test_a_key_counts_for_what_it_signed_in_time(reader: Reader, mail: Mail) -> None:
    gpg = mail.new_gnupg()
    key = make_key(gpg, ALICE, lifetime="10d")
    short_lived = gpg.certificate(key)
    gpg.run(*at(PAST + 1), "--quick-set-expire", key, "never")
    in_time, too_late = (signed(gpg, key, moment=PAST + days * DAY) for days in (5, 15))

    proxy = reader(short_lived)
    assert status(proxy.render(in_time)) == "signed-only"
    assert_does_not_count(proxy, too_late, b"expired")
    assert status(reader(gpg.certificate(key)).render(too_late)) == "signed-only"


def test_a_key_that_expires_after_2106(reader: Reader, openpgpjs: OpenPGPjs) -> None:
    """The date overflows 32 bits, and both GnuPG and librnp take it for one long past."""
    key = openpgpjs.generate(ALICE, type="ecc", keyExpirationTime=100 * 365 * DAY,
                             config={"v6Keys": False})
    ciphertext = openpgpjs.encrypt(ENTITY, openpgpjs.certificate(key), signers=[key], mode=None)
    assert_opens(reader(key), ciphertext, "signed-and-encrypted")


def test_the_time_of_a_signature(reader: Reader, mail: Mail) -> None:
    gpg = mail.new_gnupg()
    key = make_key(gpg, ALICE)
    proxy, now = reader(gpg.certificate(key)), int(time.time())
    assert status(proxy.render(signed(gpg, key, moment=now + 600))) == "signed-only"
    assert_does_not_count(proxy, signed(gpg, key, moment=now + 30 * DAY), b"future")
    assert_does_not_count(proxy, signed(gpg, key, "--default-sig-expire", "1d", moment=PAST + DAY),
                          b"has expired")
    assert_does_not_count(proxy, signed(gpg, key, moment=now + 600).replace(b"dry", b"wet"),
                          b"not match")


def test_an_older_copy_does_not_undo_a_revocation(reader: Reader, mail: Mail) -> None:
    gpg = mail.new_gnupg()
    key = make_key(gpg, ALICE, subkey="cv25519")
    message, ciphertext = signed(gpg, key), gpg.encrypt(ENTITY, [key])
    assert status(reader(gpg.secret_key(key)).render(message)) == "signed-only"
    reader(revocation(gpg, key))
    proxy = reader(gpg.certificate(key))
    assert_does_not_count(proxy, message, b"revoked")
    assert_opens(proxy, ciphertext)


def test_refresh_follows_a_certificate_when_the_message_is_no_longer_cached(
        paperknife: Paperknife, dovecot: Dovecot, user: str, mail: Mail, engine: str) -> None:
    gpg = mail.new_gnupg()
    key = make_key(gpg, CAROL)
    dovecot.load(user, [signed(gpg, key)])
    paperknife.add_user(user, openpgp=engine, gnupg_home=mail.new_gnupg().home, cache_size=1)

    def status_after_importing(certificate: bytes) -> str:
        paperknife.run("keys", "import", paperknife.file(certificate))
        paperknife.run("refresh")
        return status(paperknife.connect("INBOX").message(1))

    assert status_after_importing(gpg.certificate(key)) == "unprotected"
    gpg.run(*at(PAST), "--quick-add-uid", key, ALICE)
    assert status_after_importing(gpg.certificate(key)) == "signed-only"
    assert b"no view changed" in paperknife.run("refresh").stdout
    assert status_after_importing(revocation(gpg, key)) == "unprotected"


def test_unknown_signers_and_changed_content(reader: Reader, mail: Mail) -> None:
    proxy = reader(*mail.reader_keys)
    assert status(proxy.render(signed(mail.gpg, ALICE, "--textmode"))) == "signed-only"
    assert_does_not_count(proxy, signed(mail.gpg, CAROL, sender=CAROL), b"unknown")
    assert_does_not_count(proxy, signed(mail.gpg, ALICE).replace(b"dry", b"wet"), b"not match")
    critical_notation = signed(mail.gpg, ALICE, "--sig-notation", "!terms@example.org=none")
    assert status(proxy.render(critical_notation)) == "unprotected"


@pytest.fixture
def gnupg(paperknife: Paperknife, mail: Mail) -> Iterator[Gnupg]:
    """The GnuPG home of `paperknife`'s user, with Bob's keys."""
    with Gnupg() as home:
        home.import_keys(*mail.reader_keys)
        paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=home.home)
        yield home


def assert_unavailable(proxy: Paperknife, message: bytes) -> None:
    done = proxy.run("render", "-", stdin=message, check=False)
    assert (done.returncode, done.stdout) == (1, b"")
    assert b"GnuPG" in done.stderr


def test_a_locked_key_is_a_passing_failure(paperknife: Paperknife, gnupg: Gnupg) -> None:
    (gnupg.home / "gpg-agent.conf").write_text("pinentry-program /bin/false\ns2k-count 65536\n")
    gnupg.stop_agent()
    key = gnupg.generate("<locked@example.org>", passphrase="sesame")
    named, hidden = (gnupg.encrypt(ENTITY, [key], *hiding) for hiding in ((), ("--throw-keyids",)))
    gnupg.stop_agent()
    assert_unavailable(paperknife, encrypted(named))
    assert_unavailable(paperknife, encrypted(hidden))
    check = paperknife.run("check", check=False)
    assert check.returncode == 1 and b"unlocked" in check.stdout + check.stderr
    assert_opens(paperknife, gnupg.encrypt(ENTITY, [key, BOB], "--throw-keyids"))

    gnupg.run("--decrypt", stdin=named, passphrase="sesame")
    assert_opens(paperknife, hidden)


def test_an_agent_that_cannot_start_is_a_passing_failure(paperknife: Paperknife,
                                                         gnupg: Gnupg) -> None:
    ciphertext = gnupg.encrypt(ENTITY, [BOB])
    gnupg.stop_agent()
    (gnupg.home / "gpg-agent.conf").write_text("debug-level bogus\n")
    assert_unavailable(paperknife, encrypted(ciphertext))
    (gnupg.home / "gpg-agent.conf").unlink()
    assert_opens(paperknife, ciphertext)


def test_a_gpg_that_cannot_list_is_a_passing_failure(paperknife: Paperknife, gnupg: Gnupg,
                                                     mail: Mail) -> None:
    messages = encrypted(gnupg.encrypt(ENTITY, [BOB])), signed(mail.gpg, ALICE)
    (gnupg.home / "gpg.conf").write_text("compress-algo bogus\n")
    for message in messages:
        assert_unavailable(paperknife, message)
    (gnupg.home / "gpg.conf").unlink()

    keyring = gnupg.home / "pubring.kbx"
    keyring.write_bytes(keyring.read_bytes()[:100])
    for message in messages:
        assert_unavailable(paperknife, message)

    paperknife.users[BOB]["gnupg_home"] = gnupg.home / "unmounted"
    for message in messages:
        assert_unavailable(paperknife, message)


def test_someone_who_never_used_gnupg_has_no_keys(paperknife: Paperknife, mail: Mail) -> None:
    paperknife.add_user(BOB, openpgp="gnupg")
    assert_refused(paperknife, mail.gpg.encrypt(ENTITY, [BOB]), b"no matching")
    assert not (paperknife.directory / ".gnupg").exists()


def test_gpg_conf_cannot_waive_integrity_or_add_recipients(paperknife: Paperknife, gnupg: Gnupg,
                                                           mail: Mail) -> None:
    gnupg.import_keys(mail.gpg.certificate(CAROL))
    options = f"ignore-mdc-error\narmor\nencrypt-to {CAROL}\n"
    (gnupg.home / "gpg.conf").write_text(options)
    # Twofish, since the common ciphers are not left to gpg.
    good = mail.gpg.encrypt(ENTITY, [BOB], "--no-armor", "-z0", "--cipher-algo", "TWOFISH")
    assert_opens(paperknife, good)
    assert_refused(paperknife, good[:-1] + bytes([good[-1] ^ 1]), b"damaged")

    sent = paperknife.compose(plain(sender=BOB, to=ALICE))
    assert mail.gpg.run("--list-packets", stdin=sent).count(b":pubkey enc packet:") == 2
    assert (gnupg.home / "gpg.conf").read_text() == options


@pytest.mark.parametrize("file, option", [
    ("gpg.conf", "log-file"), ("gpg.conf", "logger-file"), ("gpg.conf-2", "log-file")])
def test_no_session_key_reaches_the_log_that_gpg_keeps(paperknife: Paperknife, mail: Mail,
                                                       file: str, option: str) -> None:
    gnupg = mail.new_gnupg(*mail.reader_keys)
    log = gnupg.home / "log"
    (gnupg.home / file).write_text(f"{option} {log}\n")
    paperknife.add_user(BOB, openpgp="gnupg", gnupg_home=gnupg.home)
    assert_opens(paperknife, mail.gpg.encrypt(ENTITY, [BOB], signer=ALICE), "signed-and-encrypted")
    assert "encrypted with" in log.read_text() and "session key" not in log.read_text()


def test_gnupg_validity_is_asked_for_by_a_setting(paperknife: Paperknife, gnupg: Gnupg,
                                                  mail: Mail) -> None:
    message = signed(mail.gpg, ALICE)
    assert status(paperknife.render(message)) == "signed-only"
    paperknife.users[BOB]["gnupg_validity"] = "yes"
    assert_does_not_count(paperknife, message, b"not trusted")
    assert b"Sig: " in paperknife.compose(plain(sender=BOB, to=CAROL))

    alice = gnupg.run("--with-colons", "--fingerprint", ALICE).split(b"fpr:::::::::")[1][:40]
    gnupg.run("--import-ownertrust", stdin=alice + b":6:\n")
    assert status(paperknife.render(message)) == "signed-only"


def test_a_running_server_sees_keys_that_gpg_gains(paperknife: Paperknife, dovecot: Dovecot,
                                                   user: str, mail: Mail) -> None:
    gnupg = mail.new_gnupg()
    paperknife.add_user(user, openpgp="gnupg", gnupg_home=gnupg.home)
    dovecot.load(user, [mail.protect(plain())])
    assert status(paperknife.connect("INBOX").message(1)) == "undecryptable"
    gnupg.import_keys(*mail.reader_keys)
    dovecot.load(user, [mail.protect(plain())])
    assert status(paperknife.connect("INBOX").message(2)) == "signed-and-encrypted"
