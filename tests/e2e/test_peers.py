"""Learning certificates: from mail that is read, and from a Web Key Directory on loopback."""

import email.utils
import http.server
import json
import re
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from certificate_cases import LATER, Owner, statement
from harness.dovecot import PASSWORD
from harness.mail import ALICE, BOB, CAROL, base64_lines, field, plain, status
from harness.outgoing import open_payload, submit
from harness.pki import Authority
from harness.smtp import SmtpClient
from harness.system import HOST, PATIENCE, run

ADVANCED = "openpgpkey.example.org"
DIRECT = "example.org"


def days_ago(days):
    return email.utils.formatdate(time.time() - days * 86400)


def keydata(gpg, address, preference=b"prefer-encrypt=mutual; "):
    lines = base64_lines(gpg.run("--export", address)).replace(b"\r\n", b"\r\n ").rstrip()
    return b"addr=%s; %skeydata=\r\n %s" % (address.encode(), preference, lines)


def to_carol(proxy, subject="Hello", *options, to=CAROL, **fields):
    return proxy.compose(plain(subject, sender=BOB, to=to, **fields), *options)


def only_on_demand(gpg, proxy):
    return not is_for(gpg, to_carol(proxy)) and is_for(gpg, to_carol(proxy, "[encrypt] Hello"))


def from_carol(mail):
    return mail.protect(plain(sender=CAROL, date=days_ago(0)), signer=CAROL, to=())


def is_for(gpg, message):
    """Whether the message is encrypted to a key of this keyring."""
    try:
        return b"BEGIN PGP MESSAGE" in message and b"The ink is dry" in gpg.run(
            "--skip-verify", "--decrypt", stdin=message)
    except RuntimeError:
        return False


def read(proxy, dovecot, user, *messages):
    dovecot.load(user, list(messages))
    proxy.connect("INBOX").ok("FETCH 1:* (BODY.PEEK[])")
    proxy.stop()


@pytest.fixture(scope="module")
def carol(mail):
    """A keyring with Carol's key alone."""
    return mail.new_gnupg(mail.gpg.secret_key(CAROL))


@pytest.fixture(scope="module")
def other_carol(mail):
    gpg = mail.new_gnupg()
    gpg.generate(CAROL)
    return gpg


def test_autocrypt_encrypts_but_earns_nothing_until_accepted(dovecot, user, proxy, mail, carol):
    assert not is_for(carol, to_carol(proxy))
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(carol, CAROL)))
    assert is_for(carol, to_carol(proxy))
    assert status(proxy.render(from_carol(mail))) == "unprotected"
    assert CAROL.encode() not in proxy.state_bytes()
    proxy.run("keys", "accept", CAROL)
    assert status(proxy.render(from_carol(mail))) == "signed-only"


def test_the_newest_autocrypt_field_wins(dovecot, user, proxy, carol, other_carol):
    read(proxy, dovecot, user, *(
        plain(sender=CAROL, date=days_ago(days), autocrypt=keydata(gpg, CAROL))
        for days, gpg in ((3, other_carol), (1, carol), (2, other_carol))))
    sent = to_carol(proxy)
    assert is_for(carol, sent) and not is_for(other_carol, sent)


def test_a_learned_certificate_never_displaces_an_accepted_one(dovecot, user, proxy, carol,
                                                               other_carol):
    proxy.run("keys", "import", proxy.file(carol.certificate(CAROL)))
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(other_carol, CAROL)))
    sent = to_carol(proxy)
    assert is_for(carol, sent) and not is_for(other_carol, sent)


@pytest.mark.parametrize("change", ["extended", "shortened", "revoked", "subkey revoked"])
def test_a_learned_copy_is_judged_with_the_accepted_one(dovecot, user, proxy, change):
    owner = Owner(CAROL, 4, encrypts=True)
    subkey = owner.sub.subkey() + owner.binding()
    accepted, learned = {
        "extended": (owner.primary(days=80) + subkey, owner.stating(statement(at=LATER))),
        "shortened": (owner.stating(statement(days=80, at=LATER)) + subkey, owner.primary()),
        "revoked": (owner.primary(direct=owner.revocation()) + subkey, owner.primary()),
        "subkey revoked": (owner.primary() + subkey + owner.subkey_revocation(), owner.primary()),
    }[change]
    addresses = [CAROL, "alias@example.org"]
    lines = base64_lines(learned + subkey).replace(b"\r\n", b"\r\n ").rstrip()
    proxy.run("keys", "import", proxy.file(accepted))
    read(proxy, dovecot, user, *(
        plain(sender=address, autocrypt=b"addr=%s; prefer-encrypt=mutual; keydata=\r\n %s"
              % (address.encode(), lines)) for address in addresses))
    assert [b"multipart/encrypted" in to_carol(proxy, to=address)
            for address in addresses] == [change == "extended"] * 2


