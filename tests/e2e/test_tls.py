"""TLS and STARTTLS, towards clients and towards servers, for IMAP and SMTP."""

import ssl

import pytest

from harness.dovecot import PASSWORD
from harness.pki import Authority
from harness.smtp import ScriptedSmtp, SmtpClient
from harness.system import HOST, reserve_port, run
from harness.tap import Tap


def served_certificate(client):
    return client.socket.getpeercert(binary_form=True)


@pytest.mark.parametrize("implicit", [False, True])
def test_both_legs_are_encrypted(service, user, implicit):
    with Tap(service.upstream_tls_port if implicit else service.upstream_port) as far, \
            Tap(service.port) as near:
        service.section["listen"] = service.url(service.port, implicit)
        service.section["upstream"] = service.url(far.port, implicit, "localhost")
        context = service.kept_certificate()
        client = service.open(context if implicit else None, near.port)
        if not implicit:
            client.starttls(context)
        service.assert_alive(client.login(user, PASSWORD))
        for wire in (near.sent, far.sent):
            assert b"\x16\x03" in wire
            assert not any(word in wire for word in (b"LOGIN", b"AUTH", PASSWORD.encode()))


def test_commands_behind_starttls_are_dropped(service):
    context = service.kept_certificate()
    client = service.open()
    if service.name == "smtp":
        client.write(b"STARTTLS\r\nQUIT\r\n")
        assert client.read().startswith("220")
        client.secure(context)
        assert "STARTTLS" not in client.expect(250, "EHLO client.example")
        client.expect(503, "STARTTLS")
    else:
        client.write(b"a STARTTLS\r\nb LOGOUT\r\n")
        assert client.read_raw().startswith(b"a OK")
        with context.wrap_socket(client.socket.dup(), server_hostname=HOST) as secure:
            secure.sendall(b"c NOOP\r\n")
            assert secure.recv(100).startswith(b"c OK")


def test_replies_behind_the_servers_starttls_are_dropped(paperknife, dovecot, user):
    identity = dovecot.authority.server()
    with ScriptedSmtp() as server:
        server.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        server.tls.load_cert_chain(identity.certificate, identity.key)
        server.answers.update(EHLO="250-scripted\r\n250-STARTTLS\r\n250 AUTH PLAIN", AUTH="535 No",
                              STARTTLS="220 Go on\r\n250-x\r\n250 AUTH PLAIN\r\n235 Injected")
        paperknife.add_user(user)
        paperknife.add_submission(server.port)
        paperknife.smtp["ca_file"] = dovecot.authority.certificate
        with SmtpClient(paperknife.start().smtp_port) as client:
            assert client.try_login(user, "wrong").startswith("535")


@pytest.mark.parametrize("implicit", [False, True])
def test_a_server_of_an_unknown_authority_gets_no_login(service, dovecot, user, tmp_path, implicit):
    port = service.upstream_tls_port if implicit else service.upstream_port
    service.section.update(upstream=service.url(port, implicit),
                           ca_file=Authority(tmp_path / "other", "Other CA").certificate)
    assert service.try_login()[0] == "unavailable"
    assert "ca_file" in service.proxy.log
    assert f"user=<{user}>" not in dovecot.log


def test_a_local_server_needs_no_ca_file_unless_it_speaks_only_tls(service):
    service.section["ca_file"] = None
    service.connect()
    service.section["upstream"] = service.url(service.upstream_tls_port, implicit_tls=True)
    service.proxy.restart()
    assert service.try_login()[0] == "unavailable"


@pytest.mark.parametrize("host", [HOST, "localhost"])
def test_a_certificate_for_another_name_gets_no_login(paperknife, dovecot, user, host):
    identity = dovecot.authority.server("DNS:other.example,IP:192.0.2.1")
    with ScriptedSmtp() as server:
        server.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        server.tls.load_cert_chain(identity.certificate, identity.key)
        server.answers["EHLO"] = "250-scripted\r\n250-STARTTLS\r\n250 AUTH PLAIN"
        paperknife.add_user(user)
        paperknife.add_submission(server.port)
        paperknife.smtp.update(upstream=f"smtp://{host}:{server.port}",
                               ca_file=dovecot.authority.certificate)
        with SmtpClient(paperknife.start().smtp_port) as client:
            reply = client.try_login(user, PASSWORD)
        assert reply.startswith("454") and "mismatch" in reply
        assert [line.split()[0] for line in server.commands] == ["EHLO", "STARTTLS"]


def test_an_unreachable_or_mistaken_upstream_is_explained(service):
    service.section["upstream"] = service.url(reserve_port())
    assert service.try_login()[0] == "unavailable"
    assert "Connection refused" in service.proxy.log
    service.section["upstream"] = service.url(service.upstream_port, implicit_tls=True)
    service.proxy.reload()
    service.proxy.wait_for_log("reloaded")
    assert service.try_login()[0] == "unavailable"
    assert "does not speak TLS" in service.proxy.log


def test_the_made_certificate_is_a_leaf_and_is_kept(paperknife, user):
    paperknife.add_user(user)
    certificate = paperknife.start().state_dir / "tls-certificate.pem"
    key = paperknife.state_dir / "tls-key.pem"
    first, first_key = certificate.read_bytes(), key.read_bytes()
    text = run("openssl", "x509", "-noout", "-text", stdin=first).decode()
    for expected in ("CA:FALSE", "DNS:localhost", "IP Address:127.0.0.1", "Web Server"):
        assert expected in text
    assert key.stat().st_mode & 0o777 == 0o600
    paperknife.restart()
    assert certificate.read_bytes() == first

    paperknife.settings["tls_names"] = "mail.home.example"
    paperknife.restart()
    assert b"DNS:mail.home.example" in run("openssl", "x509", "-noout", "-text", "-in", certificate)
    assert key.read_bytes() == first_key


def test_a_reload_takes_a_new_certificate_but_not_a_bad_one(service, dovecot):
    proxy, trust = service.proxy, dovecot.authority.client_context()
    old, new = dovecot.authority.server(), dovecot.authority.server()
    service.section["listen"] = service.url(service.port, implicit_tls=True)
    proxy.settings.update(tls_certificate=old.certificate, tls_key=old.key)
    session = service.open(trust).login(proxy.user, PASSWORD)

    proxy.settings["tls_certificate"] = new.certificate
    proxy.reload()
    proxy.wait_for_log("reload failed.*TLS key")
    assert served_certificate(service.open(trust)) == served_certificate(session)

    proxy.settings["tls_key"] = new.key
    proxy.reload()
    proxy.wait_for_log("reloaded")
    assert served_certificate(service.open(trust)) == ssl.PEM_cert_to_DER_cert(
        new.certificate.read_text())
    service.assert_alive(session)