def test_a_certified_key_outranks_a_newer_one(paperknife, user, mail, carol):
    older = mail.new_gnupg()
    older.run("--faked-system-time", "20240101T000000", "--quick-gen-key", f"<{CAROL}>",
              "future-default", "default", "never", passphrase="")
    home = mail.new_gnupg(older.certificate(CAROL))
    fingerprint = re.search(rb"fpr:+(\w+)", home.run("--with-colons", "--list-keys"))[1].decode()
    home.generate(BOB)
    home.import_keys(carol.certificate(CAROL))
    paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home)
    assert is_for(carol, to_carol(paperknife))
    home.run("--quick-lsign-key", fingerprint)
    sent = to_carol(paperknife)
    assert is_for(older, sent) and not is_for(carol, sent)


def test_gossip_is_learned_from_encrypted_mail(dovecot, user, proxy, mail, carol):
    message = plain(cc=CAROL)
    gossip = b"Autocrypt-Gossip: " + keydata(carol, CAROL) + b"\r\n"
    read(proxy, dovecot, user, gossip + mail.protect(message))
    assert b"no usable key" in to_carol(proxy, "Hello", "--explain")
    read(proxy, dovecot, user, mail.protect(gossip + message))
    assert only_on_demand(carol, proxy)
    assert is_for(carol, to_carol(proxy, in_reply_to=field(message, "Message-ID")))


def test_a_key_with_no_preference_is_used_on_demand(dovecot, user, proxy, mail, carol):
    done = proxy.run("compose", proxy.file(plain("[Encrypt] Hi", sender=BOB, to=CAROL)),
                     check=False)
    assert done.returncode == 1 and b"take [encrypt] out of its Subject" in done.stderr
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(carol, CAROL, b"")))
    assert only_on_demand(carol, proxy)
    assert field(mail.gpg.decrypt(to_carol(proxy, "[encrypt] Hello")), "Subject") == b"Hello"


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_later_mail_without_the_field_makes_a_key_stale(dovecot, user, proxy, carol, order):
    for message in (plain(sender=CAROL, date=days_ago(40), autocrypt=keydata(carol, CAROL)),
                    plain(sender=CAROL, date=days_ago(4)))[::order]:
        read(proxy, dovecot, user, message)
    assert only_on_demand(carol, proxy)
    read(proxy, dovecot, user,
         plain(sender=CAROL, date=days_ago(38), autocrypt=keydata(carol, CAROL)))
    assert is_for(carol, to_carol(proxy))


def test_spam_teaches_nothing(dovecot, user, proxy, mail, carol):
    message = plain(sender=CAROL, autocrypt=keydata(carol, CAROL))
    read(proxy, dovecot, user, b"X-Spam-Flag: YES\r\n" + message,
         b"X-Spam-Status: Yes, score=9\r\n" + mail.protect(message, signer=None))
    assert b"no usable key" in to_carol(proxy, "Hello", "--explain")


def test_an_imported_smime_certificate_outranks_a_learned_key(dovecot, user, proxy, mail, carol):
    """Also under a plus address, and when the forger writes encrypted so as to get a reply."""
    tagged = CAROL.replace("@", "+shop@")
    proxy.run("keys", "import", mail.identity(CAROL).certificate)
    forged = plain(sender=CAROL, autocrypt=keydata(carol, CAROL))
    read(proxy, dovecot, user, mail.protect(forged, signer=None), plain(
        sender=tagged, autocrypt=keydata(carol, CAROL).replace(CAROL.encode(), tagged.encode())))
    for sent in (to_carol(proxy), to_carol(proxy, to=tagged),
                 to_carol(proxy, in_reply_to=field(forged, "Message-ID"))):
        assert b"The ink is dry" in open_payload(mail, sent, CAROL) and not is_for(carol, sent)


def test_an_imported_certificate_outranks_in_a_format_that_is_not_sent(dovecot, user, proxy, mail,
                                                                       carol):
    proxy.users[user]["send_format"] = "openpgp"
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(carol, CAROL)))
    assert is_for(carol, to_carol(proxy))
    proxy.run("keys", "import", mail.identity(CAROL).certificate)
    assert not is_for(carol, to_carol(proxy))
    assert b"send_format rules out" in to_carol(proxy, "Hello", "--explain")


def test_gossip_does_not_turn_a_reply_from_a_signed_certificate(dovecot, user, proxy, mail, carol):
    message = b"Autocrypt-Gossip: " + keydata(carol, CAROL) + b"\r\n" + plain(cc=CAROL)
    read(proxy, dovecot, user, mail.protect(message, signer=None),
         mail.protect(plain(sender=CAROL, date=days_ago(0)), "smime", signer=CAROL, to=()))
    sent = to_carol(proxy, in_reply_to=field(message, "Message-ID"))
    assert not is_for(carol, sent) and b"The ink is dry" in open_payload(mail, sent, CAROL)


def test_a_plus_address_finds_a_learned_key(dovecot, user, proxy, carol):
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(carol, CAROL)))
    assert is_for(carol, to_carol(proxy, to="carol+shop@example.org"))
    assert not is_for(carol, to_carol(proxy, to="carol+shop@example.net"))


@pytest.mark.parametrize("scheme, kind", [("openpgp", b"multipart/encrypted"),
                                          ("smime", b"application/pkcs7-mime")])
def test_a_reply_stays_in_its_format(dovecot, user, proxy, mail, scheme, kind):
    read(proxy, dovecot, user, mail.protect(message := plain(), scheme))
    reply = to_carol(proxy, to=ALICE, in_reply_to=field(message, "Message-ID"))
    assert field(reply, "Content-Type").startswith(kind)


def test_a_changed_key_is_logged_and_shown(dovecot, user, proxy, carol, other_carol):
    def changed():
        return json.loads(proxy.run("status", "--json").stdout)["users"][0]["changed_keys"]

    read(proxy, dovecot, user, *(plain(sender=CAROL, date=days_ago(days),
                                       autocrypt=keydata(carol, CAROL)) for days in (3, 2)))
    assert changed() == [] and "has changed" not in proxy.log
    read(proxy, dovecot, user,
         plain(sender=CAROL, date=days_ago(1), autocrypt=keydata(other_carol, CAROL)))
    assert changed() == [CAROL] and f"the key of {CAROL} has changed" in proxy.log
    assert re.search(rb"changed key +carol@", proxy.run("status").stdout)


def test_explain_shows_the_decision_and_each_key(dovecot, user, proxy, mail, carol):
    def fingerprint(address):
        listing = mail.gpg.run("--with-colons", "--list-keys", address).decode()
        return re.search(r"fpr:+(\w+)", listing)[1]

    proxy.users[user]["send_format"] = "openpgp"
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(carol, CAROL, b"")))
    assert to_carol(proxy, "[encrypt] Hi", "--explain", cc=ALICE).decode().splitlines() == [
        "Decision: signed-and-encrypted", "Reason: its Subject starts with [encrypt]",
        f"Recipient: {CAROL}", f"  openpgp {fingerprint(CAROL)}: learned from an Autocrypt field "
        "that states no preference (used)",
        f"Recipient: {ALICE}", f"  openpgp {fingerprint(ALICE)}: imported or accepted (used)"]
    assert to_carol(proxy, "Hi", "--explain").startswith(b"Decision: signed-only\n")
    assert to_carol(proxy, "[encrypt] Hi", "--explain", cc="dave@example.org").startswith(
        b"Decision: refused\n")


def test_a_valid_smime_signature_teaches_its_certificate(dovecot, user, proxy, mail):
    message = mail.protect(plain(sender=CAROL, date=days_ago(0)), "smime", signer=CAROL, to=())
    read(proxy, dovecot, user, message.replace(b"dry", b"wet"))
    assert b"enveloped-data" not in to_carol(proxy).lower()
    read(proxy, dovecot, user, message)
    signed = mail.identity(CAROL).decrypt(to_carol(proxy))
    assert b"The ink is dry" in mail.authority.verify(signed)


class Directory(http.server.HTTPServer):
    """Poses as an HTTPS proxy, and answers for every host itself, so that no name is resolved."""

    def __init__(self, identity):
        super().__init__((HOST, 0), DirectoryHandler)
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(identity.certificate, identity.key)
        # The hosts that exist, each with its answer; None is 404.
        self.hosts = {}
        self.requests = []


class DirectoryHandler(http.server.BaseHTTPRequestHandler):
    def do_CONNECT(self):
        exists = self.path.removesuffix(":443") in self.server.hosts
        self.send_response(200 if exists else 502)
        self.end_headers()
        if exists:
            try:
                with self.server.tls.wrap_socket(self.connection, server_side=True) as tunnel:
                    DirectoryHandler(tunnel, self.client_address, self.server)
            except OSError:
                pass  # The client refused the certificate or the answer.

    def do_GET(self):
        self.server.requests.append(f"https://{self.headers['Host']}{self.path}")
        answer = self.server.hosts[self.headers["Host"]]
        self.send_response(404 if answer is None else 200)
        self.send_header("Content-Length", str(len(answer or b"")))
        self.end_headers()
        self.wfile.write(answer or b"")


@pytest.fixture
def directory(proxy, mail):
    with Directory(mail.authority.server(f"DNS:{ADVANCED},DNS:{DIRECT}")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        proxy.environment = {name: value for name, value in proxy.environment.items()
                             if not name.lower().endswith("_proxy")}
        proxy.environment["https_proxy"] = f"http://{HOST}:{server.server_port}"
        proxy.settings["ca_file"] = mail.authority.certificate
        yield server
        server.shutdown()


def locate_fails(proxy, cause, address=CAROL):
    done = proxy.run("keys", "locate", address, check=False)
    return done.returncode != 0 and cause in done.stderr


def test_locate_asks_where_gnupg_would(proxy, mail, directory, carol):
    directory.hosts[ADVANCED] = carol.run("--export")
    proxy.run("keys", "locate", "Carol@Example.ORG")
    listing = carol.run("--with-wkd-hash", "--list-keys").decode()
    digest = listing.split("@example.org")[1].split()[-1]
    assert directory.requests == [
        f"https://{ADVANCED}/.well-known/openpgpkey/example.org/hu/{digest}?l=Carol"]
    assert is_for(carol, to_carol(proxy))
    assert status(proxy.render(from_carol(mail))) == "unprotected"


def test_the_direct_method_is_for_domains_with_no_openpgpkey_host(proxy, directory, carol):
    directory.hosts = {ADVANCED: None, DIRECT: carol.run("--export")}
    assert locate_fails(proxy, b"no certificate is published")
    del directory.hosts[ADVANCED]
    proxy.run("keys", "locate", CAROL)
    assert directory.requests[-1].startswith(f"https://{DIRECT}/.well-known/openpgpkey/hu/")
    assert is_for(carol, to_carol(proxy))


def test_a_directory_vouches_for_one_address_only(proxy, mail, directory):
    gpg = mail.new_gnupg()
    gpg.run("--quick-add-uid", gpg.generate(CAROL), ALICE)
    directory.hosts[ADVANCED] = gpg.run("--export")
    proxy.run("keys", "locate", CAROL)
    proxy.run("keys", "accept", CAROL)
    exported = run("gpg", "--homedir", gpg.home, "--list-packets",
                   stdin=proxy.run("keys", "export", CAROL).stdout)
    assert CAROL.encode() in exported and ALICE.encode() not in exported


def test_a_published_revocation_takes_effect(dovecot, user, proxy, mail, carol, request):
    """Also on the copy of the key that mail has brought."""
    gpg = mail.new_gnupg()
    revocation = gpg.home / "openpgp-revocs.d" / f"{gpg.generate(CAROL)}.rev"
    read(proxy, dovecot, user, plain(sender=CAROL, autocrypt=keydata(gpg, CAROL)))
    directory = request.getfixturevalue("directory")  # it replaces the CA that Dovecot has
    directory.hosts[ADVANCED] = gpg.run("--export")
    proxy.run("keys", "locate", CAROL)
    gpg.import_keys(revocation.read_bytes().replace(b":-----", b"-----"))
    directory.hosts[ADVANCED] = gpg.run("--export")
    assert locate_fails(proxy, b"revoked")
    assert not is_for(gpg, to_carol(proxy))
    directory.hosts[ADVANCED] += carol.run("--export")
    proxy.run("keys", "locate", CAROL)
    assert is_for(carol, to_carol(proxy))


@pytest.fixture
def discovering(proxy, dovecot, user, directory, deliveries):
    """Submits with discover_keys, and gives what the recipients got."""
    def send(*recipients, subject="Hello"):
        submit(proxy, plain(subject, sender=BOB, to=", ".join(recipients)), recipients)
        return deliveries.pop().message

    proxy.users[user]["discover_keys"] = "yes"
    proxy.add_submission(dovecot.smtp_port)
    proxy.imap["ca_file"] = proxy.smtp["ca_file"] = dovecot.authority.certificate
    return send


def test_submission_discovers_a_key_only_when_asked_to(proxy, user, directory, carol, discovering):
    directory.hosts[DIRECT] = carol.run("--export")
    proxy.users[user]["discover_keys"] = None
    assert not is_for(carol, discovering(CAROL)) and directory.requests == []
    proxy.users[user]["discover_keys"] = "yes"
    proxy.restart()
    assert not is_for(carol, discovering(CAROL, subject="[cleartext] Hello"))
    assert directory.requests == []
    assert is_for(carol, discovering(ALICE, "carol+shop@example.org"))
    assert is_for(carol, discovering(CAROL)) and len(directory.requests) == 2


def test_a_vain_look_up_is_repeated_only_for_mail_that_needs_it(directory, carol, discovering):
    directory.hosts[ADVANCED] = b"<html>"
    assert not is_for(carol, discovering(CAROL))
    directory.hosts[ADVANCED] = carol.run("--export")
    assert not is_for(carol, discovering(CAROL)) and len(directory.requests) == 1
    assert is_for(carol, discovering(CAROL, subject="[encrypt] Hello"))


def test_a_changed_ca_file_counts_after_a_reload(proxy, mail, directory, carol, discovering,
                                                 tmp_path):
    directory.hosts[ADVANCED] = carol.run("--export")
    ca_file = proxy.settings["ca_file"] = proxy.file(mail.authority.certificate.read_bytes())
    assert is_for(carol, discovering(CAROL))
    for count, authority in enumerate((Authority(tmp_path), mail.authority), 1):
        ca_file.write_bytes(authority.certificate.read_bytes())
        proxy.reload()
        proxy.wait_for_log("reloaded", count)
        discovering(f"stranger{count}@example.org")
    assert [url.split("=")[1] for url in directory.requests] == ["carol", "stranger2"]


def test_a_silent_directory_holds_up_nothing_else(proxy, carol, discovering):
    with socket.create_server((HOST, 0)) as silent, ThreadPoolExecutor() as pool:
        silent.settimeout(PATIENCE)
        proxy.environment["https_proxy"] = f"http://{HOST}:{silent.getsockname()[1]}"
        proxy.settings["upstream_timeout"] = 3
        proxy.start()
        waiting = pool.submit(discovering, CAROL)
        with silent.accept()[0]:
            proxy.connect("INBOX").append(plain())
            assert not is_for(carol, waiting.result())
        with SmtpClient(proxy.smtp_port) as leaving:
            leaving.login(proxy.user, PASSWORD).begin(BOB, CAROL)
            leaving.write_message(plain("[encrypt] Hello", sender=BOB, to=CAROL))
            with silent.accept()[0]:
                proxy.stop()


def test_bad_answers_teach_nothing(proxy, mail, directory, carol, tmp_path):
    for answer, cause in ((b"<html>", b"holds no certificate"),
                          (mail.gpg.run("--export", ALICE), b"holds no certificate"),
                          (carol.run("--export-secret-keys"), b"holds no certificate"),
                          (bytes(2 << 20), b"exceeds")):
        directory.hosts[ADVANCED] = answer
        assert locate_fails(proxy, cause)
    assert locate_fails(proxy, b"not an address", "carol@example.org/x")
    directory.hosts[ADVANCED] = carol.run("--export")
    proxy.settings["ca_file"] = Authority(tmp_path).certificate
    assert locate_fails(proxy, b"SSL peer certificate")
    assert not is_for(carol, to_carol(proxy))
